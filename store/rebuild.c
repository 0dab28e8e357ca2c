#include "store/rebuild.h"

#include <stdlib.h>

#include "store/pack.h"

void rebuild_begin(struct update *update)
{
    struct backend *backend = update->store->backend;
    struct position *ends = NULL;
    size_t count = 0;
    if (update->code == 0) {
        update->code = backend->ops->list_packs(backend, 0, &ends, &count, update->err);
    }
    for (size_t i = 0; i < count; i++) {
        update_adopt_pack(update, ends[i]);
    }
    free(ends);
}

static int adopt(void *arg, const struct change *object, struct position at, struct error *err)
{
    (void)err;
    struct update *update = arg;
    update_adopt(update, object, at);
    return update->code;
}

void rebuild_step(struct update *update, struct position *at, bool *finished)
{
    struct store *store = update->store;
    struct pack pack;
    int code =
        update->code != 0 ? update->code : pack_find(&store->index, at->pack, &pack, update->err);
    *finished = code == ENOENT;
    if (code == 0) {
        struct buffer window = {0};
        code = pack_advance(store, &pack, at, &window, adopt, update, update->err);
        buffer_free(&window);
    }
    update->code = *finished ? 0 : code;
}
