/* Whole replicas, each with its log and its store on a fake disk, and clients' sessions, in the
 * fake world. */
#pragma once

#include "client/session/session.h"
#include "fs/format/head.h"
#include "node/check/scrub.h"
#include "node/replica/replica.h"
#include "tests/support/fake_store.h"

#define FAKE_NODES_MAX 12

struct fake_node {
    struct fake_cluster *cluster;
    uint64_t id;
    char address[16];
    struct fake_process *process;
    struct network *network;
    struct store *store; /* opened anew whenever the node has stopped */
    struct cluster_config founders;
    struct replica *replica; /* NULL while it is stopped */
    struct scrub *scrub;
};

struct fake_cluster {
    struct fake_world *world;
    struct replica_settings settings; /* for each node as it starts */
    struct scrub_settings scrub;      /* likewise; at first it only compacts */
    struct fake_node nodes[FAKE_NODES_MAX];
    size_t count;
};

/* None of the founders is running yet. */
struct fake_cluster *fake_cluster_new(uint64_t seed, size_t founders);
/* Free the clients first. */
void fake_cluster_free(struct fake_cluster *cluster);
/* A stopped node that is not a member yet, and knows all the others' addresses. */
struct fake_node *fake_cluster_grow(struct fake_cluster *cluster);
/* The running node that leads in the latest term, or NULL. */
struct fake_node *fake_cluster_leader(struct fake_cluster *cluster);

int fake_node_start(struct fake_node *node, struct error *err);
void fake_node_crash(struct fake_node *node, enum fake_crash kind);
/* Stops it with its log and its store synced, as the daemon does once it has retired. */
void fake_node_stop(struct fake_node *node);
/* Empties the data directory of a stopped node. */
void fake_node_wipe(struct fake_node *node);
/* The default volume as the node's store has it. The caller gets a reference. */
int fake_node_open_volume(const struct fake_node *node, struct volume **volume, struct error *err);

struct fake_client {
    struct fake_cluster *cluster;
    struct fake_process *process;
    struct network *network;
    struct session *session; /* NULL while it is stopped */
    bool foresees_nodes;     /* it also knows the addresses of nodes that are yet to be added */
};

/* A process with an administrator's key, and no session yet. */
void fake_client_init(struct fake_client *client, struct fake_cluster *cluster);
/* Starts a session with the default volume. It knows every node's address. */
void fake_client_start(struct fake_client *client, uint64_t timeout_ms);
/* Pending requests get ECANCELED. */
void fake_client_crash(struct fake_client *client, enum fake_crash kind);
/* Both directions, between the client and every node. */
void fake_client_cut(struct fake_client *client, bool cut);

/* A request whose answer is kept. Its slices are copies, which fake_call_free() frees. */
struct fake_call {
    bool done;
    struct op_result result;
    struct buffer text;
    struct buffer data;
};

/* A session_done_fn whose argument is a zeroed fake_call. */
void fake_call_done(void *call, const struct op_result *result);
void fake_call_free(struct fake_call *call);
