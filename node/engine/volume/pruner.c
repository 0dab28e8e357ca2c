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

struct policy_run {
    struct live_volume *live;
    struct prune prune;
};

int pruner_step(struct prune *prune, bool dry_run, struct job_step *step, struct error *err)
{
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
    int code = prune_step(prune, step->volume, dry_run ? NULL : step->packer, &limits,
                          COMMITS_PER_STEP, err);
    step->more = !prune->ended;
    return code;
}

/* The policy is read anew for every step, so that one that is taken back stops at once. */
static int apply_policy(void *arg, struct job_step *step, struct error *err)
{
    struct policy_run *run = arg;
    char *text = NULL;
    run->prune.policy.count = 0;
    int code = retention_load(step->volume->store, step->volume->id, &text, err);
    if (text != NULL) {
        code = retention_parse(text, &run->prune.policy, err);
    }
    if (text != NULL && code == 0) {
        code = pruner_step(&run->prune, false, step, err);
    }
    free(text);
    return code;
}

static void on_policy_applied(void *arg, const struct error *failure)
{
    struct policy_run *run = arg;
    struct live_volume *live = run->live;
    const struct prune *prune = &run->prune;
    int64_t period = prune->policy.count > 0 ? prune->policy.tiers[0].age / RUNS_PER_TIER : 0;
    if (failure != NULL && !live_volume_is_retired(live)) {
        log_warning("volume %s: cannot apply its retention policy: %s", live->settings.name,
                    failure->message);
        period = PERIOD_MAX;
    }
    if (period != 0 && live->policy_due_at == 0) {
        int64_t rest = PERIODS_PER_COLLECTION * collector_status(live->collector).took;
        period = MAX(MIN(period, PERIOD_MAX), PERIOD_MIN);
        live->policy_due_at = runtime_now(live->engine->runtime) + MAX(period, rest);
    }
    if (prune->removed > 0) {
        log_info("volume %s: its retention policy pruned %" PRIu64 " commits", live->settings.name,
                 prune->removed);
        collector_request(live->collector);
    }
    live->policy_running = false;
    free(run->prune.gaps);
    free(run);
}

/* A new leader first gives every session the time to pin its views again. */
void pruner_init(struct live_volume *live)
{
    const struct engine *engine = live->engine;
    uint64_t wait_ms =
        engine->env->replicated ? engine->settings.session_timeout_ms : engine->settings.grace_ms;
    if (!engine->settings.read_only) {
        live->policy_due_at = runtime_now(engine->runtime) + (int64_t)wait_ms * NANOS_PER_MS;
    }
}

void pruner_tick(struct live_volume *live, int64_t now)
{
    static const struct job_type type = {JOB_BETWEEN_COMMITS, apply_policy, on_policy_applied};
    if (live->policy_due_at != 0 && now >= live->policy_due_at && !live->policy_running &&
        !collector_status(live->collector).busy) {
        struct policy_run *run = NEW(struct policy_run);
        run->live = live;
        live->policy_due_at = 0;
        live->policy_running = true;
        job_start(live, &type, run);
    }
}

void pruner_note_policy(struct live_volume *live)
{
    live->policy_due_at = runtime_now(live->engine->runtime) + PERIOD_MIN;
}
