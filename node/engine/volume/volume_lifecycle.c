#include "node/engine/volume/volume_lifecycle.h"

#include <utlist.h>

#include "node/engine/sessions/session_lifecycle.h"
#include "node/engine/sessions/session_records.h"
#include "node/engine/volume/collector.h"
#include "node/engine/volume/commits.h"
#include "node/engine/volume/inode_grant.h"
#include "node/engine/volume/jobs.h"
#include "node/engine/volume/pruner.h"
#include "node/engine/volume/restart.h"

/* A session that is back in time gets this many grace periods in all to finish replaying. */
#define REPLAY_GRACE_PERIODS 4

static size_t active_bytes(struct flusher *flusher)
{
    return live_volume_active_bytes(live_volume_of_flusher(flusher));
}

static void on_log_failed(struct flusher *flusher, const struct error *why)
{
    restart_begin(live_volume_of_flusher(flusher), FLUSH_FAULT_LOG, 0, why);
}

static const struct flusher_events flusher_events = {
    .active_bytes = active_bytes,
    .start_commit = commits_start,
    .start_step = jobs_step,
    .log_failed = on_log_failed,
};

static bool has_orphans(const struct session_table *table)
{
    return live_volume_has_orphans(CONTAINER_OF(table, struct live_volume, sessions));
}

static void live_volume_free(struct live_volume *live)
{
    flusher_close(&live->flusher);
    jobs_fail_all(live);
    collector_free(live->collector);
    session_records_free(&live->sessions);
    tree_free(live->tree);
    head_clear(&live->head);
    volume_unref(live->volume);
    free(live);
}

static int load(struct live_volume *live, bool clients_may_return, struct error *err)
{
    int code = live_volumes_share(live->engine, &live->settings, NULL, &live->volume, err);
    if (code == 0) {
        code = head_load(live->volume, &live->head, err);
    }
    if (code == 0) {
        code = inode_grant_load(live, err);
    }
    if (code == 0) {
        code = session_records_load(&live->sessions, clients_may_return, err);
    }
    return code == 0 && !live->volume->locked ? live_volume_open_tree(live, err) : code;
}

int volume_lifecycle_open(struct engine *engine, const struct volume_settings *settings,
                          bool clients_may_return, struct error *err)
{
    struct live_volume *live = NEW(struct live_volume);
    live->engine = engine;
    live->settings = *settings;
    flusher_init(&live->flusher, engine, &flusher_events);
    live->sessions = (struct session_table){
        .engine = engine,
        .settings = &live->settings,
        .flusher = &live->flusher,
        .has_orphans = has_orphans,
    };
    int code = load(live, clients_may_return, err);
    if (code != 0) {
        error_prefix(err, "cannot open volume %s", settings->name);
        live_volume_free(live);
        return code;
    }
    live->last_time = live->head.time;
    live->opened_at = runtime_now(engine->runtime);
    live->in_grace = session_lifecycle_awaited(&live->sessions);
    live->grace_ends_at = live->opened_at + (int64_t)engine->settings.grace_ms * NANOS_PER_MS;
    live->collector = collector_new(live);
    pruner_init(live);
    DL_APPEND(engine->live_volumes, live);
    return 0;
}

void volume_lifecycle_close(struct live_volume *live, const struct error *why)
{
    struct engine *engine = live->engine;
    flusher_stop(&live->flusher);
    struct connection *connection = NULL;
    struct connection *next = NULL;
    DL_FOREACH_SAFE(engine->connections, connection, next) {
        if (connection->session != NULL && connection->session->table == &live->sessions) {
            connection_refuse(connection, why);
        }
    }
    DL_DELETE(engine->live_volumes, live);
    live_volume_free(live);
}

/* Forgets the key once no client has the volume open and nothing is left to commit. */
static void lock_if_unused(struct live_volume *live)
{
    if (!live->settings.format.encrypted || live->tree == NULL || !live_volume_is_idle(live)) {
        return;
    }
    SESSION_TABLE_FOREACH(&live->sessions, session) {
        if (session->connection != NULL && !session->connection->volume->locked) {
            return;
        }
    }
    struct volume *locked = NULL;
    if (live_volumes_share(live->engine, &live->settings, NULL, &locked, NULL) == 0) {
        tree_free(live->tree);
        live->tree = NULL;
        volume_unref(live->volume);
        live->volume = locked;
    }
}

static void end_grace(struct live_volume *live)
{
    live->in_grace = false;
    if (live_volume_has_orphans(live)) {
        flusher_note_change(&live->flusher);
    }
    flusher_wake(&live->flusher);
    engine_wake(live->engine);
}

void volume_lifecycle_review_grace(struct live_volume *live)
{
    if (live->in_grace && !session_lifecycle_awaited(&live->sessions)) {
        end_grace(live);
    }
}

void volume_lifecycle_tick(struct live_volume *live, int64_t now)
{
    if (!live->in_grace || now >= live->grace_ends_at) {
        session_lifecycle_end_grace(&live->sessions);
        int64_t period = live->grace_ends_at - live->opened_at;
        bool overdue = now >= live->opened_at + REPLAY_GRACE_PERIODS * period;
        if (live->in_grace && (overdue || !session_lifecycle_awaited(&live->sessions))) {
            end_grace(live);
        }
    }
    session_lifecycle_tick(&live->sessions, now);
    pruner_tick(live, now);
    collector_tick(live->collector, now);
    lock_if_unused(live);
}

void volume_lifecycle_discount_pause(struct live_volume *live, int64_t nanos, int64_t now)
{
    live->opened_at += nanos;
    live->grace_ends_at += nanos;
    session_lifecycle_discount_pause(&live->sessions, nanos, now);
}
