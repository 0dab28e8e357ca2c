/* Looks up the names of hosts, so that a slow or silent name server delays as little as it can.
 *
 * Only the first question about a name waits for as long as the look-up takes. A later one waits
 * briefly for a new look-up, and then gets the last answer while that goes on. A name that has had
 * addresses keeps them when a look-up fails. Each look-up has a thread of its own, for which no
 * other look-up waits, nor the end of the loop or of the process.
 *
 * Everything here happens on the loop's thread. */
#pragma once

#include "base/loop.h"
#include "net/address.h"

#define HOST_ADDRESSES_MAX 16

/* What a look-up found. */
struct host_addresses {
    size_t count;
    struct socket_address {
        socklen_t size;
        struct sockaddr_storage storage;
    } addresses[HOST_ADDRESSES_MAX];
    struct error failure; /* if `count` is 0 */
};

struct resolver;
struct resolver_query;

struct resolver *resolver_new(struct loop *loop);
/* Queries that are under way live on. */
void resolver_free(struct resolver *resolver);

/* Starts the first look-up of a name that may be needed later. */
void resolver_prefetch(struct resolver *resolver, const struct address *address);

/* `found` is valid only during the call. The query is gone. */
typedef void resolver_done_fn(void *arg, const struct host_addresses *found);

/* Calls `done` once, later, unless it is cancelled. */
struct resolver_query *resolver_query(struct resolver *resolver, const struct address *address,
                                      resolver_done_fn *done, void *arg);
void resolver_cancel(struct resolver_query *query);
