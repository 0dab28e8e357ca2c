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

struct salvage {
    struct store *store;
    int code;
    struct error *err;
};

static bool keep_record(void *arg, struct slice key, struct slice value)
{
    struct salvage *salvage = arg;
    struct cursor cursor = cursor_of(key);
    uint8_t space = cursor_u8(&cursor);
    struct store_state old;
    struct update update;
    if (space == KEY_RECORD) {
        update_begin(&update, salvage->store, salvage->err);
        update_change(&update, &(struct change){
                                   .kind = CHANGE_PUT_RECORD, .key = cursor.rest, .value = value});
        salvage->code = update_finish(&update);
    } else if (space == KEY_STATE && state_decode(value, &old, NULL) == 0) {
        update_begin(&update, salvage->store, salvage->err);
        update.state.applied = old.applied;
        salvage->code = update_finish(&update);
    }
    return salvage->code == 0;
}

static int salvage_into(struct store *store, struct error *err)
{
    struct update update;
    update_begin(&update, store, err);
    rebuild_begin(&update);
    struct salvage salvage = {store, update_finish(&update), err};
    int code = salvage.code;
    code =
        code != 0 ? code : directory_backend_scan_old(store->backend, keep_record, &salvage, err);
    code = code != 0 ? code : salvage.code;
    struct position at = {0};
    for (bool finished = false; code == 0 && !finished;) {
        update_begin(&update, store, err);
        rebuild_step(&update, &at, &finished);
        code = update_finish(&update);
    }
    code = code != 0 ? code : store_commit(store, err);
    return code != 0 ? code : directory_backend_keep_salvage(store->backend, err);
}

int store_salvage(const char *path, struct error *err)
{
    struct backend *backend = NULL;
    struct store *store = NULL;
    int code = directory_backend_open_salvage(path, &backend, err);
    code = code != 0 ? code : store_from_backend(backend, STORE_READ_WRITE, &store, err);
    code = code != 0 ? code : store_lock(store, err);
    if (code == 0) {
        code = store_unlock(store, salvage_into(store, err));
    }
    store_close(store);
    return code;
}
