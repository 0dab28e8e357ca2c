/* The messages between the members of a cluster; docs/formats.md describes their bytes. */
#pragma once

#include "raft/consensus.h"
#include "raft/entry.h"

/* The most entries in one message. */
#define RPC_ENTRIES_MAX 1024

/* A request goes out on a link that its sender dialled, and the answer comes back on the same. */
enum rpc_type {
    RPC_APPEND = 1,
    RPC_SNAPSHOT = 2,
    RPC_APPEND_RESULT = 3, /* answers both */
    RPC_VOTE = 4,
    RPC_VOTE_RESULT = 5,
    RPC_TIMEOUT_NOW = 6,
    RPC_PROBE = 7,
    RPC_REPORT = 8,
};

enum rpc_flag {
    FLAG_PRE_VOTE = 1 << 0,  /* VOTE, VOTE_RESULT */
    FLAG_HAND_OVER = 1 << 1, /* VOTE: the leader has given up its lease, so promises are void */
    FLAG_GRANTED = 1 << 2,   /* VOTE_RESULT */
    FLAG_LEADING = 1 << 3,   /* PROBE: asks for a promise */
    FLAG_PADDED = 1 << 4,    /* PROBE: larger than any packet; only for members of LEVEL_0_2 */
    FLAG_RECEIVING = 1 << 5, /* REPORT: a long message from the asker is coming in */
    FLAG_STALLED = 1 << 6,   /* REPORT: carries `health.stalled` */
    FLAG_BLOCKED = 1 << 7,   /* REPORT: the sender's large messages do not reach the asker */
};

/* Fields that a type does not use are 0. */
struct rpc {
    enum rpc_type type;
    unsigned flags;
    uint64_t cluster;
    struct party from;
    struct party to;
    uint64_t term;
    /* APPEND: the entry before `entries`. SNAPSHOT: its last entry. VOTE, TIMEOUT_NOW, REPORT: the
     * sender's last entry. APPEND_RESULT: how far the logs match, or after a rejection where to try
     * next. */
    uint64_t index;
    uint64_t index_term;
    uint64_t commit;   /* APPEND */
    uint64_t rejected; /* APPEND_RESULT: the request's `index` if it did not match */
    /* APPEND; a SNAPSHOT has one, its configuration. */
    const struct log_entry *entries;
    size_t count;

    int64_t stamp;        /* PROBE: when it was sent, on the sender's clock. REPORT: the probe's */
    uint64_t level;       /* PROBE, REPORT: the sender's (base/level.h); rpc_send() sets it */
    uint64_t promise_ms;  /* REPORT: for this long from the probe, the sender votes for nobody */
    struct health health; /* REPORT */
};

void rpc_send(struct link *link, const struct rpc *message);
/* The entries point into `frame`. Call rpc_free() after a success. */
int rpc_decode(struct blob *frame, struct rpc *message, struct error *err);
void rpc_free(struct rpc *message);
