/* A collection goes round: search on the worker, sweep in a job step, until it is done; a last step
 * then clears the record that it was due. `working` is set while any of these is under way, and
 * only then may another thread touch the collection.
 *
 * Damage pauses it, since the node may be mending the object from a peer. After a few tries it
 * gives up, having deleted nothing that the damaged object might have kept alive, and starts again
 * much later. A live volume that closes just drops it. */
#include "node/engine/volume/collector.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/units.h"
#include "node/engine/volume/live_volume.h"

#define DAMAGE_TRIES 5
#define DAMAGE_PAUSE_NANOS NANOS_PER_SECOND
#define RETRY_NANOS (3600 * NANOS_PER_SECOND)

/* A collection, and the outcome of its last turn on the worker. */
struct run {
    struct collector *collector;
    struct collection *collection; /* NULL if there is none */
    struct error failure;
};

struct collector {
    struct live_volume *live;
    struct worker *worker; /* only while something runs, or until the next tick */

    struct run real;
    bool working;
    unsigned tries;
    int64_t started_at;
    int64_t paused_until;
    int64_t retry_at; /* or 0 */
    /* Steps read these three. */
    atomic_bool outdated;
    atomic_bool wanted;
    atomic_bool deferred;
    struct collection_progress earlier; /* of the collections since it was last idle */
    struct collector_status status;

    struct run estimate;
    collector_estimate_fn *estimated;
    void *estimated_arg;
};

static int64_t now_of(const struct collector *collector)
{
    return runtime_now(collector->live->engine->runtime);
}

struct collector *collector_new(struct live_volume *live)
{
    struct collector *collector = NEW(struct collector);
    collector->live = live;
    collector->real.collector = collector->estimate.collector = collector;
    collector->wanted = !live->engine->settings.read_only &&
                        collection_is_due(live->engine->store, live->settings.id);
    return collector;
}

void collector_free(struct collector *collector)
{
    if (collector == NULL) {
        return;
    }
    if (collector->worker != NULL) {
        worker_free(collector->worker);
    }
    collection_free(collector->real.collection);
    free(collector);
}

struct collector *collector_of(const struct live_volume *live)
{
    return live->collector;
}

/* Opens the volume without its key, so as to keep none in memory, unless the last collection has
 * failed for want of it. */
static int begin(struct run *run, const struct commit_span *gaps, size_t gap_count)
{
    struct live_volume *live = run->collector->live;
    struct volume *volume = NULL;
    run->failure.code = 0;
    if (run->collector->status.failure.code == ERROR_LOCKED) {
        volume = volume_ref(live->volume);
    } else {
        run->failure.code =
            volume_open(live->engine->store, &live->settings, NULL, 0, &volume, &run->failure);
    }
    if (run->failure.code == 0) {
        struct collection_settings settings =
            collection_default_settings(runtime_random(live->engine->runtime));
        settings.gaps = gaps;
        settings.gap_count = gap_count;
        run->collection = collection_new(volume, &settings);
        volume_unref(volume);
    }
    return run->failure.code;
}

static void submit(struct run *run, runtime_fn *work, runtime_fn *done)
{
    struct collector *collector = run->collector;
    if (collector->worker == NULL) {
        collector->worker = worker_new(collector->live->engine->runtime, "collector");
    }
    worker_submit(collector->worker, work, done, run);
}

static void end(struct collector *collector, const struct error *failure)
{
    const char *name = collector->live->settings.name;
    if (failure != NULL) {
        log_warning("volume %s: cannot collect: %s", name, failure->message);
    } else {
        struct collection_progress progress = collection_progress(collector->real.collection);
        log_info("volume %s: collected %" PRIu64 " objects, %s", name, progress.removed,
                 units_format_size(progress.freed).text);
    }
    collection_free(collector->real.collection);
    collector->real.collection = NULL;
    collector->earlier = collector->status.progress;
    collector->status.failure = failure != NULL ? *failure : (struct error){0};
    collector->status.took = now_of(collector) - collector->started_at;
    collector->retry_at = failure != NULL ? now_of(collector) + RETRY_NANOS : 0;
}

static void proceed(struct collector *collector);

static void on_turn_taken(void *arg, const struct error *failure)
{
    struct collector *collector = arg;
    if (live_volume_is_retired(collector->live)) {
        return;
    }
    collector->working = false;
    struct collection_progress progress = collection_progress(collector->real.collection);
    progress.removed += collector->earlier.removed;
    progress.freed += collector->earlier.freed;
    collector->status.progress = progress;
    if (failure == NULL) {
        collector->tries = 0;
    } else if (failure->code == ERROR_DAMAGED && collector->live->engine->env->replicated &&
               ++collector->tries < DAMAGE_TRIES) {
        collector->paused_until = now_of(collector) + DAMAGE_PAUSE_NANOS;
    } else {
        if (failure->code == ERROR_LOCKED && !collector->live->volume->locked) {
            collector->wanted = true; /* it starts again, with the key */
        }
        end(collector, failure);
    }
    proceed(collector);
}

static void search(void *arg)
{
    struct run *run = arg;
    run->failure.code = collection_search(run->collection, &run->failure);
}

static void on_searched(void *arg)
{
    struct run *run = arg;
    on_turn_taken(run->collector, run->failure.code != 0 ? &run->failure : NULL);
}

