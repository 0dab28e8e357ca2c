#include "node/engine/volume/live_volume.h"

#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "fs/format/records.h"
#include "node/engine/flush/flush.h"
#include "node/engine/transport/connection.h"
#include "node/engine/volume/collector.h"
#include "node/engine/volume/restart.h"

#define GRANT_VERSION 1
/* A session that is back in time gets this many grace periods in all to finish replaying. */
#define REPLAY_GRACE_PERIODS 4

void live_volume_encode_grant(struct buffer *out, uint64_t granted)
{
    buffer_put_u8(out, GRANT_VERSION);
    buffer_put_u64(out, granted);
}

/* An earlier leader may have handed out any number below its grant, to a change that is yet to be
 * replayed. */
static int skip_granted(struct live_volume *live, struct error *err)
{
    struct buffer value = {0};
    struct record_key key = record_key(live->settings.id, RECORD_GRANT);
    int code = store_get_record(live->engine->store, record_key_slice(&key), &value, err);
    live->next_ino = live->head.next_ino;
    if (code == 0) {
        struct cursor cursor = cursor_of(buffer_slice(&value));
        uint8_t version = cursor_u8(&cursor);
        uint64_t granted = cursor_u64(&cursor);
        live->next_ino = MAX(live->next_ino, granted);
        if (version != GRANT_VERSION || !cursor_finished(&cursor)) {
            code = error_set(err, ERROR_FORMAT,
                             "its inode grant has format %u, which this release does not know",
                             version);
        }
    }
    buffer_free(&value);
    live->granted = live->engine->env->replicated ? live->next_ino : UINT64_MAX;
    return code == ENOENT ? 0 : code;
}

static int open_tree(struct live_volume *live, struct error *err)
{
    tree_free(live->tree);
    live->tree = tree_new(live->volume, &live->head, live->engine->settings.cache_bytes);
    int code = tree_load_orphans(live->tree, err);
    if (code == 0 && live_volume_has_orphans(live) && live->engine->env->replicated) {
        flusher_note_change(live);
    }
    return code;
}

static void live_volume_free(struct live_volume *live)
{
    flusher_close(live);
    collector_free(live->collector);
    server_sessions_free(live);
    tree_free(live->tree);
    head_clear(&live->head);
    volume_unref(live->volume);
    free(live);
}

static int load(struct live_volume *live, bool survivors, struct error *err)
{
    int code = engine_open_volume(live->engine, &live->settings, NULL, &live->volume, err);
    if (code == 0) {
        code = head_load(live->volume, &live->head, err);
    }
    if (code == 0) {
        code = skip_granted(live, err);
    }
    if (code == 0) {
        code = server_sessions_load(live, survivors, err);
    }
    return code == 0 && !live->volume->locked ? open_tree(live, err) : code;
}

int live_volume_open(struct engine *engine, const struct volume_settings *settings, bool survivors,
                     struct error *err)
{
    struct live_volume *live = NEW(struct live_volume);
    live->engine = engine;
    live->settings = *settings;
    flusher_init(live);
    int code = load(live, survivors, err);
    if (code != 0) {
        error_prefix(err, "cannot open volume %s", settings->name);
        live_volume_free(live);
        return code;
    }
    live->last_time = live->head.time;
    live->opened_at = runtime_now(engine->runtime);
    live->in_grace = server_sessions_awaited(live);
    live->grace_ends_at = live->opened_at + (int64_t)engine->settings.grace_ms * NANOS_PER_MS;
    live->collector = collector_new(live);
    pruner_init(live);
    DL_APPEND(engine->live_volumes, live);
    return 0;
}

void live_volume_close(struct live_volume *live, const struct error *why)
{
    struct engine *engine = live->engine;
    live->failed = true;
    struct connection *connection = NULL;
    struct connection *next = NULL;
    DL_FOREACH_SAFE(engine->connections, connection, next) {
        if (connection->session != NULL && connection->session->live == live) {
            connection_refuse(connection, why);
        }
    }
    DL_DELETE(engine->live_volumes, live);
    live_volume_free(live);
}

struct live_volume *live_volume_find(const struct engine *engine, uint32_t volume)
{
    struct live_volume *live = engine->live_volumes;
    while (live != NULL && (live->settings.id != volume || live->failed)) {
        live = live->next;
    }
    return live;
}

int live_volume_unlock(struct live_volume *live, struct volume *volume, struct error *err)
{
    volume_unref(live->volume);
    live->volume = volume_ref(volume);
    return open_tree(live, err);
}

/* Forgets the key once no client has the volume open and nothing is left to commit. */
static void lock_if_unused(struct live_volume *live)
{
    if (!live->settings.format.encrypted || live->tree == NULL || !flusher_idle(live)) {
        return;
    }
    for (const struct server_session *session = live->sessions; session != NULL;
         session = session->hh.next) {
        if (session->connection != NULL && !session->connection->volume->locked) {
            return;
        }
    }
    struct volume *locked = NULL;
    if (engine_open_volume(live->engine, &live->settings, NULL, &locked, NULL) == 0) {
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
        flusher_note_change(live);
    }
    flusher_wake(live);
    engine_wake(live->engine);
}

void live_volume_review_grace(struct live_volume *live)
{
    if (live->in_grace && !server_sessions_awaited(live)) {
        end_grace(live);
    }
}

void live_volume_tick(struct live_volume *live, int64_t now)
{
    if (!live->in_grace || now >= live->grace_ends_at) {
        server_sessions_end_grace(live);
        int64_t period = live->grace_ends_at - live->opened_at;
        bool overdue = now >= live->opened_at + REPLAY_GRACE_PERIODS * period;
        if (live->in_grace && (overdue || !server_sessions_awaited(live))) {
            end_grace(live);
        }
    }
    server_sessions_tick(live, now);
    pruner_tick(live, now);
    collector_tick(live->collector, now);
    lock_if_unused(live);
}

int64_t live_volume_take_time(struct live_volume *live)
{
    struct engine_env *env = live->engine->env;
    int64_t wall = env->ops->wall(env);
    live->last_time = MAX(wall, live->last_time + 1);
    return live->last_time;
}

void live_volume_replace_head(struct live_volume *live, const struct head *head)
{
    head_clear(&live->head);
    head_copy(&live->head, head);
    struct error err;
    if (live->tree != NULL && open_tree(live, &err) != 0) {
        log_warning("volume %s: cannot read its unlinked files: %s", live->settings.name,
                    err.message);
    }
    struct buffer anything = {0};
    op_put_notice(&anything, &(struct op_notice){0});
    for (struct server_session *session = live->sessions; session != NULL;
         session = session->hh.next) {
        if (session->connection != NULL && session->connection->watching) {
            connection_notify(session->connection, buffer_slice(&anything));
        }
    }
    buffer_free(&anything);
}

bool live_volume_has_orphans(const struct live_volume *live)
{
    return live->tree != NULL && tree_stats(live->tree).orphans > 0;
}

void live_volume_retire(struct live_volume *live)
{
    live->failed = true;
    if (live->flusher.flush != NULL) {
        flush_abandon(live->flusher.flush);
    }
    engine_tick_soon(live->engine);
}

void live_volume_fail(struct live_volume *live, enum live_volume_fault fault, uint64_t culprit,
                      const struct error *why)
{
    live_volume_retire(live);
    restart_begin(live, fault, culprit, why);
}
