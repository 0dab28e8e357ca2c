#include "store/view.h"

#include <stdlib.h>

#include "base/memory.h"

static struct store_view *view_new(struct store *store, bool hold_packs)
{
    struct backend *backend = store->backend;
    struct store_view *view = NEW(struct store_view);
    view->store = store;
    view->state = store->state;
    view->updates = store->updates;
    view->index_generation = store->index_generation;
    view->holds_packs = hold_packs;
    store->pack_holds += hold_packs;
    index_init(&view->index, backend,
               backend->ops->snapshot_new != NULL ? backend->ops->snapshot_new(backend) : NULL);
    /* Copied rather than committed, so that a store on a full disk can still be viewed. */
    SORTED_MAP_FOREACH(change, &store->index.waiting) {
        if (change->tombstone) {
            sorted_map_bury(&view->index.waiting, change->key);
        } else {
            sorted_map_put(&view->index.waiting, change->key, change->value);
        }
    }
    return view;
}

int store_view_open(struct store *store, bool hold_packs, struct store_view **view,
                    struct error *err)
{
    pthread_mutex_lock(&store->writer);
    int code = store_check_whole(store, err);
    if (code == 0) {
        *view = view_new(store, hold_packs);
    }
    return store_unlock(store, code);
}

void store_view_close(struct store_view *view)
{
    if (view == NULL) {
        return;
    }
    struct store *store = view->store;
    if (view->index.snapshot != NULL) {
        store->backend->ops->snapshot_free(store->backend, view->index.snapshot);
    }
    pthread_mutex_lock(&store->writer);
    store->pack_holds -= view->holds_packs;
    if (store->pack_holds == 0 && store->compaction.held_back) {
        store->compaction.held_back = false;
        store->deletions++;
    }
    if (view->index.damaged && view->index_generation == store->index_generation) {
        store->index.damaged = true;
    }
    pthread_mutex_unlock(&store->writer);
    index_destroy(&view->index);
    free(view);
}

bool store_view_is_exact(struct store_view *view)
{
    return view->index.snapshot != NULL || view->store->updates == view->updates;
}
