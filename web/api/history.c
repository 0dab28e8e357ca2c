/* Commits, versions and differences. */
#include <stdlib.h>

#include "base/memory.h"
#include "base/runtime.h"
#include "web/routes.h"
#include "web/values.h"

#define BUCKETS_DEFAULT 100
#define ROWS_MAX 1000

int api_head(struct exchange *exchange, struct error *err)
{
    const char *id = exchange->site->places.home;
    int64_t commit = 0;
    int code = exchange_text(exchange, "volume", &id, err);
    if (code == 0 && exchange_flag(exchange, "held")) {
        code = pool_borrow_past(exchange->site->pool, id, &exchange->loan, err);
        code = code != 0 ? code : varve_newest_commit(exchange->loan.handle, &commit, err);
    } else if (code == 0) {
        code = pool_peek(exchange->site->pool, id, &commit, err);
    }
    value_add_time(exchange->result, "time", commit);
    return code;
}

static bool note_commit(void *arg, const struct varve_head *head)
{
    *(int64_t *)arg = head->time;
    return false;
}

/* Finds the first commit after the view. Commits can be listed only backwards, so this narrows a
 * timeline down until its first bucket holds one commit. */
static int find_next(struct exchange *exchange, int64_t *next, struct error *err)
{
    struct varve_bucket buckets[256];
    int64_t from = exchange->view + 1, to = 0;
    int code = varve_newest_commit(exchange->loan.handle, &to, err);
    for (uint64_t commits = 2; code == 0 && commits > 1 && from <= to;) {
        code = varve_timeline(exchange->loan.handle, from, to, buckets, COUNT_OF(buckets), err);
        commits = 0;
        for (size_t i = 0; code == 0 && commits == 0 && i < COUNT_OF(buckets); i++) {
            commits = buckets[i].commits;
            *next = buckets[i].last;
        }
        to = *next - 1;
    }
    return code;
}

int api_moment(struct exchange *exchange, struct error *err)
{
    int64_t commit = 0;
    int code = 0;
    if (exchange_flag(exchange, "next")) {
        code = find_next(exchange, &commit, err);
    } else if (exchange_flag(exchange, "previous")) {
        code = varve_list_commits(exchange->loan.handle, exchange->view - 1, note_commit, &commit,
                                  err);
    } else {
        commit = exchange->view;
    }
    value_add_time(exchange->result, "time", commit);
    return code;
}

static bool add_snapshot(void *arg, const struct varve_snapshot *snapshot)
{
    cJSON *json = value_append(arg);
    value_add_text(json, "name", snapshot->name);
    value_add_time(json, "time", snapshot->commit);
    return true;
}

int api_timeline(struct exchange *exchange, struct error *err)
{
    uint64_t count = BUCKETS_DEFAULT, seconds = 0;
    int code = exchange_count(exchange, "buckets", VARVE_TIMELINE_MAX, &count, err);
    code = code != 0 ? code : exchange_count(exchange, "seconds", INT32_MAX, &seconds, err);
    if (code != 0) {
        return code;
    }
    int64_t from = seconds != 0 ? MAX(1, exchange->view - (int64_t)seconds * NANOS_PER_SECOND) : 0;
    struct varve_bucket *buckets = memory_zeroed(count, sizeof *buckets);
    code = varve_timeline(exchange->loan.handle, from, exchange->view, buckets, count, err);
    cJSON *list = cJSON_AddArrayToObject(exchange->result, "buckets");
    for (size_t i = 0; code == 0 && i < count; i++) {
        cJSON *json = value_append(list);
        value_add_time(json, "start", buckets[i].start);
        json_add_integer(json, "commits", buckets[i].commits);
        value_add_time(json, "last", buckets[i].last);
    }
    free(buckets);
    value_add_time(exchange->result, "time", exchange->view);
    list = cJSON_AddArrayToObject(exchange->result, "snapshots");
    return code != 0 ? code : varve_list_snapshots(exchange->loan.handle, add_snapshot, list, err);
}

struct rows {
    cJSON *list;
    uint64_t room;
    bool more;
};

static int start_rows(struct exchange *exchange, const char *key, struct rows *rows,
                      struct error *err)
{
    *rows = (struct rows){cJSON_AddArrayToObject(exchange->result, key), ROWS_MAX, false};
    value_add_time(exchange->result, "time", exchange->view);
    return exchange_count(exchange, "limit", ROWS_MAX, &rows->room, err);
}

/* Adds a row and returns it, or returns NULL if the limit is reached. */
static cJSON *add_row(struct rows *rows, const char *path, uint32_t mode, uint64_t size)
{
    rows->more = rows->room == 0;
    if (rows->more) {
        return NULL;
    }
    rows->room--;
    cJSON *row = value_append(rows->list);
    value_add_text(row, "path", path);
    value_add_type(row, mode);
    json_add_integer(row, "size", size);
    return row;
}

static bool add_version(void *rows, const struct varve_version *version)
{
    cJSON *row = add_row(rows, version->path, version->stat.mode, version->stat.size);
    if (row != NULL) {
        json_add_integer(row, "version", version->stat.version);
        value_add_time(row, "time", version->time);
        value_add_time(row, "removed", version->removed);
    }
    return row != NULL;
}

int api_versions(struct exchange *exchange, struct error *err)
{
    struct rows rows;
    int code = start_rows(exchange, "versions", &rows, err);
    if (code == 0) {
        code = varve_log(exchange->loan.handle, exchange->view, exchange->path, add_version, &rows,
                         err);
    }
    cJSON_AddBoolToObject(exchange->result, "more", rows.more);
    return code;
}

static bool add_difference(void *rows, const struct varve_difference *difference)
{
    static const char *const kinds[] = {[VARVE_ADDED] = "added",
                                        [VARVE_CHANGED] = "changed",
                                        [VARVE_RENAMED] = "renamed",
                                        [VARVE_REMOVED] = "removed"};
    cJSON *row = add_row(rows, difference->path, difference->type, difference->size);
    if (row != NULL) {
        cJSON_AddStringToObject(row, "change", kinds[difference->kind]);
    }
    if (row != NULL && difference->old_path != NULL) {
        value_add_text(row, "old_path", difference->old_path);
    }
    return row != NULL;
}

int api_diff(struct exchange *exchange, struct error *err)
{
    struct rows rows;
    int64_t since = 0;
    int code = start_rows(exchange, "changes", &rows, err);
    code = code != 0 ? code : exchange_start(exchange, "since", &since, err);
    if (code == 0) {
        value_add_time(exchange->result, "since", since);
        code = varve_diff(exchange->loan.handle, since, exchange->view, exchange->path,
                          add_difference, &rows, err);
    }
    cJSON_AddBoolToObject(exchange->result, "more", rows.more);
    return code;
}
