/* Repair: replaces the damaged objects that readers, `check` and the scrub report to the store with
 * good copies from other nodes. Everything happens on the loop's thread. */
#pragma once

#include "node/engine/state/engine_env.h"
#include "node/replica/peer.h"

struct repair;

/* Becomes the store's damage watcher, so call it before other threads use the store.
 *
 * Damage to the store's index cannot be mended piecemeal. While there is such damage, `rebuild` is
 * called now and then with the context's `arg`: the node must stop leading and serving, and start a
 * catch-up unless one is running. */
struct repair *repair_new(const struct peer_context *context, runtime_fn *rebuild);
/* Fails every outstanding request. No other thread uses the store any more. */
void repair_free(struct repair *repair);

/* Implements engine_env_ops.repair. */
void repair_request(struct repair *repair, engine_env_done_fn *done, void *arg);
/* Fails every outstanding request now, for an environment that must make all of its callbacks. */
void repair_cancel(struct repair *repair);

struct repair_stats {
    uint64_t repaired;
    uint64_t failed; /* attempts that found no good copy of an object */
};

struct repair_stats repair_stats(const struct repair *repair);
