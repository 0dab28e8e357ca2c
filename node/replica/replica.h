/* A replica: one member of a cluster. It joins the replicated log, the store and an engine, and
 * serves the commands about the cluster. It makes no system call of its own, so the simulator runs
 * it unchanged. Everything happens on the loop's thread. */
#pragma once

#include "node/engine/engine.h"
#include "raft/consensus.h"

/* All that it points to outlives the replica. */
struct replica_context {
    struct runtime *runtime;
    struct network *network; /* dials with the cluster key */
    struct file_io *disk;    /* a directory for the log alone */
    struct store *store;
    /* Implements engine_env_ops.admits. NULL admits every key. */
    bool (*admits)(void *arg, const struct credential *credential);
    /* Optional. The store has changed, so a key may have been revoked. */
    runtime_fn *applied;
    void *arg;
};

struct replica_settings {
    /* Set `id`, and fill `founders` with cluster_config_add(..., MEMBER_VOTER, ...) from the
     * members that the configuration lists. A node that is added later lists the members and
     * itself. */
    struct consensus_settings consensus;
    struct engine_settings engine;
};

struct replica_settings replica_default_settings(void);

struct replica;

/* Loads the log, blocking, and starts as a follower. */
int replica_open(const struct replica_context *context, const struct replica_settings *settings,
                 struct replica **replica, struct error *err);
/* Stops at once; replica_retire() first spares the clients an election. Nothing else may be using
 * the store on another thread. */
void replica_free(struct replica *replica);

/* A link_accept_fn whose argument is the replica, for links of all channels. */
void replica_accept(void *replica, struct link *link);
/* For engine_add_commands(), engine_review_keys() and engine_stats(). */
struct engine *replica_engine(struct replica *replica);

/* Prepares to stop: a leader commits what it has and hands over. Calls `done` once, from the loop,
 * within a few seconds. `done` may free the replica. */
void replica_retire(struct replica *replica, runtime_fn *done, void *arg);

struct replica_stats {
    uint64_t term;
    uint64_t leader; /* 0 if unknown */
    bool leading;    /* it serves the present */
    uint64_t committed;
    uint64_t applied;
    uint64_t lag; /* entries that the leader has committed and this node has not applied */
    uint64_t members;
    uint64_t members_up;
    uint64_t available; /* bytes of disk */
    bool has_room;
    bool catching_up;
    uint64_t repaired; /* objects, since the start */
    uint64_t repair_failures;
    /* Empty if this node is well and knows a leader; else what is wrong, for people. */
    char problem[TROUBLE_MAX + 1];
};

struct replica_stats replica_stats(struct replica *replica);
