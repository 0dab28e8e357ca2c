/* Catch-up: makes this node's store equal to a peer's, as that was at one applied index.
 *
 * Start it when the log no longer reaches back to the store's applied index, and whenever
 * store_needs_copy() is true: after a crash in the middle of a copy, or with a damaged index. While
 * it runs, apply nothing and serve nothing. Everything happens on the loop's thread. */
#pragma once

#include "node/replica/peer.h"

struct catchup;
struct consensus;

/* Copies from the first peer whose applied index is at least `required`, even if that is lower
 * than the store's own. It tries the peers in turn, through every failure, for as long as it takes.
 *
 * `done` is called once the copy is durable: store_needs_copy() is then false, and store_applied()
 * is at least `required`, usually more. It may call catchup_free(). */
struct catchup *catchup_start(const struct peer_context *context, uint64_t required,
                              runtime_fn *done, void *arg);
/* Makes the copy take from this log, which outlives it, the objects that are damaged on the peer.
 * Call it straight after catchup_start(). */
void catchup_use_log(struct catchup *catchup, const struct consensus *consensus);
/* Replaces `required` from the next attempt on, if that makes it lower. */
void catchup_settle_for(struct catchup *catchup, uint64_t required);
/* Stops at any point, waiting for at most one batch to be written; `done` is not called afterwards.
 * If store_needs_copy() is true now, a later catch-up goes on from here. Accepts NULL. */
void catchup_free(struct catchup *catchup);

/* The bytes of objects and records received so far. */
uint64_t catchup_received(const struct catchup *catchup);
/* Whether a batch is on its way over a slow link, so that the copy gets on though the store is
 * unchanged. */
bool catchup_is_receiving(const struct catchup *catchup);
