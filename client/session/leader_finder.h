/* Finds a cluster's leader: asks every node that it knows of WHO leads, again and again, and
 * learns of more nodes from the answers. */
#pragma once

#include "base/runtime.h"
#include "net/link.h"

struct leader_finder_events {
    /* A node says that it leads, in an answer that took `nanos` to come. Return true to take its
     * link, which ends the search. */
    bool (*found)(void *arg, struct link *link, uint64_t term, int64_t nanos);
    /* The last attempt at every node has failed. `why` is the most telling cause. It is `final` if
     * most of the nodes reject this client's key or release, which waiting does not mend. */
    void (*refused)(void *arg, const struct error *why, bool final);
};

struct leader_finder;

struct leader_finder *leader_finder_new(struct runtime *runtime, struct network *network,
                                        const char *const *addresses, size_t count,
                                        const struct leader_finder_events *events, void *arg);
void leader_finder_free(struct leader_finder *finder);

/* Both may be called at any time, also inside an event. */
void leader_finder_start(struct leader_finder *finder);
void leader_finder_stop(struct leader_finder *finder);

/* Adds the addresses of a MESSAGE_MEMBERS. */
void leader_finder_learn(struct leader_finder *finder, struct slice members);
/* The addresses that were given come first. */
size_t leader_finder_count(const struct leader_finder *finder);
const char *leader_finder_address(const struct leader_finder *finder, size_t index);
/* Whether a link failed because the node rejects this client's key or release. */
bool leader_finder_is_rejection(const struct error *failure);
/* Tells the user why the last search has found no leader. */
const char *leader_finder_obstacle(const struct leader_finder *finder);
/* Whether a search is under way, and every node has had its chance to answer in it. */
bool leader_finder_has_tried_all(const struct leader_finder *finder);
/* Whether any node has ever answered. */
bool leader_finder_has_heard(const struct leader_finder *finder);
