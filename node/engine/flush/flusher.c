#include "node/engine/flush/flusher.h"

#include <assert.h>

#include "node/engine/flush/flush.h"

static bool is_over_threshold(struct flusher *flusher)
{
    return flusher->events->active_bytes(flusher) >= flusher->engine->settings.flush_bytes;
}

static void start_commit(struct flusher *flusher)
{
    assert(flusher->finished == flusher->started);
    flusher->job_goes_next = true;
    flusher->started++;
    flusher->due_at = 0;
    flusher->events->start_commit(flusher);
}

static void on_timer(void *arg)
{
    struct flusher *flusher = arg;
    if (flusher->flush != NULL || flusher->stopped) {
        return;
    }
    int64_t now = runtime_now(flusher->engine->runtime);
    bool wanted = flusher->wanted > flusher->started ||
                  (flusher->due_at != 0 && now >= flusher->due_at) || is_over_threshold(flusher);
    if ((!wanted || flusher->job_goes_next) && flusher->events->start_step(flusher)) {
        flusher->job_goes_next = false;
    } else if (wanted) {
        start_commit(flusher);
    } else if (flusher->due_at != 0) {
        timer_start(flusher->timer, (uint64_t)((flusher->due_at - now) / NANOS_PER_MS) + 1);
    }
}

void flusher_init(struct flusher *flusher, struct engine *engine,
                  const struct flusher_events *events)
{
    *flusher = (struct flusher){
        .engine = engine,
        .events = events,
        .timer = timer_new(engine->runtime, on_timer, flusher),
        .started = COMMIT_NUMBER_DONE,
        .finished = COMMIT_NUMBER_DONE,
    };
}

void flusher_stop(struct flusher *flusher)
{
    flusher->stopped = true;
    if (flusher->flush != NULL) {
        flush_abandon(flusher->flush);
    }
}

void flusher_close(struct flusher *flusher)
{
    flusher_stop(flusher);
    if (flusher->worker != NULL) {
        worker_free(flusher->worker);
    }
    timer_free(flusher->timer);
}

void flusher_wake(struct flusher *flusher)
{
    if (flusher->flush == NULL && !flusher->stopped) {
        timer_start(flusher->timer, 0);
    }
}

void flusher_note_change(struct flusher *flusher)
{
    const struct engine *engine = flusher->engine;
    if (flusher->due_at == 0) {
        flusher->due_at = runtime_now(engine->runtime) +
                          (int64_t)engine->settings.flush_interval_ms * NANOS_PER_MS;
        flusher_wake(flusher);
    } else if (is_over_threshold(flusher)) {
        flusher_wake(flusher);
    }
}

uint64_t flusher_request(struct flusher *flusher)
{
    flusher->wanted = flusher->started + 1;
    flusher_wake(flusher);
    return flusher->wanted;
}

void flusher_end_commit(struct flusher *flusher)
{
    assert(flusher->flush == NULL && flusher->finished + 1 == flusher->started);
    flusher->finished = flusher->started;
}

bool flusher_committed(const struct flusher *flusher, uint64_t commit_number)
{
    assert(commit_number <= flusher->started + 1);
    return flusher->finished >= commit_number;
}

bool flusher_is_stopped(const struct flusher *flusher)
{
    return flusher->stopped;
}

bool flusher_is_busy(const struct flusher *flusher)
{
    return flusher->flush != NULL;
}

bool flusher_in_step(const struct flusher *flusher)
{
    return flusher->flush != NULL && flusher->finished == flusher->started;
}

size_t flusher_applied_bytes(const struct flusher *flusher)
{
    return flusher->flush != NULL ? flusher->flush->applied_bytes : 0;
}
