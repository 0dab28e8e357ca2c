/* The applier: brings the store up to the log's commit index, on a worker. It has no queue of its
 * own: it reads from the log a bounded batch at a time, and the log slows down if it falls behind.
 * A failure is tried again for as long as it takes. Everything happens on the loop's thread. */
#pragma once

#include "raft/consensus.h"
#include "store/store.h"

struct applier;

/* Calls `progressed` after each batch. */
struct applier *applier_new(struct runtime *runtime, struct store *store,
                            struct consensus *consensus, runtime_fn *progressed, void *arg);
/* Waits for the batch in progress, and calls nothing. */
void applier_free(struct applier *applier);

/* Unless a batch is in progress, starts the next, with a sync if the log waits for one. */
void applier_advance(struct applier *applier);
bool applier_busy(const struct applier *applier);
/* Goes on from where the store is, which a catch-up has changed. Not while busy. */
void applier_reload(struct applier *applier);

uint64_t applier_applied(const struct applier *applier);
uint64_t applier_synced(const struct applier *applier);
/* NULL unless the last batch failed, or the present one seems to hang. */
const char *applier_trouble(const struct applier *applier);
/* While this is set, a sync that finds no space is no trouble: the log keeps all that is not
 * synced, so the node can serve and lead without it. The sync is tried again now and then. */
void applier_tolerate_full_disk(struct applier *applier, bool tolerate);
