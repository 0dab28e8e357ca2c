#include "node/engine/engine.h"

#include <unistd.h>
#include <utlist.h>

#include "base/memory.h"
#include "node/engine/serving/calls.h"
#include "node/engine/serving/catalogue.h"
#include "node/engine/serving/views.h"
#include "node/engine/transport/connection.h"
#include "node/engine/volume/live_volume.h"
#include "node/engine/volume/restart.h"

#define TICK_MS 50
/* While requests wait, as they may for the lease, which no event announces. */
#define BUSY_TICK_MS 5
/* A gap between ticks that means that this process was not running. */
#define PAUSE_NANOS NANOS_PER_SECOND

struct engine_settings engine_default_settings(void)
{
    return (struct engine_settings){
        .flush_interval_ms = 1000,
        .flush_bytes = 8 * MIB,
        .grace_ms = 2000,
        .lock_timeout_ms = 10000,
        .session_timeout_ms = 60000,
        .cache_bytes = 24 * MIB,
        .root_uid = geteuid(),
        .root_gid = getegid(),
    };
}

bool engine_is_leased(struct engine *engine)
{
    return engine->leading && !engine->unreadable && engine->env->ops->leased(engine->env);
}

static void review_drain(struct engine *engine)
{
    if (engine->drained == NULL || engine->leader_commit != NULL) {
        return;
    }
    for (struct live_volume *live = engine->live_volumes; live != NULL; live = live->next) {
        if (!live->failed && !flusher_idle(live)) {
            flusher_request(live);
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

void engine_wake(struct engine *engine)
{
    engine->woken = true;
    timer_start(engine->wake, 0);
}

void engine_tick_soon(struct engine *engine)
{
    timer_start(engine->tick, 0);
}

static void close_live_volumes(struct engine *engine, bool only_failed)
{
    struct error why;
    error_format(&why, ERROR_NOT_LEADER, "this node is not serving the volume");
    struct live_volume *live = NULL;
    struct live_volume *next = NULL;
    DL_FOREACH_SAFE(engine->live_volumes, live, next) {
        if (live->failed || !only_failed) {
            live_volume_close(live, &why);
        }
    }
}

/* Clients cannot be blamed for the time in which the leader could not hear or serve them. */
static void forgive(struct live_volume *live, int64_t nanos, int64_t now)
{
    live->opened_at += nanos;
    live->grace_ends_at += nanos;
    for (struct server_session *session = live->sessions; session != NULL;
         session = session->hh.next) {
        session->heard_at = MIN(session->heard_at + nanos, now);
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
    timer_start(engine->tick, unleased_leader && engine->stalled != NULL ? BUSY_TICK_MS : TICK_MS);

    close_live_volumes(engine, true);
    for (struct live_volume *live = engine->live_volumes; live != NULL; live = live->next) {
        if (leased && gap < PAUSE_NANOS) {
            live_volume_tick(live, now);
        } else {
            forgive(live, gap, now);
        }
    }
    if (leased && !engine->draining) {
        restarts_tick(engine, now);
        catalogue_tick(engine);
    }
    views_tick(engine, now);
    connections_tick(engine, now);
    if (engine->stalled != NULL || engine->drained != NULL) {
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
    commands_register(engine);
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
        if (!live->failed) {
            flusher_request(live);
        }
    }
    review_drain(engine);
}

void engine_set_unreadable(struct engine *engine, bool unreadable)
{
    engine->unreadable = unreadable;
    views_clear(engine);
}

static struct volume *find_open_volume(const struct engine *engine, uint32_t id, bool locked)
{
    const struct live_volume *live = live_volume_find(engine, id);
    if (live != NULL && live->volume->locked == locked) {
        return live->volume;
    }
    for (const struct connection *at = engine->connections; at != NULL; at = at->next) {
        if (at->volume != NULL && at->volume->id == id && at->volume->locked == locked) {
            return at->volume;
        }
    }
    return NULL;
}

int engine_open_volume(struct engine *engine, const struct volume_settings *settings,
                       const uint8_t *key, struct volume **volume, struct error *err)
{
    /* Opening checks the key, so it comes first even if another's volume is then used. */
    int code = volume_open(engine->store, settings, settings->format.encrypted ? key : NULL,
                           engine->settings.cache_bytes, volume, err);
    struct volume *shared =
        code == 0 ? find_open_volume(engine, settings->id, (*volume)->locked) : NULL;
    if (shared != NULL && shared != *volume) {
        volume_unref(*volume);
        *volume = volume_ref(shared);
    }
    return code;
}

size_t engine_dirty_bytes(const struct engine *engine)
{
    size_t bytes = 0;
    for (const struct live_volume *live = engine->live_volumes; live != NULL; live = live->next) {
        if (live->tree != NULL) {
            struct tree_stats stats = tree_stats(live->tree);
            bytes += stats.active_bytes + stats.frozen_bytes;
        }
    }
    return bytes;
}

struct engine_stats engine_stats(const struct engine *engine)
{
    struct engine_stats stats = engine->stats;
    for (const struct connection *at = engine->connections; at != NULL; at = at->next) {
        stats.connections++;
        stats.sessions += at->session != NULL;
    }
    stats.dirty_bytes = engine_dirty_bytes(engine);
    return stats;
}

int engine_refer_damage(const struct engine *engine, int code)
{
    bool refer =
        code == ERROR_DAMAGED && engine->env->replicated && store_needs_copy(engine->store);
    return refer ? ERROR_NOT_LEADER : code;
}
