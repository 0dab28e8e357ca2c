#include "node/commands/history.h"

#include "base/memory.h"
#include "node/commands/moments.h"

/* A page ends at whichever comes first, so that the shared worker is soon free again. */
#define PAGE_BYTES (256 * KIB)
#define COMMITS_PER_PAGE 256
#define LOG_STEPS_PER_PAGE 256
#define INODES_PER_PAGE 2048
#define TIMES_PER_PAGE 65536

/* Makes the answer's "next": the call's own arguments, without those named, for the caller to add.
 */
static cJSON *add_next(struct call *call, const char *const *replaced)
{
    cJSON *next = cJSON_Duplicate(call->args, true);
    for (; *replaced != NULL; replaced++) {
        cJSON_DeleteItemFromObjectCaseSensitive(next, *replaced);
    }
    cJSON_AddItemToObject(call->result, "next", next);
    return next;
}

static int bad_arguments(struct error *err)
{
    return error_set(err, EINVAL, "the request lacks an argument, or has one out of range");
}

struct commit_page {
    struct call *call;
    size_t count;
    int code;
    struct error *err;
};

static bool list_commit(void *arg, int64_t time, struct slice record)
{
    struct commit_page *page = arg;
    if (page->count++ == COMMITS_PER_PAGE) {
        json_add_i64(add_next(page->call, (const char *[]){"until", NULL}), "until", time);
        return false;
    }
    struct head head;
    page->code = head_decode(record, &head, page->err);
    history_put_commit(&page->call->result_data,
                       &(struct commit_item){head.time, head.previous, head.version, head.replica,
                                             head.used, page_length(head.inodes), head.root});
    head_clear(&head);
    return page->code == 0;
}

static int list_commits(struct call *call, struct error *err)
{
    int64_t until = 0;
    json_get_i64(call->args, "until", &until);
    struct commit_page page = {.call = call, .err = err};
    int code = head_scan(call->volume, until, SCAN_DESCENDING, list_commit, &page, err);
    return code != 0 ? code : page.code;
}

/* Runs `work` if this node has every commit up to the time under `key`. */
static void run_up_to(struct call *call, const char *key,
                      int (*work)(struct call *call, struct error *err))
{
    struct error err;
    int64_t time = 0;
    int code = json_get_i64(call->args, key, &time) ? moments_require(call, time, &err)
                                                    : bad_arguments(&err);
    if (code != 0) {
        call_finish(call, &err);
    } else {
        call_on_worker(call, work);
    }
}

static void run_commits(struct call *call)
{
    run_up_to(call, "until", list_commits);
}

struct timeline {
    struct call *call;
    int64_t from;
    int64_t to;
    uint64_t width;
    size_t count;
    struct bucket_item bucket;
};

static void end_bucket(struct timeline *timeline)
{
    if (timeline->bucket.commits > 0) {
        history_put_bucket(&timeline->call->result_data, &timeline->bucket);
    }
}

static bool count_commit(void *arg, int64_t time, struct slice record)
{
    (void)record;
    struct timeline *timeline = arg;
    if (time > timeline->to) {
        return false;
    }
    if (timeline->count++ == TIMES_PER_PAGE) {
        json_add_i64(add_next(timeline->call, (const char *[]){"resume", NULL}), "resume", time);
        return false;
    }
    uint64_t index = (uint64_t)(time - timeline->from) / timeline->width;
    if (index != timeline->bucket.index) {
        end_bucket(timeline);
        timeline->bucket = (struct bucket_item){.index = index};
    }
    timeline->bucket.commits++;
    timeline->bucket.last = time;
    return true;
}

static int count_commits(struct call *call, struct error *err)
{
    struct timeline timeline = {.call = call};
    int64_t resume = 0;
    json_get_i64(call->args, "resume", &resume);
    json_get_i64(call->args, "to", &timeline.to);
    if (!json_get_i64(call->args, "from", &timeline.from) || timeline.from < 0 ||
        !json_get_u64(call->args, "width", &timeline.width) || timeline.width == 0) {
        return bad_arguments(err);
    }
    int code = head_scan(call->volume, MAX(resume, timeline.from), SCAN_ASCENDING, count_commit,
                         &timeline, err);
    end_bucket(&timeline);
    return code;
}

static void run_timeline(struct call *call)
{
    run_up_to(call, "to", count_commits);
}

/* Appends the path under `key`, made normal. False if there is none. */
static bool get_path(const cJSON *args, const char *key, struct buffer *path)
{
    struct buffer given = {0};
    bool found = json_get_bytes(args, key, &given);
    paths_normalise(path, buffer_slice(&given));
    buffer_free(&given);
    return found;
}

