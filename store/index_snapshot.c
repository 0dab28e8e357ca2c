#include "store/index_snapshot.h"

#include <stdlib.h>

#include "base/memory.h"

static struct index_snapshot *view_new(struct store *store, bool hold_packs)
{
    struct backend *backend = store->backend;
    struct index_snapshot *snapshot = NEW(struct index_snapshot);
    snapshot->store = store;
    snapshot->state = store->state;
    snapshot->updates = store->updates;
    snapshot->index_generation = store->index_generation;
    snapshot->holds_packs = hold_packs;
    store->pack_holds += hold_packs;
    index_init(&snapshot->index, backend,
               backend->ops->snapshot_new != NULL ? backend->ops->snapshot_new(backend) : NULL);
    /* Copy the waiting changes rather than commit them, so that a snapshot works on a full disk. */
    SORTED_MAP_FOREACH(change, &store->index.waiting) {
        if (change->tombstone) {
            sorted_map_put_tombstone(&snapshot->index.waiting, change->key);
        } else {
            sorted_map_put(&snapshot->index.waiting, change->key, change->value);
        }
    }
    return snapshot;
}

int index_snapshot_open(struct store *store, bool hold_packs, struct index_snapshot **snapshot,
                        struct error *err)
{
    pthread_mutex_lock(&store->writer);
    int code = store_check_whole(store, err);
    if (code == 0) {
        *snapshot = view_new(store, hold_packs);
    }
    return store_unlock(store, code);
}

void index_snapshot_close(struct index_snapshot *snapshot)
{
    if (snapshot == NULL) {
        return;
    }
    struct store *store = snapshot->store;
    if (snapshot->index.snapshot != NULL) {
        store->backend->ops->snapshot_free(store->backend, snapshot->index.snapshot);
    }
    pthread_mutex_lock(&store->writer);
    store->pack_holds -= snapshot->holds_packs;
    if (store->pack_holds == 0 && store->compaction.held_back) {
        store->compaction.held_back = false;
        store->deletions++;
    }
    if (snapshot->index.damaged && snapshot->index_generation == store->index_generation) {
        store->index.damaged = true;
    }
    pthread_mutex_unlock(&store->writer);
    index_destroy(&snapshot->index);
    free(snapshot);
}

bool index_snapshot_is_exact(struct index_snapshot *snapshot)
{
    return snapshot->index.snapshot != NULL || snapshot->store->updates == snapshot->updates;
}
