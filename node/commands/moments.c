#include "node/commands/moments.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/moment.h"
#include "fs/history/setbacks.h"
#include "fs/history/snapshot.h"

/* A question can be long on its way, so only a large difference shows a wrong clock. */
#define CLIENT_SKEW_MAX (60 * NANOS_PER_SECOND)
#define RECENT_NANOS (3600 * NANOS_PER_SECOND)

int moments_load(struct volume *volume, int64_t time, struct head *head, struct error *err)
{
    int code = head_load_exact(volume, time, head, err);
    if (code == ENOENT) {
        return error_set(err, ESTALE, "there is no commit of %s; it may have been pruned",
                         moment_format(time).text);
    }
    return code;
}

static int newest_time(const struct call *call, int64_t *time, struct error *err)
{
    struct head head;
    int code = head_load(call->volume, &head, err);
    *time = head.time;
    head_clear(&head);
    return code;
}

static int64_t wall_of(const struct call *call)
{
    return call->env->ops->wall(call->env);
}

/* While the newest commit is in the future, a later one can be the answer for an earlier time. */
static bool may_lack(const struct call *call, int64_t newest, int64_t time)
{
    if (newest < time || !setbacks_is_ahead(newest, wall_of(call))) {
        return newest < time;
    }
    struct head head;
    head_load(call->volume, &head, NULL);
    bool is_recent = time >= (head.clock != 0 ? head.clock : wall_of(call) - RECENT_NANOS);
    head_clear(&head);
    bool lacks = is_recent && head_load_exact(call->volume, time, &head, NULL) != 0;
    head_clear(&head);
    return lacks;
}

int moments_require(const struct call *call, int64_t time, struct error *err)
{
    int64_t newest = 0;
    int code = newest_time(call, &newest, err);
    if (code == 0 && may_lack(call, newest, time) && call->live == NULL &&
        !json_get_flag(call->args, "stale")) {
        return error_set(err, ERROR_NOT_LEADER, "this node's newest commit is of %s",
                         moment_format(newest).text);
    }
    return code;
}

static int explain_too_early(const struct call *call, int64_t time, int64_t now, struct error *err)
{
    struct head oldest;
    int code = head_load_from(call->volume, 0, &oldest, err);
    int64_t theirs = now;
    json_get_i64(call->args, "clock", &theirs);
    if (code == 0 && time > 0 && theirs > 0 && theirs < now - CLIENT_SKEW_MAX &&
        time >= oldest.time - (now - theirs)) {
        code = error_set(err, ERANGE,
                         "this machine's clock is %s behind the store's, so %s is in doubt: set "
                         "the one that is wrong",
                         setbacks_format_error(now - theirs).text, moment_format(time).text);
    } else if (code == 0) {
        bool pruned = oldest.previous != 0 && time >= call->settings.created;
        code = error_set(err, ENOENT, "%s %s; its oldest commit is of %s", moment_format(time).text,
                         pruned ? "has been pruned from the volume" : "is before the volume began",
                         moment_format(oldest.time).text);
    }
    head_clear(&oldest);
    return code;
}

/* A commit names its predecessor, so a gap shows as a name that is not the commit before. */
static int find_by_time(const struct call *call, int64_t time, int64_t now, cJSON *result,
                        struct error *err)
{
    struct head found;
    struct head next = {0};
    int code = setbacks_find(call->volume, time, now, &found, err);
    if (code == ENOENT) {
        return explain_too_early(call, time, now, err);
    }
    if (code == 0 && found.time != time) {
        code = head_load_from(call->volume, found.time + 1, &next, err);
    }
    json_add_i64(result, "commit", found.time);
    /* Commits on both sides of a time in this clock's future went by some other clock. */
    if (next.time == 0 || !setbacks_is_ahead(time, now)) {
        json_add_i64(result, "clock", now);
    }
    cJSON_AddBoolToObject(result, "thinned", next.time != 0 && next.previous != found.time);
    head_clear(&found);
    head_clear(&next);
    return code == ENOENT ? 0 : code;
}

static int find_between_commits(void *arg, struct job_step *step, struct error *err)
{
    const struct call *call = arg;
    int64_t time = 0;
    json_get_i64(call->args, "time", &time);
    step->result = cJSON_CreateObject();
    return find_by_time(call, time, step->wall, step->result, err);
}

/* Past its newest commit, the leader lets a commit that is under way finish, so that the same time
 * never leads to another later. */
static void run_by_time(struct call *call, int64_t time)
{
    static const struct job_type settle = {JOB_BETWEEN_COMMITS, find_between_commits, NULL};
    static const struct job_type commit = {JOB_AFTER_COMMIT, find_between_commits, NULL};
    struct error err;
    int64_t newest = 0;
    int code = moments_require(call, time, &err);
    if (code == 0) {
        code = newest_time(call, &newest, &err);
    }
    if (code == 0 && may_lack(call, newest, time) && call->live != NULL) {
        call_start_job(call, time >= wall_of(call) ? &commit : &settle, call);
        return;
    }
    if (code == 0) {
        code = find_by_time(call, time, wall_of(call), call->result, &err);
    }
    call_finish(call, code != 0 ? &err : NULL);
}

