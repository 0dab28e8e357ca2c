#include "node/commands/prune_commands.h"

#include <stdlib.h>

#include "base/memory.h"
#include "node/engine/volume/collector.h"
#include "node/engine/volume/pruner.h"

struct pruning {
    struct live_volume *live;
    struct call *call; /* of a dry run */
    struct prune prune;
};

static struct pruning *pruning_new(struct live_volume *live)
{
    struct pruning *pruning = NEW(struct pruning);
    pruning->live = live;
    return pruning;
}

static void pruning_free(struct pruning *pruning)
{
    free(pruning->prune.gaps);
    free(pruning);
}

static void add_counts(cJSON *json, const struct prune *prune)
{
    json_add_u64(json, "removed", prune->removed);
    json_add_u64(json, "kept", prune->kept);
    json_add_u64(json, "held", prune->held);
}

static void add_savings(cJSON *json, const struct collection_progress *progress)
{
    json_add_u64(json, "objects", progress->removed);
    json_add_u64(json, "freed", progress->freed);
}

static int prune_some(void *arg, struct job_step *step, struct error *err)
{
    struct pruning *pruning = arg;
    int code = pruner_step(&pruning->prune, pruning->call != NULL, step, err);
    if (pruning->prune.ended) {
        step->result = cJSON_CreateObject();
        add_counts(step->result, &pruning->prune);
    }
    return code;
}

/* Answers the call and returns NULL if its arguments give no rule. */
static struct pruning *pruning_of(struct call *call)
{
    struct pruning *pruning = pruning_new(call->live);
    const char *keep = json_get_string(call->args, "keep");
    struct error err;
    int code = 0;
    if (json_get_i64(call->args, "before", &pruning->prune.before) == (keep != NULL)) {
        code = error_set(&err, EINVAL, "pruning needs either a time or a policy");
    } else if (keep != NULL) {
        code = retention_parse(keep, &pruning->prune.policy, &err);
    }
    if (code != 0) {
        pruning_free(pruning);
        call_finish(call, &err);
        return NULL;
    }
    return pruning;
}

/* Even if no commit went, a crash or a failed job may have left objects behind. */
static void on_pruned(void *arg, const struct error *failure)
{
    struct pruning *pruning = arg;
    if (failure == NULL || pruning->prune.removed > 0) {
        collector_request(collector_of(pruning->live));
    }
    pruning_free(pruning);
}

static void run_prune(struct call *call)
{
    static const struct job_type type = {JOB_AFTER_COMMIT, prune_some, on_pruned};
    struct pruning *pruning = pruning_of(call);
    if (pruning != NULL) {
        call_start_job(call, &type, pruning);
    }
}

static void on_estimated(void *arg, const struct collection_progress *progress,
                         const struct error *failure)
{
    struct pruning *pruning = arg;
    if (failure == NULL) {
        add_counts(pruning->call->result, &pruning->prune);
        add_savings(pruning->call->result, progress);
    }
    call_finish(pruning->call, failure);
    pruning_free(pruning);
}

static void on_counted(void *arg, const struct error *failure)
{
    struct pruning *pruning = arg;
    if (failure != NULL) {
        on_estimated(pruning, NULL, failure);
    } else {
        collector_estimate(collector_of(pruning->live), pruning->prune.gaps,
                           pruning->prune.gap_count, on_estimated, pruning);
    }
}

static void run_estimate(struct call *call)
{
    static const struct job_type type = {JOB_AFTER_COMMIT, prune_some, on_counted};
    struct pruning *pruning = pruning_of(call);
    if (pruning != NULL) {
        pruning->call = call;
        job_start(call->live, &type, pruning);
    }
}

static void run_collection(struct call *call)
{
    struct collector_status status = collector_status(collector_of(call->live));
    cJSON_AddBoolToObject(call->result, "busy", status.busy);
    json_add_u64(call->result, "examined", status.progress.examined);
    json_add_u64(call->result, "total", status.progress.total);
    add_savings(call->result, &status.progress);
    call_finish(call, !status.busy && status.failure.code != 0 ? &status.failure : NULL);
}

static void run_get_retention(struct call *call)
{
    char *text = NULL;
    struct error err;
    int code = retention_load(call->store, call->volume->id, &text, &err);
    if (text != NULL) {
        cJSON_AddStringToObject(call->result, "keep", text);
    }
    free(text);
    call_finish(call, code != 0 ? &err : NULL);
}

static int set_retention(void *arg, struct job_step *step, struct error *err)
{
    struct pruning *pruning = arg;
    const char *text = json_get_string(pruning->call->args, "keep");
    int code = text != NULL ? retention_parse(text, &pruning->prune.policy, err) : 0;
    if (code == 0) {
        retention_pack(step->packer, step->volume->id, text);
        retention_pack_aged(step->packer, step->volume->id, step->wall);
        step->result = cJSON_CreateObject();
    }
    return code;
}

static void on_retention_set(void *arg, const struct error *failure)
{
    struct pruning *pruning = arg;
    if (failure == NULL) {
        pruner_note_policy(pruning->live);
    }
    pruning_free(pruning);
}

static void run_set_retention(struct call *call)
{
    static const struct job_type type = {JOB_BETWEEN_COMMITS, set_retention, on_retention_set};
    struct pruning *pruning = pruning_new(call->live);
    pruning->call = call;
    call_start_job(call, &type, pruning);
}

const struct engine_command prune_commands[] = {
    {"history.prune", ROLE_ADMIN, SCOPE_LIVE, run_prune},
    {"history.estimate", ROLE_ADMIN, SCOPE_LIVE, run_estimate},
    {"history.collection", ROLE_READ, SCOPE_LIVE, run_collection},
    {"retention.get", ROLE_READ, SCOPE_VOLUME, run_get_retention},
    {"retention.set", ROLE_ADMIN, SCOPE_LIVE, run_set_retention},
    {0},
};
