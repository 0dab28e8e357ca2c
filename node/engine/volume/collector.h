/* A live volume's collector: runs collections (fs/gc/collection.h) in the background, searching on
 * a worker of its own and sweeping through job steps. A collection that a crash or a failover cut
 * short starts again by itself. Everything happens on the loop's thread. */
#pragma once

#include "fs/gc/collection.h"
#include "node/engine/volume/job.h"

struct collector;
struct server_session;

struct collector *collector_new(struct live_volume *live);
/* The live volume's jobs have all finished. Accepts NULL. */
void collector_free(struct collector *collector);
struct collector *collector_of(const struct live_volume *live);
void collector_tick(struct collector *collector, int64_t now);

/* Has a whole collection begin, now or after the one that is running. */
void collector_request(struct collector *collector);

/* For a job that packs objects which no commit reaches yet, and publishes them in a later job: call
 * it before each such job. This leader then deletes nothing for `ms` milliseconds, unless the
 * session's connection closes or it asks for less. */
void collector_defer(struct server_session *session, uint64_t ms);

struct collector_status {
    bool busy;
    struct collection_progress progress; /* since it was last idle */
    struct error failure;                /* of the last collection; its code is 0 if none */
    int64_t took;                        /* nanoseconds that the last collection lasted */
};

struct collector_status collector_status(const struct collector *collector);

/* One of `progress` and `failure` is NULL. */
typedef void collector_estimate_fn(void *arg, const struct collection_progress *progress,
                                   const struct error *failure);
/* Works out what a collection would free if the commits in `gaps` were pruned, and calls `done`
 * once. The gaps last until then. One estimate runs at a time; a second fails with EBUSY at once.
 */
void collector_estimate(struct collector *collector, const struct commit_span *gaps,
                        size_t gap_count, collector_estimate_fn *done, void *arg);

/* Commits have new times. A collection under way would pass over some, so it starts again. */
void collector_note_retiming(struct collector *collector);
