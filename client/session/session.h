/* A client's session with one volume: finds the leader, keeps each change until it is committed,
 * and replays changes, holds, locks and pins after a failover, so that its user sees only a pause.
 *
 * Requests about the present take effect in the order submitted. Views and OP_ANY_NODE go to the
 * node that was named first. Everything happens on the loop's thread, and no callback runs inside
 * a call made here, except as session_free() says. */
#pragma once

#include "base/runtime.h"
#include "fs/tree/op.h"
#include "net/link.h"
#include "store/objects.h"

struct session_settings {
    const char *const *addresses; /* copied; any one live node is enough */
    size_t address_count;         /* 0 for a network that has only one place to go */
    const char *volume;           /* copied; "" for commands about the cluster alone */
    /* How long requests wait with no leader before they fail with ETIMEDOUT; 0 for ever. If no
     * node has ever answered they fail as soon as all have refused, with the cause. */
    uint64_t timeout_ms;
    /* Requests wait for the timeout even then, unless the nodes reject the key or the release. */
    bool awaits_nodes;
};

#define SESSION_DEFAULT_TIMEOUT_MS 60000

struct session;
struct session_request;

/* The runtime and the network outlive it. It connects when it first needs to. */
struct session *session_new(struct runtime *runtime, struct network *network,
                            const struct session_settings *settings);
/* For a session with a local store or a disk. While the code of `failure` is not 0, requests fail
 * with it rather than wait for a leader. It outlives the session. */
void session_set_store_failure(struct session *session, const struct error *failure);
/* Gives the key of an encrypted volume, which the command `volume.info` has wrapped. Call it with
 * no request pending. */
void session_set_key(struct session *session, const uint8_t key[VOLUME_KEY_SIZE]);
/* Commits everything, ends the session at the leader and calls `done` once. It fails if any change
 * was lost or could not be committed in time. Only session_free() may follow. */
void session_close(struct session *session, void (*done)(void *arg, const struct error *failure),
                   void *arg);
/* Fails pending requests with ECANCELED before it returns. Not allowed inside a callback. */
void session_free(struct session *session);

/* The result is valid only during the call. */
typedef void session_done_fn(void *arg, const struct op_result *result);

/* Copies `op` and all that it points to, and calls `done` exactly once. The handle is valid until
 * then. OP_SYNC fails with EIO, once, if a change of the session has been lost since the last. */
struct session_request *session_submit(struct session *session, const struct op *op,
                                       session_done_fn *done, void *arg);
/* Asks for `done` to be called soon, with EINTR. A request that a leader is about to answer, or
 * that a brief failover delays, is left alone; a lock that is being waited for is either granted or
 * not taken. With no leader, a change that was already sent may still take effect later. */
void session_interrupt(struct session *session, struct session_request *request);

/* Writes behind: gathers neighbouring writes, and sends them before any later request, or within
 * a few milliseconds. `data` is copied, and has at most OP_DATA_MAX bytes. */
void session_write(struct session *session, uint64_t ino, uint64_t offset, struct slice data);
/* The same, for an OP_WRITE with flags other than OP_APPEND. */
void session_write_op(struct session *session, const struct op *op);
/* Calls `done` when the leader has answered every change submitted so far: with the attributes
 * that the last write to `ino` gave (`ino` 0 if there are none to give), or with the inode's error,
 * which it clears. It costs no request of its own. */
struct session_request *session_flush(struct session *session, uint64_t ino, session_done_fn *done,
                                      void *arg);
/* The inode's error, or 0: why a write behind failed, or EIO after a lost replay. It stays until
 * session_flush() reports it. After a lost lock it is EIO, and changes to the inode fail, until its
 * last hold is released. */
int session_error(const struct session *session, uint64_t ino);

/* Whether the session holds so many uncommitted bytes that writers must wait. */
bool session_congested(const struct session *session);
/* Calls `done` when it no longer is; or with ETIMEDOUT or EINTR, like a request. */
struct session_request *session_await_room(struct session *session, session_done_fn *done,
                                           void *arg);

/* Whether the last leader carries out the OP_DROP_* flags. */
bool session_leader_drops_privileges(const struct session *session);
/* For how many nanoseconds the session has had no sign of a working leader. */
int64_t session_outage(const struct session *session);

/* Ends one hold that OP_OPEN or OP_CREATE took with OP_HOLD. */
void session_release(struct session *session, uint64_t ino);

/* Hears of what others have changed, once it is committed; and of inode 0 after each reconnection
 * and each job that rewrites the tree. */
typedef void session_notice_fn(void *arg, const struct op_notice *notice);
/* Call it with no request pending. */
void session_watch(struct session *session, session_notice_fn *notify, void *arg);

/* Bytes of frames since the session began. */
struct session_traffic {
    uint64_t sent;
    uint64_t received;
};

struct session_traffic session_traffic(const struct session *session);
