#include "node/check/scrub.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "store/verify.h"

#define MS_PER_SECOND 1000
/* How often deletions are looked for. A collection deletes from every pack at once, so compacting
 * before it has finished would rewrite the same packs again and again. */
#define TICK_MS 1000
#define COMPACTION_DELAY_MAX (600 * NANOS_PER_SECOND)
#define COMPACTION_RETRY (10 * NANOS_PER_SECOND)
/* A node that has just started has better things to do. */
#define FIRST_PASS_DELAY_MS UINT64_C(60000)

struct scrub {
    struct runtime *runtime;
    struct store *store;
    struct scrub_settings settings;
    struct scrub_stats stats;
    struct worker *worker;
    bool stopping;

    struct timer *read_timer;
    struct verifier *verifier; /* during a pass */
    struct scrub_stats step;   /* what the worker's last step adds */
    int read_code;
    struct error read_failure;

    struct timer *compact_timer;
    uint64_t deletions_seen;
    int64_t waste_since; /* 0 if there is none to compact */
    int64_t retry_at;
    bool compacted;
    int compact_code;
    struct error compact_failure;
};

struct scrub_settings scrub_default_settings(void)
{
    return (struct scrub_settings){.bytes_per_second = 4 * MIB,
                                   .interval_ms = UINT64_C(24) * 3600 * MS_PER_SECOND};
}

static void on_damaged(void *arg, uint32_t volume, const struct signature *signature)
{
    struct scrub *scrub = arg;
    scrub->step.damaged++;
    store_report_damage(scrub->store, volume, signature);
}

static void read_step(void *arg)
{
    struct scrub *scrub = arg;
    if (scrub->verifier == NULL) {
        scrub->verifier = verifier_new(
            scrub->store, &(struct verify_visitor){.damaged = on_damaged, .arg = scrub});
    }
    bool finished = false;
    scrub->step = (struct scrub_stats){0};
    scrub->read_code =
        verifier_step(scrub->verifier, &scrub->step.bytes, &finished, &scrub->read_failure);
    scrub->step.passes = finished;
    if (finished || scrub->read_code != 0) {
        verifier_free(scrub->verifier);
        scrub->verifier = NULL;
    }
}

static void after_read(void *arg)
{
    struct scrub *scrub = arg;
    scrub->stats.passes += scrub->step.passes;
    scrub->stats.bytes += scrub->step.bytes;
    scrub->stats.damaged += scrub->step.damaged;
    uint64_t delay_ms = scrub->step.bytes * MS_PER_SECOND / scrub->settings.bytes_per_second;
    if (scrub->read_code != 0) {
        log_write(scrub->read_code == EBUSY ? LOG_LEVEL_DEBUG : LOG_LEVEL_ERROR,
                  "the scrub stopped: %s", scrub->read_failure.message);
        delay_ms = MAX(MIN(scrub->settings.interval_ms, FIRST_PASS_DELAY_MS), TICK_MS);
    } else if (scrub->step.passes > 0) {
        delay_ms += scrub->settings.interval_ms;
    }
    timer_start(scrub->read_timer, MAX(delay_ms, 1));
}

static void on_read_timer(void *arg)
{
    struct scrub *scrub = arg;
    worker_submit(scrub->worker, read_step, after_read, scrub);
}

static void compact_step(void *arg)
{
    struct scrub *scrub = arg;
    scrub->compact_code = store_compact(scrub->store, &scrub->compacted, &scrub->compact_failure);
}

static void after_compact(void *arg)
{
    struct scrub *scrub = arg;
    if (scrub->compact_code != 0) {
        log_warning("cannot compact the store yet: %s", scrub->compact_failure.message);
        scrub->retry_at = runtime_now(scrub->runtime) + COMPACTION_RETRY;
    } else if (scrub->compacted) {
        scrub->waste_since = 0;
    } else if (!scrub->stopping) {
        worker_submit(scrub->worker, compact_step, after_compact, scrub);
        return;
    }
    timer_start(scrub->compact_timer, TICK_MS);
}

static void on_compact_timer(void *arg)
{
    struct scrub *scrub = arg;
    int64_t now = runtime_now(scrub->runtime);
    uint64_t deletions = store_deletions(scrub->store);
    bool quiet = deletions == scrub->deletions_seen;
    scrub->deletions_seen = deletions;
    if (!quiet && scrub->waste_since == 0) {
        scrub->waste_since = now;
    }
    if (scrub->waste_since != 0 && (quiet || now - scrub->waste_since > COMPACTION_DELAY_MAX) &&
        now >= scrub->retry_at && !store_needs_copy(scrub->store)) {
        worker_submit(scrub->worker, compact_step, after_compact, scrub);
    } else {
        timer_start(scrub->compact_timer, TICK_MS);
    }
}

struct scrub *scrub_new(struct runtime *runtime, struct store *store,
                        const struct scrub_settings *settings)
{
    struct scrub *scrub = NEW(struct scrub);
    *scrub = (struct scrub){.runtime = runtime, .store = store, .settings = *settings};
    scrub->worker = worker_new(runtime, "scrub");
    scrub->read_timer = timer_new(runtime, on_read_timer, scrub);
    scrub->compact_timer = timer_new(runtime, on_compact_timer, scrub);
    scrub->waste_since = runtime_now(runtime); /* a crash may have cut a compaction short */
    timer_start(scrub->compact_timer, TICK_MS);
    if (settings->bytes_per_second > 0) {
        timer_start(scrub->read_timer, MIN(settings->interval_ms, FIRST_PASS_DELAY_MS));
    }
    return scrub;
}

void scrub_free(struct scrub *scrub)
{
    scrub->stopping = true;
    worker_free(scrub->worker);
    timer_free(scrub->read_timer);
    timer_free(scrub->compact_timer);
    verifier_free(scrub->verifier);
    free(scrub);
}

struct scrub_stats scrub_stats(const struct scrub *scrub)
{
    return scrub->stats;
}
