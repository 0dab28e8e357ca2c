/* Clients' sessions, as the leader of a volume keeps them. Each is a state machine:
 *
 *   state    meaning                                        next
 *   NEW      Connected, and has only read. Nothing is       ACTIVE when it registers; freed when
 *            stored of it.                                  its link closes
 *   ACTIVE   Registered: a new leader will wait for it.     ABSENT after `grace_ms` with no link
 *   AWAITED  Was ACTIVE under the last leader. The grace    ACTIVE once it has replayed; ABSENT if
 *            period lasts until it is back.                 the period ends and it has no link
 *   ABSENT   Has lost its locks.                            ACTIVE when it registers again; EXPIRED
 *                                                           after `session_timeout_ms` of silence
 *   EXPIRED  Has lost its holds and pins too. Only its      ACTIVE when it registers again; LEAVING
 *            reply cache is left.                           after a day, or to make room
 *   LEAVING  Has ended. The next commit deletes its         freed once that is done and its link
 *            record.                                        has closed
 *
 * BYE leads from any state to LEAVING. A session must be registered, and that must be committed,
 * before it changes, holds or locks anything (but see server_session_register_reader()). One that
 * comes back from ABSENT or EXPIRED is fenced from what others have locked since
 * (node/engine/sessions/claims.h). */
#pragma once

#include "base/counter_map.h"
#include "node/engine/flush/flusher.h"
#include "node/engine/sessions/locks.h"
#include "node/engine/sessions/reply_cache.h"
#include "node/engine/transport/connection.h"

enum server_session_state {
    SERVER_SESSION_NEW,
    SERVER_SESSION_ACTIVE,
    SERVER_SESSION_AWAITED,
    SERVER_SESSION_ABSENT,
    SERVER_SESSION_EXPIRED,
    SERVER_SESSION_LEAVING,
};

/* The sessions of one live volume, and their locks. */
struct session_table {
    struct engine *engine;
    const struct volume_settings *settings;
    struct flusher *flusher;
    /* Whether the volume has unlinked files, which a session's end may free. */
    bool (*has_orphans)(const struct session_table *table);

    struct server_session *by_id;
    struct locks locks;
    struct request *lock_waiters;
    /* No lock is granted before this commit, which records that a session is absent. Otherwise the
     * next leader could give that session back a lock that another has taken. */
    uint64_t absence_commit;
    /* At least the size of the records of the sessions that have changes for the next commit. */
    size_t record_bytes;
};

struct server_session {
    uint64_t id;
    struct session_table *table;
    enum server_session_state state;
    uint64_t registration; /* the commit that registers it; 0 unless it is ACTIVE or AWAITED */
    struct connection *connection; /* or NULL */
    uint64_t attempt;              /* of its last HELLO */
    int64_t heard_at;

    /* Its changes, by sequence number: progress.committed <= frozen <= replies.applied. */
    struct reply_cache replies;
    struct commit_progress progress;
    uint64_t frozen;       /* the last change in the commit under way */
    uint64_t last_success; /* the last change that needs a commit */
    bool dirty;            /* the next commit must store or delete its record */
    bool recorded;         /* the store has its record, or will once the flush under way ends */

    /* What holds its next change back. */
    bool busy;            /* a command with OP_ONCE is running */
    uint64_t yield_until; /* a commit that other sessions wait for */

    /* Its claims. */
    bool claims_known; /* false until it returns to a new leader; it may then hold any inode */
    struct counter_map holds;
    struct counter_map pins;
    /* The client will ask again for the answers to the changes after this one. Any of them may have
     * made a file and held it, which the client could not claim, not knowing its number. */
    uint64_t answered;
    /* While it is away: the strongest mode in which others have locked each inode. */
    struct counter_map locked_since;
    bool fenced;          /* `locked_since` is not complete */
    int64_t defers_until; /* see collector_defer() */

    UT_hash_handle hh;
};

#define SESSION_TABLE_FOREACH(table, session)                                                      \
    for (struct server_session * (session) = (table)->by_id; (session) != NULL;                    \
         (session) = (session)->hh.next)

/* Adds a session to the table, as NEW. */
struct server_session *server_session_new(struct session_table *table, uint64_t id);
/* Removes it from the table, with its claims. */
void server_session_free(struct server_session *session);
/* NULL if there is none. */
struct server_session *server_session_find(const struct session_table *table, uint64_t id);

/* Changes its state. Asserts that the table above allows the step. */
void server_session_enter(struct server_session *session, enum server_session_state state);
/* Asserts the rules that a session keeps between events. */
void server_session_check(const struct server_session *session);

/* Whether its registration is committed. If it has none, starts the commit that makes one. */
bool server_session_register(struct server_session *session);
/* The same before it holds a file or pins a view; but on exhausted disks it is let through, and is
 * registered once there is space. Until then a failover can cost it what it holds. */
bool server_session_register_reader(struct server_session *session);
/* Whether the next commit has changes of it, with which its record must then take effect. */
bool server_session_has_changes(const struct server_session *session);
/* Caches the reply to a change, and has the change committed if it succeeded. */
void server_session_record(struct server_session *session, const struct cached_reply *reply);
/* Caches a reply that a job's last step has already stored. */
void server_session_record_stored(struct server_session *session, const struct cached_reply *reply);
/* Has its record stored within the flush interval. */
void server_session_mark_dirty(struct server_session *session);
/* Releases its holds, pins and locks. The caller then grants locks to those who wait. */
void server_session_drop_claims(struct server_session *session);
