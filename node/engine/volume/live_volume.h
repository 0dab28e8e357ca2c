/* A live volume: the present of one volume, as its leader holds it for one term. This has its
 * state; node/engine/volume/volume_lifecycle.h opens and closes it. */
#pragma once

#include "base/memory.h"
#include "node/engine/flush/flusher.h"
#include "node/engine/sessions/server_session.h"

struct live_volume {
    struct engine *engine;
    struct volume_settings settings;
    struct volume *volume;
    struct head head;
    struct tree *tree; /* NULL while the volume is locked */
    int64_t last_time; /* no commit of this leader is at or before it */

    uint64_t next_ino;
    uint64_t granted; /* the log allows inode numbers below this */
    bool needs_grant;

    struct flusher flusher;
    struct session_table sessions;
    struct job *jobs;
    size_t exclusive_jobs;
    struct collector *collector;
    int64_t policy_due_at; /* when to prune by the retention policy; 0 if none is set, or it is
                              running */
    bool policy_running;
    bool policy_lagged;    /* far behind the clock, at its last run */
    int64_t policy_ran_at; /* or 0 if it has not under this leader */

    bool in_grace;
    int64_t grace_ends_at;
    int64_t opened_at;

    struct live_volume *prev;
    struct live_volume *next;
};

static inline struct live_volume *live_volume_of(const struct server_session *session)
{
    return CONTAINER_OF(session->table, struct live_volume, sessions);
}

static inline struct live_volume *live_volume_of_flusher(struct flusher *flusher)
{
    return CONTAINER_OF(flusher, struct live_volume, flusher);
}

/* NULL if there is none, or if it is retired. */
struct live_volume *live_volume_find(const struct engine *engine, uint32_t volume);
/* As volume_open(), but shares the volume, and so its cache, with whoever has it open. */
int live_volumes_share(struct engine *engine, const struct volume_settings *settings,
                       const uint8_t *key, struct volume **volume, struct error *err);
/* The memory that all live trees' uncommitted changes take. */
size_t live_volumes_dirty_bytes(const struct engine *engine);
/* The same, less what the commits under way have already put in the store. */
size_t live_volumes_unstored_bytes(const struct engine *engine);
/* Whether the disks have room for new data. */
bool live_volumes_have_room(struct engine *engine);

/* Replaces the tree by one that is read from the head. */
int live_volume_open_tree(struct live_volume *live, struct error *err);
/* Gives a locked one a volume that has the key. */
int live_volume_unlock(struct live_volume *live, struct volume *volume, struct error *err);
/* A time for a commit: the clock's reading, which goes in `wall`, unless that would go backwards.
 */
int64_t live_volume_take_time(struct live_volume *live, int64_t *wall);
/* A job has published or retimed `head`, with nothing uncommitted. */
void live_volume_replace_head(struct live_volume *live, const struct head *head);

bool live_volume_has_orphans(const struct live_volume *live);
/* The memory that changes take which no commit has frozen yet. */
size_t live_volume_active_bytes(const struct live_volume *live);
/* Whether no flush is under way and no change is uncommitted. */
bool live_volume_is_idle(const struct live_volume *live);

/* Stops it serving and committing; the engine closes it at its next tick. */
void live_volume_retire(struct live_volume *live);
bool live_volume_is_retired(const struct live_volume *live);
