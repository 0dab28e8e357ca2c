/* A live volume: the present of one volume, as its leader holds it for one term. It begins with a
 * grace period, in which known sessions replay and reclaim and no new work is admitted. */
#pragma once

#include "node/engine/engine_state.h"
#include "node/engine/flusher.h"
#include "node/engine/locks.h"
#include "node/engine/pruner.h"
#include "node/engine/server_session.h"

struct live {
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
    uint64_t absence_ticket;
    struct pruner pruner;
    struct collector *collector;

    bool in_grace;
    int64_t grace_ends_at;
    int64_t opened_at;

    /* See live_retire(). */
    bool failed;

    struct live *prev;
    struct live *next;
};

/* Adds it to the engine. With `survivors` false the sessions in the store are known to be gone. */
int live_open(struct engine *engine, const struct volume_settings *settings, bool survivors,
              struct error *err);
/* Sends its clients away with `why`, and drops whatever is uncommitted. Not allowed inside a
 * callback of its flusher. */
void live_close(struct live *live, const struct error *why);
/* NULL if there is none, or if it has failed. */
struct live *live_find(const struct engine *engine, uint32_t volume);

/* Gives a locked one a volume that has the key. */
int live_unlock(struct live *live, struct volume *volume, struct error *err);

/* Called a few times a second while the leader has its lease. */
void live_tick(struct live *live, int64_t now);
/* Ends the grace period if nobody is awaited any more. */
void live_review_grace(struct live *live);

/* A time for a commit: the host's, unless that would go backwards. */
int64_t live_take_time(struct live *live);
/* A job has published `head`, with nothing uncommitted. */
void live_replace_head(struct live *live, const struct head *head);
bool live_has_orphans(const struct live *live);
void live_encode_grant(struct buffer *out, uint64_t granted);

/* Stops it serving and committing; the engine closes it at its next tick. */
void live_retire(struct live *live);

enum live_fault {
    LIVE_FAULT_PACKING, /* nothing took effect */
    LIVE_FAULT_LOG,     /* the outcome is unknown */
};

/* See node/engine/flusher.h. `culprit` is the inode that could not be packed, or 0 for all. */
void live_fail(struct live *live, enum live_fault fault, uint64_t culprit, const struct error *why);
