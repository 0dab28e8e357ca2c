/* The back end of tests and the simulator. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "store/backend/extents.h"

#define PRETENDED_SPACE (UINT64_C(1) << 40)

struct memory_backend {
    struct backend backend;
    pthread_mutex_t lock;
    struct sorted_map index;
    struct sorted_map extents;
    struct sorted_map uncommitted_extents;
    int failure;
};

static struct memory_backend *enter(struct backend *backend)
{
    struct memory_backend *memory = (struct memory_backend *)backend;
    pthread_mutex_lock(&memory->lock);
    return memory;
}

static int leave(struct memory_backend *memory, int code)
{
    pthread_mutex_unlock(&memory->lock);
    return code;
}

static int check_writable(const struct memory_backend *memory, struct error *err)
{
    int code = memory->failure;
    return code == 0 ? 0 : error_set(err, code, "cannot write the store: %s", strerror(code));
}

static const struct sorted_map *index_at(struct memory_backend *memory,
                                         struct backend_snapshot *snapshot)
{
    return snapshot != NULL ? (struct sorted_map *)snapshot : &memory->index;
}

static int memory_get(struct backend *backend, struct backend_snapshot *snapshot, struct slice key,
                      struct buffer *value, struct error *err)
{
    (void)err;
    struct memory_backend *memory = enter(backend);
    const struct sorted_entry *entry = sorted_map_find(index_at(memory, snapshot), key);
    if (entry != NULL) {
        buffer_append(value, entry->value.data, entry->value.size);
    }
    return leave(memory, entry != NULL ? 0 : ENOENT);
}

static int memory_scan(struct backend *backend, struct backend_snapshot *snapshot,
                       struct slice from, enum scan_order order, store_record_fn *visit, void *arg,
                       struct error *err)
{
    (void)err;
    struct memory_backend *memory = enter(backend);
    const struct sorted_entry *entry = sorted_map_seek(index_at(memory, snapshot), from, order);
    while (entry != NULL && visit(arg, entry->key, entry->value)) {
        entry = sorted_map_step(entry, order);
    }
    return leave(memory, 0);
}

static void copy_changes(struct sorted_map *index, const struct sorted_map *changes)
{
    SORTED_MAP_FOREACH(change, changes) {
        if (change->tombstone) {
            sorted_map_remove(index, change->key);
        } else {
            sorted_map_put(index, change->key, change->value);
        }
    }
}

static int memory_commit(struct backend *backend, const struct sorted_map *changes,
                         struct error *err)
{
    struct memory_backend *memory = enter(backend);
    int code = check_writable(memory, err);
    if (code == 0) {
        sorted_map_absorb(&memory->extents, &memory->uncommitted_extents);
        copy_changes(&memory->index, changes);
    }
    return leave(memory, code);
}

static int memory_append(struct backend *backend, struct position at, struct slice bytes,
                         struct error *err)
{
    struct memory_backend *memory = enter(backend);
    int code = check_writable(memory, err);
    if (code == 0) {
        extents_truncate(&memory->extents, at);
        extents_append(&memory->uncommitted_extents, at, bytes);
    }
    return leave(memory, code);
}

static int memory_read(struct backend *backend, struct position at, size_t size, struct buffer *out,
                       struct error *err)
{
    struct memory_backend *memory = enter(backend);
    while (size > 0) {
        struct slice bytes = extents_at(&memory->uncommitted_extents, at);
        bytes = bytes.size > 0 ? bytes : extents_at(&memory->extents, at);
        if (bytes.size == 0) {
            return leave(memory, error_set(err, ERROR_DAMAGED, "pack %u is cut short", at.pack));
        }
        size_t taken = MIN(size, bytes.size);
        buffer_append(out, bytes.data, taken);
        at.offset += (uint32_t)taken;
        size -= taken;
    }
    return leave(memory, 0);
}

static int memory_truncate(struct backend *backend, struct position at, struct error *err)
{
    (void)err;
    struct memory_backend *memory = enter(backend);
    extents_truncate(&memory->extents, at);
    extents_truncate(&memory->uncommitted_extents, at);
    return leave(memory, 0);
}

static struct backend_snapshot *memory_snapshot_new(struct backend *backend)
{
    struct memory_backend *memory = enter(backend);
    struct sorted_map *copy = NEW(struct sorted_map);
    copy_changes(copy, &memory->index);
    leave(memory, 0);
    return (struct backend_snapshot *)copy;
}

static void memory_snapshot_free(struct backend *backend, struct backend_snapshot *snapshot)
{
    (void)backend;
    sorted_map_clear((struct sorted_map *)snapshot);
    free(snapshot);
}

static struct store_space memory_space(struct backend *backend)
{
    struct memory_backend *memory = enter(backend);
    size_t used = memory->index.bytes + memory->extents.bytes + memory->uncommitted_extents.bytes;
    uint64_t available = memory->failure == ENOSPC ? 0 : PRETENDED_SPACE - used;
    leave(memory, 0);
    return (struct store_space){PRETENDED_SPACE, available};
}

static void memory_close(struct backend *backend)
{
    struct memory_backend *memory = (struct memory_backend *)backend;
    sorted_map_clear(&memory->index);
    sorted_map_clear(&memory->extents);
    sorted_map_clear(&memory->uncommitted_extents);
    pthread_mutex_destroy(&memory->lock);
    free(memory);
}

struct backend *memory_backend_new(void)
{
    static const struct backend_ops ops = {
        .get = memory_get,
        .scan = memory_scan,
        .commit = memory_commit,
        .append = memory_append,
        .read = memory_read,
        .truncate = memory_truncate,
        .snapshot_new = memory_snapshot_new,
        .snapshot_free = memory_snapshot_free,
        .space = memory_space,
        .close = memory_close,
    };
    struct memory_backend *memory = NEW(struct memory_backend);
    memory->backend = (struct backend){.ops = &ops, .uncommitted_max = SIZE_MAX};
    pthread_mutex_init(&memory->lock, NULL);
    return &memory->backend;
}

void memory_backend_crash(struct backend *backend)
{
    struct memory_backend *memory = enter(backend);
    sorted_map_clear(&memory->uncommitted_extents);
    leave(memory, 0);
}

void memory_backend_fail(struct backend *backend, int code)
{
    struct memory_backend *memory = enter(backend);
    memory->failure = code;
    leave(memory, 0);
}
