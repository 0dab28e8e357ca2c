/* A puppet takes the place of a node of a log_cluster, and says to one other node, its subject,
 * exactly what a test wants. */
#pragma once

#include "raft/rpc.h"
#include "tests/support/log_cluster.h"

#define PUPPET_LINKS_MAX 8

struct puppet_link {
    struct puppet *puppet;
    struct link *link;
};

struct puppet {
    struct log_node *node;
    struct log_node *subject;
    struct rpc header;                          /* the cluster and the parties */
    struct puppet_link links[PUPPET_LINKS_MAX]; /* it dials the first */

    /* What it does unasked. It always answers probes. */
    bool grants_votes;
    uint64_t acknowledges; /* entries up to this index; with 0, nothing at all */

    /* What it has heard: by type, how many and the latest, without entries. */
    unsigned counts[RPC_REPORT + 1];
    struct rpc latest[RPC_REPORT + 1];
    size_t bytes;
    size_t largest_frame;
};

/* Kills `node`. Both are running. */
void puppet_init(struct puppet *puppet, struct log_node *node, struct log_node *subject);
void puppet_free(struct puppet *puppet);

/* Fills in the header, and dials again if the subject has restarted. */
void puppet_send(struct puppet *puppet, struct rpc message);
/* Waits for the next message of this type. */
struct rpc puppet_await(struct puppet *puppet, enum rpc_type type);
/* Sends an APPEND or a SNAPSHOT, and returns the answer. */
struct rpc puppet_replicate(struct puppet *puppet, struct rpc message);
