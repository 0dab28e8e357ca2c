/* A snapshot: a store's index as it was at one applied index, while the store moves on. On a disk,
 * which has no snapshots, it is exact only until the store is next written. One thread at a time
 * uses a snapshot, and it is closed before the store. */
#pragma once

#include "store/internal.h"

struct index_snapshot {
    struct store *store;
    struct index index;
    struct store_state state;
    uint64_t updates; /* these two are the store's, as they were */
    uint64_t index_generation;
    bool holds_packs; /* compaction waits, so that the snapshot's objects stay readable */
};

/* Fails if store_needs_copy(). */
int index_snapshot_open(struct store *store, bool hold_packs, struct index_snapshot **snapshot,
                        struct error *err);
/* Accepts NULL. If the snapshot has met damage in the index, the store's index is marked as
 * damaged. */
void index_snapshot_close(struct index_snapshot *snapshot);
/* Whether all that has been read through the snapshot so far was as of its applied index. */
bool index_snapshot_is_exact(struct index_snapshot *snapshot);
