/* Stores on the host: choosing the back end, and tidying up after a crash. */
#include <stdlib.h>

#include "store/consistency.h"
#include "store/internal.h"

/* Discards the bytes that were appended to packs and never committed. */
static int discard_leftovers(struct store *store, struct error *err)
{
    struct backend *backend = store->backend;
    if (store->read_only || store->index.damaged || backend->ops->list_packs == NULL) {
        return 0;
    }
    struct position end = store->state.end;
    struct position *ends = NULL;
    size_t count = 0;
    int code = backend->ops->list_packs(backend, end.pack, &ends, &count, err);
    for (size_t i = 0; code == 0 && i < count; i++) {
        if (ends[i].pack > end.pack) {
            code = backend->ops->truncate(backend, (struct position){ends[i].pack, 0}, err);
        } else if (ends[i].offset > end.offset) {
            code = backend->ops->truncate(backend, end, err);
        }
    }
    free(ends);
    return code;
}

int store_open(const char *path, enum store_kind kind, enum store_mode mode, struct store **store,
               struct error *err)
{
    struct backend *backend = NULL;
    int code = kind == STORE_DISK
                   ? disk_backend_open(path, mode, consistency_of_disk, &backend, err)
                   : directory_backend_open(path, mode, &backend, err);
    if (code != 0) {
        return code;
    }
    struct store *opened = NULL;
    struct error cause;
    code = store_from_backend(backend, mode, &opened, &cause);
    code = code != 0 ? code : discard_leftovers(opened, &cause);
    if (code != 0) {
        store_close(opened);
        bool mendable = code == ERROR_DAMAGED && kind == STORE_LEVELDB;
        return error_set(err, code, "%s: %s%s", path, cause.message,
                         mendable ? ": run `varve check --repair`" : "");
    }
    *store = opened;
    return 0;
}

int store_destroy(const char *path, enum store_kind kind, struct error *err)
{
    return kind == STORE_DISK ? disk_backend_destroy(path, err)
                              : directory_backend_destroy(path, err);
}
