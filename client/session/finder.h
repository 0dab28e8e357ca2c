/* Finds a cluster's leader: asks every node that it knows of WHO leads, again and again, and
 * learns of more nodes from the answers. */
#pragma once

#include "base/runtime.h"
#include "net/link.h"

struct finder_events {
    /* A node says that it leads. Return true to take its link, which ends the search. */
    bool (*found)(void *arg, struct link *link, uint64_t term);
    /* The last attempt at every node has failed. `why` is the most telling cause. It is `final` if
     * most of the nodes reject this client's key or release, which waiting does not mend. */
    void (*refused)(void *arg, const struct error *why, bool final);
};

struct finder;

struct finder *finder_new(struct runtime *runtime, struct network *network,
                          const char *const *addresses, size_t count,
                          const struct finder_events *events, void *arg);
void finder_free(struct finder *finder);

/* Both may be called at any time, also inside an event. */
void finder_start(struct finder *finder);
void finder_stop(struct finder *finder);

/* Adds the addresses of a MESSAGE_MEMBERS. */
void finder_learn(struct finder *finder, struct slice members);
/* The addresses that were given come first. */
size_t finder_count(const struct finder *finder);
const char *finder_address(const struct finder *finder, size_t index);
/* Why a node rejected this client's key or release in the last search, or NULL if none did. */
const struct error *finder_rejection(const struct finder *finder);
/* Whether any node has ever answered. */
bool finder_has_heard(const struct finder *finder);
