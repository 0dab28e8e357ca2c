#include "node/engine/volume/live_volume.h"

#include <assert.h>

#include "base/log.h"
#include "fs/history/setbacks.h"
#include "node/engine/sessions/session_records.h"
#include "node/engine/state/space.h"

struct live_volume *live_volume_find(const struct engine *engine, uint32_t volume)
{
    struct live_volume *live = engine->live_volumes;
    while (live != NULL && (live->settings.id != volume || live_volume_is_retired(live))) {
        live = live->next;
    }
    return live;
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

int live_volumes_share(struct engine *engine, const struct volume_settings *settings,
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

size_t live_volumes_dirty_bytes(const struct engine *engine)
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

size_t live_volumes_unstored_bytes(const struct engine *engine)
{
    size_t bytes = 0;
    for (const struct live_volume *live = engine->live_volumes; live != NULL; live = live->next) {
        if (live->tree != NULL) {
            struct tree_stats stats = tree_stats(live->tree);
            size_t stored = flusher_applied_bytes(&live->flusher);
            bytes += stats.active_bytes + stats.frozen_bytes - MIN(stats.frozen_bytes, stored);
        }
    }
    return bytes;
}

bool live_volumes_have_room(struct engine *engine)
{
    return space_admits(engine, SPACE_FOR_DATA, live_volumes_unstored_bytes(engine));
}

int live_volume_open_tree(struct live_volume *live, struct error *err)
{
    tree_free(live->tree);
    live->tree = tree_new(live->volume, &live->head, live->engine->settings.cache_bytes);
    int code = tree_load_orphans(live->tree, err);
    if (code == 0 && live_volume_has_orphans(live) && live->engine->env->replicated) {
        flusher_note_change(&live->flusher);
    }
    return code;
}

int live_volume_unlock(struct live_volume *live, struct volume *volume, struct error *err)
{
    volume_unref(live->volume);
    live->volume = volume_ref(volume);
    return live_volume_open_tree(live, err);
}

int64_t live_volume_take_time(struct live_volume *live, int64_t *wall)
{
    struct engine_env *env = live->engine->env;
    *wall = env->ops->wall(env);
    /* Ignore `last_time` if a wrong clock put it in the future. A step that published nothing must
     * not push later commits there. */
    int64_t last = setbacks_is_ahead(live->last_time, *wall) ? live->head.time : live->last_time;
    live->last_time = MAX(*wall, MAX(last, live->head.time) + 1);
    return live->last_time;
}

void live_volume_replace_head(struct live_volume *live, const struct head *head)
{
    assert(live_volume_active_bytes(live) == 0);
    assert(head->version == live->head.version + (head->time > live->head.time));
    head_clear(&live->head);
    head_copy(&live->head, head);
    struct error err;
    if (live->tree != NULL && live_volume_open_tree(live, &err) != 0) {
        log_warning("volume %s: cannot read its unlinked files: %s", live->settings.name,
                    err.message);
    }
    struct buffer anything = {0};
    op_put_notice(&anything, &(struct op_notice){0});
    SESSION_TABLE_FOREACH(&live->sessions, session) {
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

size_t live_volume_active_bytes(const struct live_volume *live)
{
    return live->tree != NULL ? tree_stats(live->tree).active_bytes : 0;
}

bool live_volume_is_idle(const struct live_volume *live)
{
    return !flusher_is_busy(&live->flusher) && live_volume_active_bytes(live) == 0 &&
           !session_records_dirty(&live->sessions);
}

void live_volume_retire(struct live_volume *live)
{
    flusher_stop(&live->flusher);
    engine_tick_soon(live->engine);
}

bool live_volume_is_retired(const struct live_volume *live)
{
    return flusher_is_stopped(&live->flusher);
}
