#include "fs/history/setbacks.h"

#include <stdlib.h>

#include "base/memory.h"
#include "base/moment.h"
#include "base/units.h"
#include "fs/format/stored_json.h"

#define WHAT "the record of a clock's setback"
/* A volume that was idle when its clock went wrong shows less than the whole error. The error is
 * taken to be at most this many times what shows. */
#define ERROR_FACTOR 10

struct listing {
    struct setback *items;
    size_t count;
};

static int list_one(void *arg, struct slice key, struct slice value, struct error *err)
{
    struct listing *listing = arg;
    struct setback setback = {0};
    uint64_t commit = 0;
    cJSON *json = NULL;
    int code = stored_json_parse(value, WHAT, &json, err);
    if (code == 0 && record_key_number(key, &commit) && commit <= INT64_MAX &&
        json_get_i64(json, "First", &setback.first) && setback.first > 0 &&
        json_get_i64(json, "Last", &setback.last)) {
        setback.commit = (int64_t)commit;
        *ARRAY_PUSH(listing->items, listing->count) = setback;
    } else if (code == 0) {
        code = error_set(err, ERROR_MALFORMED, WHAT " is malformed");
    }
    cJSON_Delete(json);
    return code;
}

int setbacks_list(struct volume *volume, struct setback **list, size_t *count, struct error *err)
{
    struct listing listing = {0};
    struct record_key prefix = record_key(volume->id, RECORD_SETBACK);
    int code = records_each(volume->store, record_key_slice(&prefix), list_one, &listing, err);
    *list = listing.items;
    *count = listing.count;
    return code;
}

void setbacks_pack(struct packer *packer, uint32_t volume, const struct setback *setback)
{
    struct record_key key = record_key_numbered(volume, RECORD_SETBACK, (uint64_t)setback->commit);
    cJSON *json = stored_json_new();
    json_add_i64(json, "First", setback->first);
    json_add_i64(json, "Last", setback->last);
    stored_json_pack(packer, &key, json);
}

void setbacks_pack_deletion(struct packer *packer, uint32_t volume, const struct setback *setback)
{
    struct record_key key = record_key_numbered(volume, RECORD_SETBACK, (uint64_t)setback->commit);
    packer_delete_record(packer, record_key_slice(&key));
}

/* Within one setback the readings rise, although one leader's clock may be behind another's. */
int64_t setbacks_clock_for(const struct head *previous, int64_t time, int64_t wall)
{
    if (!setbacks_is_ahead(time, wall)) {
        return 0;
    }
    bool continues = previous->clock != 0 && !setbacks_is_ahead(previous->clock, wall);
    return MAX(wall, continues ? previous->clock + 1 : 1);
}

/* The setback that `head` is the last commit of so far, or NULL. */
static const struct setback *ending_with(const struct head *head, const struct setback *list,
                                         size_t count)
{
    return count > 0 && list[count - 1].last == head->clock ? &list[count - 1] : NULL;
}

int setbacks_note_commit(struct volume *volume, struct packer *packer, const struct head *previous,
                         const struct head *next, struct error *err)
{
    if (next->clock == 0) {
        return 0;
    }
    struct setback *list = NULL;
    size_t count = 0;
    int code = setbacks_list(volume, &list, &count, err);
    const struct setback *known = ending_with(previous, list, count);
    struct setback setback = {next->time, next->clock, next->clock};
    if (known != NULL && next->clock > known->last) {
        setback = (struct setback){known->commit, known->first, next->clock};
    }
    setbacks_pack(packer, volume->id, &setback);
    free(list);
    return code;
}

/* The last commit of the setback that was made by the reading `clock`. Commits in it are in the
 * order of their readings, so it is a bisection. */
static int find_by_clock(struct volume *volume, const struct setback *setback, int64_t newest,
                         int64_t clock, struct head *found, struct error *err)
{
    int64_t low = setback->commit;
    for (int64_t high = newest; low < high;) {
        int64_t middle = high - (high - low) / 2;
        struct head head;
        int code = head_load_at(volume, middle, &head, err);
        if (code != 0 && code != ENOENT) {
            return code;
        }
        if (head.time < setback->commit || head.clock <= clock) {
            low = middle;
        } else {
            high = middle - 1;
        }
        head_clear(&head);
    }
    return head_load_at(volume, low, found, err);
}

/* A time, and the commits on either side of it by their names. */
struct question {
    int64_t time;
    int64_t now;
    const struct head *before; /* all zeros if there is none */
    int64_t after;             /* INT64_MAX likewise */
};

/* The clock showed the time twice, or showed it while commits were named as later ones. */
static bool casts_doubt(const struct setback *setback, const struct question *question)
{
    int64_t size = setback->commit - setback->first;
    bool in_gap = question->before->time != 0 && question->before->time <= setback->first &&
                  question->after > setback->first && size > CLOCK_TOLERANCE;
    return (question->time >= setback->first && question->time <= setback->last) ||
           (in_gap && (setback->first - question->time) / ERROR_FACTOR <= size);
}

/* If the clock was behind, the commit before was made later than its name says. */
static bool follows_a_setback(const struct question *question)
{
    const struct head *before = question->before;
    return before->clock != 0 && question->time < question->now &&
           (question->time - before->time) / ERROR_FACTOR < before->time - before->clock;
}

