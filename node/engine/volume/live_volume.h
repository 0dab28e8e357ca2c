/* A live volume: the present of one volume, as its leader holds it for one term. It begins with a
 * grace period, in which known sessions replay and reclaim and no new work is admitted. */
#pragma once

#include "node/engine/flush/flusher.h"
#include "node/engine/sessions/locks.h"
#include "node/engine/sessions/server_session.h"
#include "node/engine/state/engine_state.h"
#include "node/engine/volume/pruner.h"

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
    struct server_session *sessions;
    struct locks locks;
    struct request *lock_waiters;
    /* No lock is granted before this commit, which says that a session is absent. Else the next
     * leader could give that session back a lock that another has taken. */
    uint64_t absence_commit;
    struct pruner pruner;
    struct collector *collector;

    bool in_grace;
    int64_t grace_ends_at;
    int64_t opened_at;

    /* See live_volume_retire(). */
    bool failed;

    struct live_volume *prev;
    struct live_volume *next;
};

/* Adds it to the engine. With `survivors` false the sessions in the store are known to be gone. */
int live_volume_open(struct engine *engine, const struct volume_settings *settings, bool survivors,
                     struct error *err);
/* Sends its clients away with `why`, and drops whatever is uncommitted. Not allowed inside a
 * callback of its flusher. */
void live_volume_close(struct live_volume *live, const struct error *why);
/* NULL if there is none, or if it has failed. */
struct live_volume *live_volume_find(const struct engine *engine, uint32_t volume);

/* Gives a locked one a volume that has the key. */
int live_volume_unlock(struct live_volume *live, struct volume *volume, struct error *err);

/* Called a few times a second while the leader has its lease. */
void live_volume_tick(struct live_volume *live, int64_t now);
/* Ends the grace period if nobody is awaited any more. */
void live_volume_review_grace(struct live_volume *live);

/* A time for a commit: the environment's, unless that would go backwards. */
int64_t live_volume_take_time(struct live_volume *live);
/* A job has published `head`, with nothing uncommitted. */
void live_volume_replace_head(struct live_volume *live, const struct head *head);
bool live_volume_has_orphans(const struct live_volume *live);
void live_volume_encode_grant(struct buffer *out, uint64_t granted);

/* Stops it serving and committing; the engine closes it at its next tick. */
void live_volume_retire(struct live_volume *live);

enum live_volume_fault {
    LIVE_FAULT_PACKING, /* nothing took effect */
    LIVE_FAULT_LOG,     /* the outcome is unknown */
};

/* See node/engine/flush/flusher.h. `culprit` is the inode that could not be packed, or 0 for all.
 */
void live_volume_fail(struct live_volume *live, enum live_volume_fault fault, uint64_t culprit,
                      const struct error *why);
