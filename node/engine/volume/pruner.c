#include "node/engine/volume/pruner.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/moment.h"
#include "fs/gc/prune.h"
#include "node/engine/volume/collector.h"
#include "node/engine/volume/live_volume.h"

/* Each deletion is a record, and the records of one step are limited. */
#define COMMITS_PER_STEP 16384
/* How far a client's clock may be ahead. */
#define SKEW_NANOS (60 * NANOS_PER_SECOND)

/* A policy runs ten times within the age of its first tier, but within these bounds; and so seldom
 * that collecting takes at most a twentieth of the time. */
#define RUNS_PER_TIER 10
#define PERIOD_MIN NANOS_PER_SECOND
#define PERIOD_MAX (3600 * NANOS_PER_SECOND)
#define PERIODS_PER_COLLECTION 20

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
    struct prune *prune = &pruning->prune;
    if (prune->now == 0) {
        prune->now = step->time;
    }
    /* A slip in the year must not cost all history. INT64_MAX is "now". */
    if (prune->before != INT64_MAX && prune->before > prune->now + SKEW_NANOS) {
        return error_set(err, ERANGE,
                         "%s is in the future, so nothing was pruned; to keep only the present, "
                         "say --before now",
                         moment_format(prune->before).text);
    }
    struct prune_limits limits = {step->pins, step->pin_count, step->oldest_base};
    int code = prune_step(prune, step->volume, pruning->call == NULL ? step->packer : NULL, &limits,
                          COMMITS_PER_STEP, err);
    step->more = !prune->ended;
    if (prune->ended) {
        step->result = cJSON_CreateObject();
        add_counts(step->result, prune);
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
        collector_request(pruning->live->collector);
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
        collector_estimate(pruning->live->collector, pruning->prune.gaps, pruning->prune.gap_count,
                           on_estimated, pruning);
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
    struct collector_status status = collector_status(call->live->collector);
    cJSON_AddBoolToObject(call->result, "busy", status.busy);
    json_add_u64(call->result, "examined", status.progress.examined);
    json_add_u64(call->result, "total", status.progress.total);
    add_savings(call->result, &status.progress);
    call_finish(call, !status.busy && status.failure.code != 0 ? &status.failure : NULL);
}

/* The policy is read anew for every step, so that one that is taken back stops at once. */
static int apply_policy(void *arg, struct job_step *step, struct error *err)
{
    struct pruning *pruning = arg;
    char *text = NULL;
    pruning->prune.policy.count = 0;
    int code = retention_load(step->volume->store, step->volume->id, &text, err);
    if (text != NULL) {
        code = retention_parse(text, &pruning->prune.policy, err);
    }
    if (text != NULL && code == 0) {
        code = prune_some(pruning, step, err);
    }
    free(text);
    return code;
}

static void on_policy_applied(void *arg, const struct error *failure)
{
    struct pruning *pruning = arg;
    struct live_volume *live = pruning->live;
    const struct prune *prune = &pruning->prune;
    int64_t period = prune->policy.count > 0 ? prune->policy.tiers[0].age / RUNS_PER_TIER : 0;
    if (failure != NULL && !live->failed) {
        log_warning("volume %s: cannot apply its retention policy: %s", live->settings.name,
                    failure->message);
        period = PERIOD_MAX;
    }
    if (period != 0 && live->pruner.due_at == 0) {
        int64_t rest = PERIODS_PER_COLLECTION * collector_status(live->collector).took;
        period = MAX(MIN(period, PERIOD_MAX), PERIOD_MIN);
        live->pruner.due_at = runtime_now(live->engine->runtime) + MAX(period, rest);
    }
    if (prune->removed > 0) {
        log_info("volume %s: its retention policy pruned %" PRIu64 " commits", live->settings.name,
                 prune->removed);
        collector_request(live->collector);
    }
    live->pruner.running = false;
    pruning_free(pruning);
}

/* A new leader first gives every session the time to pin its views again. */
void pruner_init(struct live_volume *live)
{
    const struct engine *engine = live->engine;
    uint64_t wait_ms =
        engine->env->replicated ? engine->settings.session_timeout_ms : engine->settings.grace_ms;
    if (!engine->settings.read_only) {
        live->pruner.due_at = runtime_now(engine->runtime) + (int64_t)wait_ms * NANOS_PER_MS;
    }
}

void pruner_tick(struct live_volume *live, int64_t now)
{
    static const struct job_type type = {JOB_BETWEEN_COMMITS, apply_policy, on_policy_applied};
    struct pruner *pruner = &live->pruner;
    if (pruner->due_at != 0 && now >= pruner->due_at && !pruner->running &&
        !collector_status(live->collector).busy) {
        *pruner = (struct pruner){.running = true};
        job_start(live, &type, pruning_new(live));
    }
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
        step->result = cJSON_CreateObject();
    }
    return code;
}

static void on_retention_set(void *arg, const struct error *failure)
{
    struct pruning *pruning = arg;
    if (failure == NULL) {
        pruning->live->pruner.due_at = runtime_now(pruning->call->runtime) + PERIOD_MIN;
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
