/* What the nodes of a cluster ask of each other outside Raft: copies of objects and records, for
 * catch-up and repair. Everything happens on the loop's thread. */
#pragma once

#include "base/runtime.h"
#include "net/link.h"
#include "store/store.h"

/* A node's surroundings, shared by its peer server, catch-up and repair. All that it points
 * to outlives them; they copy the struct. */
struct peer_context {
    struct runtime *runtime;
    struct network *network;
    struct store *store;
    /* Appends the addresses of the other members, each with buffer_put_slice(), in the order in
     * which to try them. Asked again before each round of attempts. */
    void (*addresses)(void *arg, struct buffer *addresses);
    void *arg;
};

struct peer_server;

struct peer_server *peer_server_new(const struct peer_context *context);
/* Closes every link, and waits for its worker. */
void peer_server_free(struct peer_server *server);
/* Takes an accepted CHANNEL_PEER link. */
void peer_server_accept(struct peer_server *server, struct link *link);
