/* The client protocol: the messages of a CHANNEL_CLIENT link, one to a frame.
 *
 * A client asks nodes WHO leads, and says HELLO to the one that does. After WELCOME it replays its
 * uncommitted changes, says READY, and goes on with new requests. A link whose HELLO names no
 * session reads the past, at any node. */
#pragma once

#include "fs/tree/tree.h"
#include "net/link.h"

#define PROTOCOL_VERSION 1

/* What a client may have sent and not had answered. A node allows for this and no more. */
#define PROTOCOL_WINDOW_CHANGES 256
#define PROTOCOL_WINDOW_REQUESTS 16384
#define PROTOCOL_WINDOW_BYTES ((size_t)8 << 20)

/* What one session may hold, so that its claims fit one HELLO. */
#define PROTOCOL_MAX_HOLDS 262144
#define PROTOCOL_MAX_LOCKS 65536
#define PROTOCOL_MAX_PINS 4096

enum message_kind {
    /* From the client. */
    MESSAGE_WHO = 1,
    /* session, attempt, answered, volume, key, uuid (if it has been there before), MESSAGE_WATCH,
     * and the claims: holds and pins (pairs of varints: an inode or a time, and a count) and locks
     */
    MESSAGE_HELLO = 2,
    MESSAGE_READY = 3,
    MESSAGE_REQUEST = 4, /* id, op; for a change: sequence, answered, MESSAGE_REPLAY, outcome */
    MESSAGE_CANCEL = 5,  /* id: stop waiting for a lock */
    MESSAGE_PING = 6,
    MESSAGE_BYE = 7, /* id: ends the session; answered like a request */

    /* From the node. */
    MESSAGE_MEMBERS = 16, /* answers WHO: MESSAGE_LEADING, term, list (addresses, as slices) */
    /* uuid, sequence (the last change that the leader has), committed, MESSAGE_KNOWN, list (the
     * inodes whose locks are lost, as varints) */
    MESSAGE_WELCOME = 17,
    MESSAGE_REFUSED = 18,   /* result: why the node is closing the link */
    MESSAGE_REPLY = 19,     /* id, result, committed, MESSAGE_KNOWN; for a change, outcome */
    MESSAGE_COMMITTED = 20, /* committed, list (notices). It also answers PING. */
};

enum message_flags {
    MESSAGE_WATCH = 1 << 0,
    MESSAGE_REPLAY = 1 << 1,
    MESSAGE_LEADING = 1 << 2,
    MESSAGE_KNOWN = 1 << 3,            /* the volume has a record of the session */
    MESSAGE_DROPS_PRIVILEGES = 1 << 4, /* in WELCOME: the leader knows the OP_DROP_* flags */
    MESSAGE_STALLED = 1 << 6, /* in any message of a leader: its commits make no progress */
};

/* Each kind uses the fields that it lists. Those that are zero or empty take no room. */
struct message {
    enum message_kind kind;
    uint32_t flags;
    uint64_t id;
    uint64_t term;
    uint64_t session;
    uint64_t attempt;   /* rises with each HELLO, so that a delayed one cannot take the session */
    uint64_t sequence;  /* rises with each change */
    uint64_t answered;  /* the client has the answer to every change up to this one */
    uint64_t committed; /* the session's changes up to this one are durable */
    struct outcome outcome;
    struct op op;
    struct op_result result;
    struct slice volume;
    struct slice key;
    struct slice uuid;
    struct slice holds;
    struct slice pins;
    struct slice locks;
    struct slice list;
};

/* Appends the frame, up to the bulk data that ends it, which it returns. */
struct slice message_encode(struct buffer *out, const struct message *message);
/* Returns the size of the frame. */
size_t message_send(struct link *link, const struct message *message);
/* `message` points into `frame`. */
int message_decode(struct slice frame, struct message *message, struct error *err);
