/* Salvage gives a directory a new index with no help from a peer: the records are those that can
 * still be read of the old index, and the objects are all that the packs hold. The old index stays
 * in place until the new one is durable. */
#include "store/rebuild.h"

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
