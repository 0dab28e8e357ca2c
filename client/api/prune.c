/* libvarve's pruning and retention. */
#include <time.h>

#include "base/memory.h"
#include "base/moment.h"
#include "client/api/clock.h"
#include "client/handle.h"
#include "client/session/moment.h"
#include "fs/gc/retention.h"

#define POLL_FIRST_NANOS (2 * NANOS_PER_MS)
#define POLL_MAX_NANOS (100 * NANOS_PER_MS)
#define POLICY_AGE_MAX (86400 * NANOS_PER_SECOND)

/* A time before all commits is no error here: it just leaves nothing to prune. */
static int find_bound(struct varve *handle, const char *spelling, int64_t *time, struct error *err)
{
    bool is_time = moment_parse_bound(spelling, moment_now(), time, NULL) == 0;
    if (is_time && *time != INT64_MAX) {
        int code = clock_check(handle, moment_now() - MAX(*time, 0), "nothing was pruned", err);
        if (code != 0) {
            return code;
        }
    }
    if (is_time && moment_is_reserved(spelling)) {
        return 0;
    }
    struct varve_moment moment;
    int code = varve_find_moment(handle, spelling, &moment, err);
    if (code == 0) {
        *time = moment.asked;
    }
    return code == ENOENT && is_time ? 0 : code;
}

/* The client checks a policy too, because a node of release 0.1.0 accepts harmful ones. */
static int check_policy(struct varve *handle, const char *text, struct error *err)
{
    struct retention policy;
    if (text == NULL) {
        return 0;
    }
    int code = retention_parse(text, &policy, err);
    return code != 0 ? code
                     : clock_check(handle, MIN(policy.tiers[0].age, POLICY_AGE_MAX),
                                   "the age of history is in doubt", err);
}

static void read_counts(const cJSON *result, struct varve_pruned *pruned)
{
    json_get_u64(result, "removed", &pruned->commits_removed);
    json_get_u64(result, "kept", &pruned->commits_kept);
    json_get_u64(result, "held", &pruned->commits_held);
    json_get_u64(result, "objects", &pruned->objects_removed);
    json_get_u64(result, "freed", &pruned->bytes_freed);
}

static int forget_commits(struct varve *handle, const struct varve_prune_options *options,
                          struct varve_pruned *pruned, struct error *err)
{
    int64_t before = 0;
    int code = options->before != NULL ? find_bound(handle, options->before, &before, err) : 0;
    if (code != 0) {
        return code;
    }
    struct client_request request = {
        .name = options->dry_run ? "history.estimate" : "history.prune",
        .args = cJSON_CreateObject(),
        .flags = options->dry_run ? 0 : OP_ONCE,
    };
    if (options->before != NULL) {
        json_add_i64(request.args, "before", before);
    }
    if (options->keep != NULL) {
        cJSON_AddStringToObject(request.args, "keep", options->keep);
    }
    cJSON *result = NULL;
    code = handle_command(handle, &request, &result, NULL, err);
    read_counts(result, pruned);
    cJSON_Delete(result);
    return code;
}

static int await_collection(struct varve *handle, const struct varve_prune_options *options,
                            struct varve_pruned *pruned, struct error *err)
{
    for (int64_t pause = POLL_FIRST_NANOS;; pause = MIN(2 * pause, POLL_MAX_NANOS)) {
        cJSON *result = NULL;
        int code = handle_command(handle, &(struct client_request){.name = "history.collection"},
                                  &result, NULL, err);
        struct varve_progress progress = {0};
        bool busy = json_get_flag(result, "busy");
        read_counts(result, pruned);
        json_get_u64(result, "examined", &progress.items);
        json_get_u64(result, "total", &progress.total_items);
        cJSON_Delete(result);
        if (code != 0) {
            error_prefix(err, "the commits are pruned, but their space is not free yet");
        }
        if (!busy) {
            return code;
        }
        progress.bytes = pruned->bytes_freed;
        if (options->progress != NULL && !options->progress(options->arg, &progress)) {
            return error_set(err, ECANCELED,
                             "interrupted: the commits are pruned, and their space comes back "
                             "while the volume is being served");
        }
        nanosleep(&(struct timespec){.tv_nsec = pause}, NULL);
    }
}

int varve_prune(struct varve *handle, const struct varve_prune_options *options,
                struct varve_pruned *pruned, varve_error *err)
{
    struct varve_prune_options given = options != NULL ? *options : (struct varve_prune_options){0};
    struct varve_pruned counts = {0};
    int code = check_policy(handle, given.keep, err);
    code = code != 0 ? code : forget_commits(handle, &given, &counts, err);
    if (code == 0 && !given.dry_run) {
        code = await_collection(handle, &given, &counts, err);
    }
    if (code == 0 && !given.dry_run) {
        code = varve_compact(handle, given.progress, given.arg, err);
    }
    if (pruned != NULL) {
        *pruned = counts;
    }
    return code;
}

int varve_set_retention(struct varve *handle, const char *policy, varve_error *err)
{
    int code = check_policy(handle, policy, err);
    if (code != 0) {
        return code;
    }
    struct client_request request = {"retention.set", cJSON_CreateObject(), .flags = OP_ONCE};
    if (policy != NULL) {
        cJSON_AddStringToObject(request.args, "keep", policy);
    }
    return handle_command(handle, &request, NULL, NULL, err);
}

int varve_get_retention(struct varve *handle, char **policy, varve_error *err)
{
    cJSON *result = NULL;
    int code = handle_command(handle, &(struct client_request){.name = "retention.get"}, &result,
                              NULL, err);
    const char *text = json_get_string(result, "keep");
    *policy = text != NULL ? memory_string(text) : NULL;
    cJSON_Delete(result);
    return code;
}
