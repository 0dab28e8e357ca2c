#include "node/engine/volume/pruner.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/moment.h"
#include "fs/gc/prune.h"
#include "fs/history/setbacks.h"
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
/* A policy that lags the clock gains one part in this many. */
#define CATCH_UP_PARTS 10

struct policy_run {
    struct live_volume *live;
    struct prune prune;
    int64_t elapsed; /* since the last run or this leader's start, by a clock that cannot be set */
    bool is_first;
    int64_t lag; /* of the time that it goes by, behind the clock */
};

/* Turns the time to keep from into the commit that was current then. */
static int settle_bound(struct prune *prune, const struct job_step *step, struct error *err)
{
    struct head head;
    int code = setbacks_find(step->volume, prune->before, step->wall, &head, err);
    bool is_commit = code == 0 && head.time == prune->before;
    /* A slip in the year must not cost all history. */
    if (code != ERANGE && !is_commit && prune->before - SKEW_NANOS > step->wall) {
        code = error_set(err, ERANGE,
                         "%s is in the future, so nothing was pruned; to keep only the present, "
                         "say --before now",
                         moment_format(prune->before).text);
    } else if (code == 0) {
        prune->before = head.time;
    }
    head_clear(&head);
    return code == ENOENT ? 0 : code;
}

int pruner_step(struct prune *prune, bool dry_run, struct job_step *step, struct error *err)
{
    bool by_policy = prune->policy.count > 0;
    int code = 0;
    /* INT64_MAX is "now". */
    if (prune->now == 0 && !by_policy && prune->before != INT64_MAX) {
        code = settle_bound(prune, step, err);
    }
    prune->now = prune->now != 0 ? prune->now : MAX(step->wall, 1);
    struct prune_limits limits = {step->pins, step->pin_count, step->oldest_base};
    if (by_policy) {
        int64_t ageless = 0;
        code = setbacks_oldest_ageless(step->volume, prune->now, prune->policy.tiers[0].age,
                                       &ageless, err);
        limits.keep_from = MIN(limits.keep_from, MIN(ageless, prune->now));
    }
    code = code != 0 ? code
                     : prune_step(prune, step->volume, dry_run ? NULL : step->packer, &limits,
                                  COMMITS_PER_STEP, err);
    step->more = !prune->ended;
    return code;
}

/* A clock that leaps ahead must not age all history at once. So the time that a policy goes by
 * follows the clock only about as fast as time is seen to pass. A new leader adds one period, for
 * the time since the last run that nobody has counted. */
static int choose_time(struct policy_run *run, struct job_step *step, struct error *err)
{
    int64_t aged = 0;
    int code = retention_load_aged(step->volume->store, step->volume->id, &aged, err);
    aged = aged != 0 ? aged : MIN(step->head->time, step->wall);
    int64_t uncounted = MIN(run->prune.policy.tiers[0].age / RUNS_PER_TIER, PERIOD_MAX);
    int64_t gain = run->elapsed + run->elapsed / CATCH_UP_PARTS + (run->is_first ? uncounted : 0);
    run->lag = MAX(step->wall - aged - gain, 0);
    run->prune.now = MAX(step->wall - run->lag, 1);
    if (code == 0) {
        retention_pack_aged(step->packer, step->volume->id, MAX(run->prune.now, aged));
    }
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
        code = run->prune.now == 0 ? choose_time(run, step, err) : 0;
        code = code != 0 ? code : pruner_step(&run->prune, false, step, err);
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
    if (run->lag > PERIOD_MAX && !live->policy_lagged) {
        log_warning(
            "volume %s: its clock has moved %s more than the time that was seen to pass, so "
            "it keeps history longer; if the clock is right, set the retention policy again",
            live->settings.name, setbacks_format_error(run->lag).text);
    }
    live->policy_lagged = run->lag > PERIOD_MAX;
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
        run->is_first = live->policy_ran_at == 0;
        run->elapsed = now - (run->is_first ? live->opened_at : live->policy_ran_at);
        live->policy_ran_at = now;
        live->policy_due_at = 0;
        live->policy_running = true;
        job_start(live, &type, run);
    }
}

void pruner_note_policy(struct live_volume *live)
{
    live->policy_ran_at = runtime_now(live->engine->runtime);
    live->policy_due_at = live->policy_ran_at + PERIOD_MIN;
}