static struct file_log resume_log(const struct call *call)
{
    struct file_log log = {.until = call->head.time, .absent = json_get_flag(call->args, "absent")};
    get_path(call->args, "path", &log.asked);
    get_path(call->args, json_get(call->args, "at") != NULL ? "at" : "path", &log.path);
    json_get_i64(call->args, "until", &log.until);
    json_get_u64(call->args, "ino", &log.ino);
    return log;
}

static void suspend_log(struct call *call, const struct file_log *log)
{
    cJSON *next = add_next(call, (const char *[]){"at", "until", "ino", "absent", NULL});
    json_add_bytes(next, "at", buffer_slice(&log->path));
    json_add_i64(next, "until", log->until);
    json_add_u64(next, "ino", log->ino);
    cJSON_AddBoolToObject(next, "absent", log->absent);
}

static int list_versions(struct call *call, struct error *err)
{
    struct file_log log = resume_log(call);
    int code = 0;
    for (size_t steps = 0; code == 0 && log.until > 0; steps++) {
        if (steps == LOG_STEPS_PER_PAGE || call->result_data.size >= PAGE_BYTES) {
            suspend_log(call, &log);
            break;
        }
        struct file_version version;
        code = file_log_step(call->volume, &log, &version, err);
        if (version.found) {
            history_put_version(&call->result_data, &version, buffer_slice(&log.path));
        }
    }
    file_log_clear(&log);
    return code;
}

static void run_log(struct call *call)
{
    call_on_worker(call, list_versions);
}

static bool list_difference(void *arg, const struct difference *difference)
{
    struct buffer *page = arg;
    bool has_room = page->size < PAGE_BYTES;
    if (has_room) {
        history_put_difference(page, difference);
    }
    return has_room;
}

static int load_argument(const struct call *call, const char *key, struct head *head,
                         struct error *err)
{
    int64_t time = 0;
    return json_get_i64(call->args, key, &time) ? moments_load(call->volume, time, head, err)
                                                : bad_arguments(err);
}

static int list_differences(struct call *call, struct error *err)
{
    struct head from = {0};
    struct head to = {0};
    struct buffer within = {0};
    struct diff_position position = {0};
    get_path(call->args, "path", &within);
    json_get_u64(call->args, "ino", &position.ino);
    json_get_u64(call->args, "skip", &position.skip);
    int code = load_argument(call, "from", &from, err);
    if (code == 0) {
        code = load_argument(call, "to", &to, err);
    }
    if (code == 0) {
        struct tree_diff diff = {call->volume,          &from,           &to,
                                 buffer_slice(&within), list_difference, &call->result_data};
        code = tree_diff_run(&diff, &position, INODES_PER_PAGE, err);
    }
    if (code == 0 && !position.ended) {
        cJSON *next = add_next(call, (const char *[]){"ino", "skip", NULL});
        json_add_u64(next, "ino", position.ino);
        json_add_u64(next, "skip", position.skip);
    }
    buffer_free(&within);
    head_clear(&from);
    head_clear(&to);
    return code;
}

static void run_diff(struct call *call)
{
    call_on_worker(call, list_differences);
}

static void list_succession_item(void *page, const struct succession_item *item)
{
    history_put_succession_item(page, item);
}

static int list_succession(struct call *call, struct error *err)
{
    struct head newest = {0};
    uint64_t ino = 0;
    int code = json_get_u64(call->args, "ino", &ino) ? head_load(call->volume, &newest, err)
                                                     : bad_arguments(err);
    call->result_data.size = 0;
    if (code == 0) {
        code = succession_trace(call->volume, &call->head, &newest, ino, list_succession_item,
                                &call->result_data, err);
    }
    if (code == 0) {
        json_add_i64(call->result, "newest", newest.time);
    }
    head_clear(&newest);
    return code;
}

static void run_succession(struct call *call)
{
    if (json_get(call->args, "after") != NULL) {
        run_up_to(call, "after", list_succession);
    } else {
        call_on_worker(call, list_succession);
    }
}

const struct engine_command history_commands[] = {
    {"history.commits", ROLE_READ, SCOPE_VOLUME, run_commits},
    {"history.timeline", ROLE_READ, SCOPE_VOLUME, run_timeline},
    {"history.log", ROLE_READ, SCOPE_VIEW, run_log},
    {"history.diff", ROLE_READ, SCOPE_VIEW, run_diff},
    {"history.succession", ROLE_READ, SCOPE_VIEW, run_succession},
    {0},
};