/* A name can be deleted and given again, so only a leader is sure what it means. */
static int require_current_names(const struct call *call, struct error *err)
{
    return call_is_leased(call) ? 0 : moments_require(call, INT64_MAX, err);
}

static int find_by_name(struct call *call, const char *name, struct error *err)
{
    struct snapshot snapshot;
    int code = require_current_names(call, err);
    if (code == 0) {
        code = snapshot_find(call->volume, name, &snapshot, err);
    }
    if (code == 0) {
        json_add_i64(call->result, "commit", snapshot.commit);
    }
    return code;
}

static void run_moment(struct call *call)
{
    const char *name = json_get_string(call->args, "snapshot");
    int64_t time = 0;
    struct error err;
    if (name != NULL) {
        call_finish(call, find_by_name(call, name, &err) != 0 ? &err : NULL);
    } else if (json_get_i64(call->args, "time", &time)) {
        run_by_time(call, time);
    } else {
        call_fail(call, EINVAL, "a moment needs a time or a snapshot's name");
    }
}

static int list_snapshots(struct call *call, struct error *err)
{
    struct snapshot *list = NULL;
    size_t count = 0;
    int code = snapshot_list(call->volume, &list, &count, err);
    cJSON *array = cJSON_AddArrayToObject(call->result, "snapshots");
    for (size_t i = 0; i < count; i++) {
        cJSON_AddItemToArray(array, snapshot_to_json(&list[i]));
    }
    free(list);
    return code;
}

static void run_list(struct call *call)
{
    struct error err;
    if (require_current_names(call, &err) != 0) {
        call_finish(call, &err);
    } else {
        call_on_worker(call, list_snapshots);
    }
}

static const char *name_in(const struct call *call)
{
    const char *name = json_get_string(call->args, "name");
    return name != NULL ? name : "";
}

static int check_room_for(struct volume *volume, const char *name, struct error *err)
{
    struct snapshot existing;
    int code = snapshot_find(volume, name, &existing, err);
    if (code == 0) {
        return error_set(err, EEXIST,
                         "snapshot '%s' exists already; delete it, or choose another name", name);
    }
    struct snapshot *list = NULL;
    size_t count = 0;
    code = code == ENOENT ? snapshot_list(volume, &list, &count, err) : code;
    free(list);
    if (count >= SNAPSHOT_COUNT_MAX) {
        return error_set(err, ENOSPC, "the volume has %d snapshots, which is the most; delete some",
                         SNAPSHOT_COUNT_MAX);
    }
    return code;
}

static int create_snapshot(void *arg, struct job_step *step, struct error *err)
{
    const struct call *call = arg;
    struct snapshot snapshot = {.created = step->wall};
    json_get_i64(call->args, "commit", &snapshot.commit);
    snapshot.commit = snapshot.commit != 0 ? snapshot.commit : step->head->time;
    struct head head = {0};
    int code = snapshot_check_name(name_in(call), err);
    if (code == 0) {
        code = check_room_for(step->volume, name_in(call), err);
    }
    if (code == 0) {
        code = moments_load(step->volume, snapshot.commit, &head, err);
    }
    head_clear(&head);
    if (code == 0) {
        snprintf(snapshot.name, sizeof snapshot.name, "%s", name_in(call));
        snapshot_pack(step->packer, step->volume->id, &snapshot);
        step->result = cJSON_CreateObject();
        json_add_i64(step->result, "commit", snapshot.commit);
    }
    return code;
}

static void run_create(struct call *call)
{
    static const struct job_type type = {.order = JOB_AFTER_COMMIT, .step = create_snapshot};
    call_start_job(call, &type, call);
}

static int delete_snapshot(void *arg, struct job_step *step, struct error *err)
{
    struct snapshot snapshot;
    int code = snapshot_find(step->volume, name_in(arg), &snapshot, err);
    if (code == 0) {
        snapshot_pack_deletion(step->packer, step->volume->id, snapshot.name);
        step->result = cJSON_CreateObject();
    }
    return code;
}

static void run_delete(struct call *call)
{
    static const struct job_type type = {.order = JOB_BETWEEN_COMMITS, .step = delete_snapshot};
    call_start_job(call, &type, call);
}

/* A key that can only write must not be able to make history disappear. */
const struct engine_command moment_commands[] = {
    {"history.moment", ROLE_READ, SCOPE_VOLUME, run_moment},
    {"snapshot.list", ROLE_READ, SCOPE_VOLUME, run_list},
    {"snapshot.create", ROLE_WRITE, SCOPE_LIVE, run_create},
    {"snapshot.delete", ROLE_ADMIN, SCOPE_LIVE, run_delete},
    {0},
};
