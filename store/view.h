/* A view: a store's index as it was at one applied index, while the store moves on. On a disk,
 * which has no snapshots, it is exact only until the store is next written. One thread at a time
 * uses a view, and it is closed before the store. */
#pragma once

#include "store/internal.h"

struct store_view {
    struct store *store;
    struct index index;
    struct store_state state;
    uint64_t updates; /* these two are the store's, as they were */
    uint64_t index_generation;
    bool holds_packs; /* compaction waits, so that the view's objects stay readable */
};

/* Fails if store_needs_copy(). */
int store_view_open(struct store *store, bool hold_packs, struct store_view **view,
                    struct error *err);
/* Accepts NULL. Damage that the view has met in the index is then the store's. */
void store_view_close(struct store_view *view);
/* Whether all that has been read through the view so far was as of its applied index. */
bool store_view_is_exact(struct store_view *view);
