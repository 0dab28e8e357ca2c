/* libvarve's moments and snapshots: client/session/moment.h, for threads that may block. */
#include <stdlib.h>

#include "base/memory.h"
#include "base/moment.h"
#include "client/handle_state.h"
#include "client/session/moment.h"

struct wait {
    struct varve *handle;
    sem_t done;
    struct error failure;
    const char *spelling;
    struct moment moment;
    struct snapshot *snapshots;
    size_t count;
};

static void end_wait(struct wait *wait, const struct error *failure)
{
    if (failure != NULL) {
        wait->failure = *failure;
    }
    sem_post(&wait->done);
}

static int await(struct wait *wait, runtime_fn *ask, struct error *err)
{
    sem_init(&wait->done, 0, 0);
    loop_post(wait->handle->loop, ask, wait);
    handle_await(&wait->done);
    if (wait->failure.code != 0 && err != NULL) {
        *err = wait->failure;
    }
    return wait->failure.code;
}

static void on_moment(void *arg, const struct moment *moment, const struct error *failure)
{
    struct wait *wait = arg;
    if (moment != NULL) {
        wait->moment = *moment;
    }
    end_wait(wait, failure);
}

static void ask_moment(void *arg)
{
    struct wait *wait = arg;
    moment_find(wait->handle->session, loop_runtime(wait->handle->loop), wait->spelling, on_moment,
                wait);
}

int varve_find_moment(struct varve *handle, const char *spelling, struct varve_moment *moment,
                      varve_error *err)
{
    struct wait wait = {.handle = handle, .spelling = spelling};
    int code = await(&wait, ask_moment, err);
    *moment = (struct varve_moment){
        .commit = wait.moment.commit, .asked = wait.moment.asked, .thinned = wait.moment.thinned};
    return code;
}

static bool note_predecessor(void *exists, const struct varve_head *head)
{
    *(bool *)exists = head->previous != 0;
    return false;
}

int varve_find_start(struct varve *handle, const char *spelling, struct varve_moment *moment,
                     varve_error *err)
{
    int code = varve_find_moment(handle, spelling, moment, err);
    int64_t asked, newest;
    struct varve_bucket all;
    if (code != ENOENT || moment_parse(spelling, moment_now(), &asked, NULL) != 0 ||
        varve_newest_commit(handle, &newest, NULL) != 0 ||
        varve_timeline(handle, 0, newest, &all, 1, NULL) != 0 || asked >= all.start) {
        return code;
    }
    bool pruned = false;
    varve_list_commits(handle, all.start, note_predecessor, &pruned, NULL);
    if (pruned && asked >= handle_settings(handle).created) {
        return code;
    }
    *moment = (struct varve_moment){.commit = all.start, .asked = asked, .thinned = pruned};
    return 0;
}

/* Frees the request's arguments. `commit` may be NULL. */
static int ask_for_commit(struct varve *handle, const struct client_request *request,
                          int64_t *commit, struct error *err)
{
    cJSON *result = NULL;
    int code = handle_command(handle, request, &result, NULL, err);
    if (code == 0 && commit != NULL && !json_get_i64(result, "commit", commit)) {
        code = error_set(err, ERROR_MALFORMED, "the node's answer names no commit");
    }
    cJSON_Delete(result);
    return code;
}

int varve_newest_commit(struct varve *handle, int64_t *commit, varve_error *err)
{
    struct client_request request = {"history.moment", cJSON_CreateObject(), .flags = OP_ANY_NODE};
    json_add_i64(request.args, "time", INT64_MAX);
    cJSON_AddTrueToObject(request.args, "stale");
    return ask_for_commit(handle, &request, commit, err);
}

int varve_snapshot_create(struct varve *handle, const char *name, int64_t view, int64_t *commit,
                          varve_error *err)
{
    int code = snapshot_check_name(name, err);
    if (code != 0) {
        return code;
    }
    struct client_request request = {"snapshot.create", cJSON_CreateObject(), .flags = OP_ONCE};
    cJSON_AddStringToObject(request.args, "name", name);
    json_add_i64(request.args, "commit", view);
    return ask_for_commit(handle, &request, commit, err);
}

int varve_snapshot_delete(struct varve *handle, const char *name, varve_error *err)
{
    struct client_request request = {"snapshot.delete", cJSON_CreateObject(), .flags = OP_ONCE};
    cJSON_AddStringToObject(request.args, "name", name);
    return handle_command(handle, &request, NULL, NULL, err);
}

static void on_snapshots(void *arg, const struct snapshot *snapshots, size_t count,
                         const struct error *failure)
{
    struct wait *wait = arg;
    wait->snapshots = memory_copy(snapshots, count * sizeof *snapshots);
    wait->count = count;
    end_wait(wait, failure);
}

static void ask_snapshots(void *arg)
{
    struct wait *wait = arg;
    moment_list_snapshots(wait->handle->session, on_snapshots, wait);
}

int varve_list_snapshots(struct varve *handle, varve_snapshot_fn *visit, void *arg,
                         varve_error *err)
{
    struct wait wait = {.handle = handle};
    int code = await(&wait, ask_snapshots, err);
    for (size_t i = 0; i < wait.count; i++) {
        const struct snapshot *each = &wait.snapshots[i];
        struct varve_snapshot snapshot = {
            .name = each->name, .commit = each->commit, .created = each->created};
        if (!visit(arg, &snapshot)) {
            break;
        }
    }
    free(wait.snapshots);
    return code;
}
