/* Sessions: clients' sessions, as the leader of a volume keeps them.
 *
 * A session must be registered (have its reply cache committed as SESSION_RECORD_PRESENT) before it
 * changes, holds or locks anything, so that the next leader waits for it. A session that falls
 * silent first becomes absent, then expires, and a day later is forgotten. Until then it can come
 * back, fenced from what others have changed or locked since. */
#pragma once

#include "base/counter_map.h"
#include "net/protocol.h"
#include "node/engine/sessions/reply_cache.h"

struct live_volume;
struct connection;

struct server_session {
    uint64_t id;
    struct live_volume *live;
    struct connection *connection; /* or NULL */
    uint64_t attempt;
    int64_t heard_at;

    struct reply_cache replies;
    uint64_t last_success; /* the last change that needs a commit */
    uint64_t frozen;       /* the last change in the commit under way */
    uint64_t committed;
    bool dirty;            /* the reply cache needs storing */
    bool recorded;         /* the store has a reply cache, or is about to */
    bool known;            /* the store has had one since before the commit under way */
    uint64_t registration; /* the flusher's commit number that registers it, or 0 */
    bool leaving;          /* the next commit deletes the reply cache */

    bool awaited;         /* the grace period lasts until it has replayed */
    bool busy;            /* a command with OP_ONCE is running */
    uint64_t yield_until; /* a commit number that others wait for; its changes wait too */
    int64_t defers_until; /* see collector_defer() */

    bool claims_known; /* else it may hold any inode */
    struct counter_map holds;
    struct counter_map pins;
    /* It will ask again for the answers to the changes after this one. Any of them may have made a
     * file and held it, which the client could not claim, not knowing its number. */
    uint64_t answered;
    /* While it is away: the strongest mode in which others have locked each inode. */
    struct counter_map locked_since;
    bool fenced; /* `locked_since` is not complete */

    UT_hash_handle hh;
};

/* Reads the reply caches. With `survivors` false their clients are known to be gone. */
int server_sessions_load(struct live_volume *live, bool survivors, struct error *err);
void server_sessions_free(struct live_volume *live);
/* NULL if there is none. */
struct server_session *server_session_find(struct live_volume *live, uint64_t id);

/* Binds the session that `hello` names to the connection, takes its claims, and sends WELCOME. */
int server_session_arrive(struct live_volume *live, struct connection *connection,
                          const struct message *hello, struct error *err);
/* It has replayed all that it had. */
void server_session_ready(struct server_session *session);
/* Its connection has closed. May free it. */
void server_session_detach(struct server_session *session);
/* Ends the session, and returns the commit number of the commit that says so. */
uint64_t server_session_leave(struct server_session *session);

/* Whether it is registered; if not, starts the commit that will. */
bool server_session_register(struct server_session *session);
/* Notes the answer to a change. */
void server_session_record(struct server_session *session, const struct cached_reply *reply);

/* Moves silent sessions on. */
void server_sessions_tick(struct live_volume *live, int64_t now);
/* Those that are still away become absent. */
void server_sessions_end_grace(struct live_volume *live);
bool server_sessions_awaited(const struct live_volume *live);
bool server_sessions_dirty(const struct live_volume *live);

/* Tells the sessions that are away of a lock that another has taken. */
void server_sessions_note_lock(struct live_volume *live, const struct op_lock *lock);
/* Whether a late session's replay must leave the inode alone. */
bool server_session_is_fenced(const struct server_session *session, uint64_t ino);

/* Whether some session holds the inode, or may. */
bool server_sessions_hold(const struct live_volume *live, uint64_t ino);

/* Packs the dirty reply caches for a commit. */
void server_sessions_freeze(struct live_volume *live, struct packer *packer);
/* That commit is durable. */
void server_sessions_settle(struct live_volume *live);
