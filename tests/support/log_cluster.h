/* Nodes of raft/consensus.h in the fake world, each with a pretended store. After every event the
 * cluster checks that all nodes commit the same entries, and that a leader with a lease is the only
 * one and has every committed entry. */
#pragma once

#include "raft/consensus.h"
#include "tests/support/fake_world.h"

#define LOG_NODES_MAX 5

struct log_node {
    struct log_cluster *cluster;
    uint64_t id;
    char address[16];
    struct fake_process *process;
    struct consensus *consensus; /* NULL while it is stopped */
    struct timer *store_timer;
    struct consensus_progress progress;
    bool store_stalled;
    unsigned copies; /* how often its store was copied from another's */
};

struct log_cluster {
    struct fake_world *world;
    struct consensus_settings settings;       /* for each node as it starts */
    struct log_node nodes[LOG_NODES_MAX + 1]; /* by id */
    uint64_t *chosen;                         /* the committed values, by index; 0 for no data */
    size_t chosen_count;
    const char *violation; /* the first, or NULL */
};

/* Nodes 1 to `founders` are the founders. None is running yet. */
struct log_cluster *log_cluster_new(uint64_t seed, size_t founders);
void log_cluster_free(struct log_cluster *cluster);
/* Starts the founders, and returns the first leader. */
struct log_node *log_cluster_start(struct log_cluster *cluster);
/* A running node that has a lease, or NULL. */
struct log_node *log_cluster_leader(struct log_cluster *cluster);
struct log_node *log_cluster_await_leader(struct log_cluster *cluster);
/* Waits until all running members have applied all that has been committed. */
void log_cluster_await_agreement(struct log_cluster *cluster);
/* The founder that comes `steps` after `node`, in a ring. */
struct log_node *log_node_next(const struct log_node *node, size_t steps);

int log_node_open(struct log_node *node, struct error *err);
void log_node_start(struct log_node *node);
void log_node_crash(struct log_node *node, enum fake_crash kind);
/* Empties a stopped node's disk and store. */
void log_node_wipe(struct log_node *node);
/* Sets the trouble that the store reports; "" for none. */
void log_node_set_trouble(struct log_node *node, const char *trouble);

/* Submits `size` bytes, at least 8, that start with `value`. Returns the index. */
uint64_t log_node_submit(struct log_node *node, uint64_t value, size_t size);
/* The same, and waits until the node has applied it. */
uint64_t log_node_commit(struct log_node *node, uint64_t value, size_t size);
/* On a leader: makes the change as soon as it is allowed, and waits until it has ended. */
void log_node_change(struct log_node *node, enum amendment_kind kind, uint64_t id);
/* 0 if `id` is not in the node's configuration. */
enum member_role log_node_role_of(const struct log_node *node, uint64_t id);
