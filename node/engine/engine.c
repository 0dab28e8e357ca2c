#include "node/engine/engine.h"

#include <utlist.h>

#include "node/engine/serving/calls.h"
#include "node/engine/serving/catalogue.h"
#include "node/engine/serving/dispatch.h"
#include "node/engine/serving/greeting.h"
#include "node/engine/serving/views.h"
#include "node/engine/volume/restart.h"
#include "node/engine/volume/volume_lifecycle.h"

#define TICK_MS 50
/* The tick while requests wait. They may be waiting for the lease, whose start no event
 * announces. */
#define BUSY_TICK_MS 5
/* A gap between ticks that means that this process was not running. */
#define PAUSE_NANOS NANOS_PER_SECOND

static void review_drain(struct engine *engine)
{
    if (engine->drained == NULL || engine->leader_commit != NULL) {
        return;
    }
    for (struct live_volume *live = engine->live_volumes; live != NULL; live = live->next) {
        if (!live_volume_is_retired(live) && !live_volume_is_idle(live)) {
            flusher_request(&live->flusher);
            return;
        }
    }
    runtime_fn *drained = engine->drained;
    engine->drained = NULL;
    drained(engine->drained_arg);
}

static void on_wake(void *arg)
{
    struct engine *engine = arg;
    engine->woken = false;
    connections_resume(engine);
    review_drain(engine);
}

static void close_live_volumes(struct engine *engine, bool only_failed)
{
    struct error why;
    error_format(&why, ERROR_NOT_LEADER, "this node is not serving the volume");
    struct live_volume *live = NULL;
    struct live_volume *next = NULL;
    DL_FOREACH_SAFE(engine->live_volumes, live, next) {
        if (live_volume_is_retired(live) || !only_failed) {
            volume_lifecycle_close(live, &why);
        }
    }
}

static void on_tick(void *arg)
{
    struct engine *engine = arg;
    int64_t now = runtime_now(engine->runtime);
    int64_t gap = now - engine->ticked_at;
    engine->ticked_at = now;
    bool leased = engine_is_leased(engine);
    bool unleased_leader = engine->leading && !leased;
    timer_start(engine->tick, unleased_leader && engine->waiting != NULL ? BUSY_TICK_MS : TICK_MS);

    close_live_volumes(engine, true);
    for (struct live_volume *live = engine->live_volumes; live != NULL; live = live->next) {
        if (leased && gap < PAUSE_NANOS) {
            volume_lifecycle_tick(live, now);
        } else {
            volume_lifecycle_discount_pause(live, gap, now);
        }
    }
    if (leased && !engine->draining) {
        restarts_tick(engine, now, volume_lifecycle_open);
        catalogue_tick(engine);
    }
    if (leased) {
        greeting_announce_members(engine);
    }
    views_tick(engine, now);
    connections_tick(engine, now);
    if (engine->waiting != NULL || engine->drained != NULL) {
        engine_wake(engine);
    }
}

struct engine *engine_new(struct runtime *runtime, struct store *store, struct engine_env *env,
                          const struct engine_settings *settings)
{
    struct engine *engine = NEW(struct engine);
    engine->runtime = runtime;
    engine->store = store;
    engine->env = env;
    engine->settings = *settings;
    engine->tick = timer_new(runtime, on_tick, engine);
    engine->wake = timer_new(runtime, on_wake, engine);
    engine->ticked_at = runtime_now(runtime);
    timer_start(engine->tick, TICK_MS);
    engine_add_commands(engine, catalogue_commands, NULL);
    return engine;
}

void engine_stop(struct engine *engine)
{
    engine->drained = NULL;
    engine_follow(engine);
    while (engine->connections != NULL) {
        connection_close(engine->connections);
    }
}

void engine_free(struct engine *engine)
{
    engine_stop(engine);
    for (size_t i = 0; i < ENGINE_READERS; i++) {
        if (engine->readers[i] != NULL) {
            worker_free(engine->readers[i]);
        }
    }
    if (engine->worker != NULL) {
        worker_free(engine->worker);
    }
    views_clear(engine);
    timer_free(engine->tick);
    timer_free(engine->wake);
    free(engine->tables);
    free(engine);
}

void engine_accept(struct engine *engine, struct link *link)
{
    dispatch_accept(engine, link);
}

void engine_resume(struct engine *engine)
{
    engine_wake(engine);
}

void engine_review_keys(struct engine *engine)
{
    dispatch_review_keys(engine);
}

void engine_lead(struct engine *engine, uint64_t term)
{
    engine_follow(engine);
    engine->leading = true;
    engine->term = term;
    engine->ticked_at = runtime_now(engine->runtime);
    catalogue_open(engine);
    engine_tick_soon(engine);
}

void engine_follow(struct engine *engine)
{
    runtime_fn *drained = engine->drained;
    engine->drained = NULL;
    engine->draining = false;
    if (engine->leading) {
        engine->leading = false;
        close_live_volumes(engine, false);
        connections_dismiss(engine);
        restarts_cancel(engine);
        calls_abandon_commit(engine);
        catalogue_close(engine);
    }
    if (drained != NULL) {
        drained(engine->drained_arg);
    }
}

void engine_drain(struct engine *engine, runtime_fn *done, void *arg)
{
    engine->draining = engine->leading;
    engine->drained = done;
    engine->drained_arg = arg;
    for (struct live_volume *live = engine->live_volumes; live != NULL; live = live->next) {
        if (!live_volume_is_retired(live)) {
            flusher_request(&live->flusher);
        }
    }
    review_drain(engine);
}

void engine_set_unreadable(struct engine *engine, bool unreadable)
{
    engine->unreadable = unreadable;
    views_clear(engine);
}

struct engine_stats engine_stats(const struct engine *engine)
{
    struct engine_stats stats = engine->stats;
    for (const struct connection *at = engine->connections; at != NULL; at = at->next) {
        stats.connections++;
        stats.sessions += at->session != NULL;
    }
    stats.dirty_bytes = live_volumes_dirty_bytes(engine);
    stats.unstored_bytes = live_volumes_unstored_bytes(engine);
    return stats;
}