static int check_past_setbacks(const struct question *question, const struct setback *list,
                               size_t count, struct error *err)
{
    bool doubtful = follows_a_setback(question);
    for (size_t i = 0; i < count; i++) {
        doubtful |= casts_doubt(&list[i], question);
    }
    if (!doubtful) {
        return 0;
    }
    int64_t near = question->before->time != 0 ? question->before->time : question->after;
    return error_set(err, ERANGE,
                     "the store's clock was wrong around %s, so that time is in doubt: give the "
                     "exact time of a commit from `varve log`, such as %s",
                     moment_format(question->time).text, moment_format(near).text);
}

static int refuse_while_ahead(int64_t time, int64_t newest, int64_t now, struct error *err)
{
    return error_set(err, ERANGE,
                     "%s is in doubt, as the newest commit is %s ahead of the store's clock: set "
                     "the clock, or if it is right run `varve retime`",
                     moment_format(time).text, setbacks_format_error(newest - now).text);
}

/* `shown` is the last reading of the setback before. If the clock has fallen back again since, it
 * showed the times up to that twice, and a commit with such a reading may have been made at any
 * later time. */
static int find_in_open_setback(struct volume *volume, const struct question *question,
                                const struct head *newest, const struct setback *open,
                                int64_t shown, struct head *found, struct error *err)
{
    int code = find_by_clock(volume, open, newest->time, question->time, found, err);
    bool doubtful = question->time <= shown || (found->clock != 0 && found->clock <= shown);
    if (doubtful && (code == 0 || code == ENOENT)) {
        head_clear(found);
        return refuse_while_ahead(question->time, newest->time, question->now, err);
    }
    return code;
}

static int find_among(struct volume *volume, const struct question *question,
                      const struct head *newest, const struct setback *list, size_t count,
                      struct head *found, struct error *err)
{
    int64_t time = question->time;
    int64_t now = question->now;
    if (setbacks_is_ahead(newest->time, now) && time < newest->time) {
        const struct setback *open = ending_with(newest, list, count);
        open = open != NULL && !setbacks_is_ahead(open->last, now) ? open : NULL;
        if (open != NULL && time >= open->first && !setbacks_is_ahead(time, now)) {
            int64_t shown = count > 1 ? list[count - 2].last : INT64_MIN;
            return find_in_open_setback(volume, question, newest, open, shown, found, err);
        }
        /* Only the commits' names know a time that this clock has yet to reach. */
        bool by_name = setbacks_is_ahead(time, now) &&
                       (question->before->time == 0 || question->before->time > now);
        if (!by_name && question->after > (open != NULL ? MIN(open->first, now) : now)) {
            return refuse_while_ahead(time, newest->time, now, err);
        }
    }
    int code = check_past_setbacks(question, list, count, err);
    if (code == 0 && question->before->time == 0) {
        return error_set(err, ENOENT, "there is no such commit");
    }
    if (code == 0) {
        head_copy(found, question->before);
    }
    return code;
}

static int load_time_from(struct volume *volume, int64_t from, int64_t *time, struct error *err)
{
    struct head head;
    int code = head_load_from(volume, from, &head, err);
    *time = code == 0 ? head.time : INT64_MAX;
    head_clear(&head);
    return code == ENOENT ? 0 : code;
}

int setbacks_find(struct volume *volume, int64_t time, int64_t now, struct head *found,
                  struct error *err)
{
    *found = (struct head){0};
    struct head before;
    int code = head_load_at(volume, time, &before, err);
    if (code == 0 && (before.time == time || time == INT64_MAX)) {
        *found = before;
        return 0;
    }
    struct question question = {.time = MAX(time, 0), .now = now, .before = &before};
    struct head newest = {0};
    struct setback *list = NULL;
    size_t count = 0;
    code = code == ENOENT ? 0 : code;
    code = code != 0 ? code : load_time_from(volume, time, &question.after, err);
    code = code != 0 ? code : head_load(volume, &newest, err);
    code = code != 0 ? code : setbacks_list(volume, &list, &count, err);
    code = code != 0 ? code : find_among(volume, &question, &newest, list, count, found, err);
    free(list);
    head_clear(&newest);
    head_clear(&before);
    return code;
}

int setbacks_oldest_ageless(struct volume *volume, int64_t now, int64_t age, int64_t *time,
                            struct error *err)
{
    struct setback *list = NULL;
    size_t count = 0;
    *time = INT64_MAX;
    int code = setbacks_list(volume, &list, &count, err);
    for (size_t i = 0; code == 0 && i < count && *time == INT64_MAX; i++) {
        int64_t end = 0;
        code = load_time_from(volume, list[i].commit + CLOCK_TOLERANCE, &end, err);
        if (code == 0 && list[i].commit > list[i].last && now - MIN(end, now) < age) {
            /* The commit before it was current until the first one after the setback. */
            struct head before;
            code = head_load_at(volume, list[i].commit - 1, &before, err);
            code = code == ENOENT ? 0 : code;
            *time = before.time;
            head_clear(&before);
        }
    }
    free(list);
    return code;
}

struct units_text setbacks_format_error(int64_t nanos)
{
    int64_t unit = nanos > 600 * NANOS_PER_SECOND ? 60 * NANOS_PER_SECOND : NANOS_PER_SECOND;
    return units_format_duration((nanos / unit + (nanos % unit >= unit / 2)) * unit);
}
