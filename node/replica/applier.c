#include "node/replica/applier.h"

#include <assert.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"

#define BATCH_ENTRIES 256
#define BATCH_BYTES (4 * MIB)
#define RETRY_MS 500
#define HUNG_AFTER_MS 30000

struct applier {
    struct runtime *runtime;
    struct store *store;
    struct consensus *consensus;
    struct worker *worker;
    struct timer *timer; /* watches a batch, or ends the rest after a failed one */
    runtime_fn *progressed;
    void *arg;
    uint64_t applied;
    uint64_t synced;
    struct error trouble;
    bool resting; /* after a failure */
    bool tolerates_full_disk;
    int64_t sync_not_before; /* after one that found no space */

    bool busy; /* the worker has the rest */
    struct slice segments[BATCH_ENTRIES];
    struct blob *owners[BATCH_ENTRIES];
    size_t count;
    bool sync;
    uint64_t reached;
    struct error outcome;
};

static void apply_batch(void *arg)
{
    struct applier *applier = arg;
    int code = 0;
    for (size_t i = 0; i < applier->count && code == 0; i++) {
        code = store_apply(applier->store, applier->segments[i], applier->reached + 1,
                           &applier->outcome);
        applier->reached += code == 0;
    }
    if (code == 0 && applier->sync) {
        code = store_sync(applier->store, &applier->outcome);
    }
    applier->outcome.code = code;
}

static void note_outcome(struct applier *applier)
{
    bool only_sync_failed = applier->reached == applier->applied + applier->count;
    applier->applied = applier->reached;
    if (applier->outcome.code == ENOSPC && only_sync_failed && applier->tolerates_full_disk) {
        applier->sync_not_before = runtime_now(applier->runtime) + RETRY_MS * NANOS_PER_MS;
        applier->trouble.code = 0;
        return;
    }
    if (applier->outcome.code != 0) {
        if (applier->trouble.code != applier->outcome.code) {
            log_error("%s: this node falls behind until it can write its store",
                      applier->outcome.message);
        }
        applier->resting = true;
        timer_start(applier->timer, RETRY_MS);
    } else if (applier->trouble.code != 0) {
        log_warning("the store can be written again");
    }
    applier->trouble = applier->outcome;
    if (applier->outcome.code == 0 && applier->sync) {
        applier->synced = applier->applied;
    }
}

static void on_applied(void *arg)
{
    struct applier *applier = arg;
    for (size_t i = 0; i < applier->count; i++) {
        blob_unref(applier->owners[i]);
    }
    applier->busy = false;
    timer_stop(applier->timer);
    note_outcome(applier);
    if (applier->progressed != NULL) {
        applier->progressed(applier->arg);
    }
}

static void on_timer(void *arg)
{
    struct applier *applier = arg;
    if (applier->busy) {
        error_format(&applier->trouble, ETIMEDOUT, "a write to the store has not ended after %d s",
                     HUNG_AFTER_MS / 1000);
        log_error("%s: check the disk", applier->trouble.message);
    }
    applier->resting = false;
    applier->progressed(applier->arg);
}

struct applier *applier_new(struct runtime *runtime, struct store *store,
                            struct consensus *consensus, runtime_fn *progressed, void *arg)
{
    struct applier *applier = NEW(struct applier);
    applier->runtime = runtime;
    applier->store = store;
    applier->consensus = consensus;
    applier->worker = worker_new(runtime, "applier");
    applier->timer = timer_new(runtime, on_timer, applier);
    applier->progressed = progressed;
    applier->arg = arg;
    applier_reload(applier);
    return applier;
}

void applier_free(struct applier *applier)
{
    applier->progressed = NULL;
    worker_free(applier->worker);
    timer_free(applier->timer);
    free(applier);
}

static bool sync_reaches(const struct applier *applier, uint64_t wanted)
{
    return wanted > applier->synced && wanted <= applier->applied + applier->count &&
           runtime_now(applier->runtime) >= applier->sync_not_before;
}

void applier_advance(struct applier *applier)
{
    struct consensus_status view = consensus_status(applier->consensus);
    if (applier->busy || applier->resting || applier->applied + 1 < view.first) {
        return;
    }
    size_t count = 0;
    for (size_t bytes = 0;
         count < BATCH_ENTRIES && bytes < BATCH_BYTES && applier->applied + count < view.committed;
         count++) {
        applier->owners[count] = consensus_read(applier->consensus, applier->applied + count + 1,
                                                &applier->segments[count]);
        bytes += applier->segments[count].size;
    }
    applier->count = count;
    /* After a failure, sync even if there is nothing to apply: only a success clears `trouble`. */
    applier->sync = sync_reaches(applier, view.sync_wanted) ||
                    sync_reaches(applier, view.fetch_wanted) || applier->trouble.code != 0;
    if (count > 0 || applier->sync) {
        applier->busy = true;
        applier->reached = applier->applied;
        timer_start(applier->timer, HUNG_AFTER_MS);
        worker_submit(applier->worker, apply_batch, on_applied, applier);
    }
}

bool applier_busy(const struct applier *applier)
{
    return applier->busy;
}

void applier_reload(struct applier *applier)
{
    assert(!applier->busy);
    applier->applied = MAX(store_applied(applier->store), FOUNDING_INDEX);
    applier->synced = FOUNDING_INDEX;
}

uint64_t applier_applied(const struct applier *applier)
{
    return applier->applied;
}

uint64_t applier_synced(const struct applier *applier)
{
    return applier->synced;
}

const char *applier_trouble(const struct applier *applier)
{
    return applier->trouble.code != 0 ? applier->trouble.message : NULL;
}

void applier_tolerate_full_disk(struct applier *applier, bool tolerate)
{
    applier->tolerates_full_disk = tolerate;
}