static int sweep(void *arg, struct job_step *step, struct error *err)
{
    struct collector *collector = arg;
    if (collector->outdated) {
        return error_set(err, EAGAIN, "its commits were retimed, so it starts again");
    }
    return collector->deferred
               ? 0
               : collection_sweep(collector->real.collection, step->head->time, step->packer, err);
}

static int clear_due(void *arg, struct job_step *step, struct error *err)
{
    (void)err;
    const struct collector *collector = arg;
    if (!collector->wanted) {
        collection_pack_due(step->packer, step->volume->id, false);
    }
    return 0;
}

static void on_cleared(void *arg, const struct error *failure)
{
    struct collector *collector = arg;
    if (!live_volume_is_retired(collector->live)) {
        collector->working = false;
        end(collector, failure);
        proceed(collector);
    }
}

static void take_turn(struct collector *collector)
{
    static const struct job_type sweeping = {JOB_BETWEEN_COMMITS, sweep, on_turn_taken};
    static const struct job_type clearing = {JOB_BETWEEN_COMMITS, clear_due, on_cleared};
    enum collection_turn turn = collection_turn(collector->real.collection);
    collector->working = turn != COLLECTION_SWEEP || !collector->deferred;
    if (turn == COLLECTION_SEARCH) {
        submit(&collector->real, search, on_searched);
    } else if (collector->working) {
        job_start(collector->live, turn == COLLECTION_SWEEP ? &sweeping : &clearing, collector);
    }
}

static void proceed(struct collector *collector)
{
    if (collector->working || live_volume_is_retired(collector->live) ||
        now_of(collector) < collector->paused_until) {
        return;
    }
    if (collector->real.collection == NULL && collector->wanted) {
        collector->wanted = false;
        collector->outdated = false;
        collector->tries = 0;
        collector->started_at = now_of(collector);
        if (begin(&collector->real, NULL, 0) != 0) {
            end(collector, &collector->real.failure);
        }
    }
    if (collector->real.collection != NULL) {
        take_turn(collector);
    }
}

struct collector_status collector_status(const struct collector *collector)
{
    struct collector_status status = collector->status;
    status.busy = collector->wanted || collector->real.collection != NULL;
    return status;
}

void collector_request(struct collector *collector)
{
    if (!collector_status(collector).busy) {
        collector->earlier = collector->status.progress = (struct collection_progress){0};
    }
    collector->retry_at = 0;
    collector->wanted = true;
    proceed(collector);
}

void collector_note_retiming(struct collector *collector)
{
    if (collector->real.collection != NULL) {
        collector->outdated = true;
        collector->wanted = true;
    }
}

void collector_defer(struct server_session *session, uint64_t ms)
{
    struct collector *collector = live_volume_of(session)->collector;
    session->defers_until = now_of(collector) + (int64_t)ms * NANOS_PER_MS;
    collector->deferred = true;
}

static bool is_deferred(const struct live_volume *live, int64_t now)
{
    const struct server_session *session = live->sessions.by_id;
    while (session != NULL && (session->connection == NULL || now >= session->defers_until)) {
        session = session->hh.next;
    }
    return session != NULL;
}

void collector_tick(struct collector *collector, int64_t now)
{
    collector->deferred = is_deferred(collector->live, now);
    if (collector->retry_at != 0 && now >= collector->retry_at) {
        collector_request(collector);
    }
    proceed(collector);
    if (collector->worker != NULL && collector->real.collection == NULL &&
        collector->estimate.collection == NULL) {
        worker_free(collector->worker);
        collector->worker = NULL;
    }
}

static void estimate_some(void *arg)
{
    struct run *run = arg;
    run->failure.code = collection_turn(run->collection) == COLLECTION_SEARCH
                            ? collection_search(run->collection, &run->failure)
                            : collection_sweep(run->collection, 0, NULL, &run->failure);
}

static void on_estimated_some(void *arg)
{
    struct run *run = arg;
    struct collector *collector = run->collector;
    if (live_volume_is_retired(collector->live)) {
        error_format(&run->failure, ERROR_NOT_LEADER, "this node has stopped leading");
    }
    if (run->failure.code == 0 && collection_turn(run->collection) != COLLECTION_DONE) {
        submit(run, estimate_some, on_estimated_some);
        return;
    }
    struct collection_progress progress = collection_progress(run->collection);
    collection_free(run->collection);
    run->collection = NULL;
    bool failed = run->failure.code != 0;
    collector->estimated(collector->estimated_arg, failed ? NULL : &progress,
                         failed ? &run->failure : NULL);
}

void collector_estimate(struct collector *collector, const struct commit_span *gaps,
                        size_t gap_count, collector_estimate_fn *done, void *arg)
{
    struct run *run = &collector->estimate;
    if (run->collection != NULL) {
        struct error busy;
        error_format(&busy, EBUSY, "another dry run is under way; try again when it has ended");
        done(arg, NULL, &busy);
    } else if (begin(run, gaps, gap_count) != 0) {
        done(arg, NULL, &run->failure);
    } else {
        collector->estimated = done;
        collector->estimated_arg = arg;
        submit(run, estimate_some, on_estimated_some);
    }
}
