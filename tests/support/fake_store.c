/* A store's back end in the fake world. It behaves like the back end of a directory: packs take
 * space as they grow, and a commit syncs them and then needs space for its batch. */
#include "tests/support/fake_store.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "store/internal.h"
#include "tests/support/fake_internal.h"

struct fake_pack {
    struct buffer bytes;
    size_t synced; /* how many of them outlast the process */
};

struct fake_store {
    struct backend backend;
    struct fake_process *process;
    struct fake_pack *packs; /* by number; an empty one is absent */
    size_t pack_count;
    struct sorted_map index;
    uint64_t index_bytes;
    bool index_damaged;
    int failure;
    int sync_failure;
};

static struct fake_store *store_of(struct backend *backend)
{
    return CONTAINER_OF(backend, struct fake_store, backend);
}

static int refuse(int code, struct error *err)
{
    return code == 0 ? 0 : error_set(err, code, "cannot write the store: %s", strerror(code));
}

/* Every change starts here. */
static int admit_change(struct fake_store *fake, uint64_t size, struct error *err)
{
    if (!fake_drive_has_power(fake->process->drive)) {
        return refuse(EIO, err);
    }
    bool fits = size <= file_io_available(fake_disk(fake->process));
    return refuse(fake->failure != 0 || fits ? fake->failure : ENOSPC, err);
}

static int check_index(const struct fake_store *fake, struct error *err)
{
    return fake->index_damaged ? error_set(err, ERROR_DAMAGED, "the store's index is damaged") : 0;
}

static const struct sorted_map *index_at(struct backend *backend, struct backend_snapshot *snapshot)
{
    return snapshot != NULL ? (struct sorted_map *)snapshot : &store_of(backend)->index;
}

static int fake_get(struct backend *backend, struct backend_snapshot *snapshot, struct slice key,
                    struct buffer *value, struct error *err)
{
    int code = check_index(store_of(backend), err);
    const struct sorted_entry *entry = sorted_map_find(index_at(backend, snapshot), key);
    if (code != 0 || entry == NULL) {
        return code != 0 ? code : ENOENT;
    }
    buffer_append(value, entry->value.data, entry->value.size);
    return 0;
}

static int fake_scan(struct backend *backend, struct backend_snapshot *snapshot, struct slice from,
                     enum scan_order order, store_record_fn *visit, void *arg, struct error *err)
{
    int code = check_index(store_of(backend), err);
    const struct sorted_entry *entry = sorted_map_seek(index_at(backend, snapshot), from, order);
    while (code == 0 && entry != NULL && visit(arg, entry->key, entry->value)) {
        entry = sorted_map_step(entry, order);
    }
    return code;
}

static uint64_t size_of(const struct sorted_entry *entry)
{
    return entry != NULL ? entry->key.size + entry->value.size : 0;
}

static int sync_packs(struct fake_store *fake, struct error *err)
{
    int code = admit_change(fake, 0, err);
    code = code != 0 ? code : refuse(fake->sync_failure, err);
    for (size_t i = 0; code == 0 && i < fake->pack_count; i++) {
        fake->packs[i].synced = fake->packs[i].bytes.size;
    }
    return code;
}

static int fake_commit(struct backend *backend, const struct sorted_map *changes, struct error *err)
{
    struct fake_store *fake = store_of(backend);
    uint64_t batch_size = 0;
    SORTED_MAP_FOREACH(change, changes) {
        batch_size += size_of(change);
    }
    int code = sync_packs(fake, err);
    code = code != 0 ? code : check_index(fake, err);
    code = code != 0 ? code : admit_change(fake, batch_size, err);
    if (code != 0) {
        return code;
    }
    SORTED_MAP_FOREACH(change, changes) {
        fake->index_bytes -= size_of(sorted_map_find(&fake->index, change->key));
        if (change->tombstone) {
            sorted_map_remove(&fake->index, change->key);
        } else {
            sorted_map_put(&fake->index, change->key, change->value);
            fake->index_bytes += size_of(change);
        }
    }
    return 0;
}

static void cut_pack(struct fake_pack *pack, size_t size)
{
    pack->bytes.size = MIN(pack->bytes.size, size);
    pack->synced = MIN(pack->synced, size);
    if (size == 0) {
        buffer_free(&pack->bytes);
    }
}

static int fake_append(struct backend *backend, struct position at, struct slice bytes,
                       struct error *err)
{
    struct fake_store *fake = store_of(backend);
    int code = admit_change(fake, bytes.size, err);
    if (code != 0) {
        return code;
    }
    while (fake->pack_count <= at.pack) {
        *ARRAY_PUSH(fake->packs, fake->pack_count) = (struct fake_pack){0};
    }
    struct fake_pack *pack = &fake->packs[at.pack];
    cut_pack(pack, at.offset);
    assert_int_equal(pack->bytes.size, at.offset);
    buffer_append(&pack->bytes, bytes.data, bytes.size);
    return 0;
}

static int fake_read(struct backend *backend, struct position at, size_t size, struct buffer *out,
                     struct error *err)
{
    const struct fake_store *fake = store_of(backend);
    if (at.pack >= fake->pack_count || at.offset + size > fake->packs[at.pack].bytes.size) {
        return error_set(err, ERROR_DAMAGED, "pack %u is cut short", at.pack);
    }
    buffer_append(out, fake->packs[at.pack].bytes.data + at.offset, size);
    return 0;
}

static int fake_truncate(struct backend *backend, struct position at, struct error *err)
{
    struct fake_store *fake = store_of(backend);
    int code = admit_change(fake, 0, err);
    if (code == 0 && at.pack < fake->pack_count) {
        cut_pack(&fake->packs[at.pack], at.offset);
    }
    return code;
}

static struct backend_snapshot *fake_snapshot_new(struct backend *backend)
{
    struct sorted_map *copy = NEW(struct sorted_map);
    SORTED_MAP_FOREACH(entry, &store_of(backend)->index) {
        sorted_map_put(copy, entry->key, entry->value);
    }
    return (struct backend_snapshot *)copy;
}

static void fake_snapshot_free(struct backend *backend, struct backend_snapshot *snapshot)
{
    (void)backend;
    sorted_map_clear((struct sorted_map *)snapshot);
    free(snapshot);
}

static int fake_list_packs(struct backend *backend, uint32_t first, struct position **ends,
                           size_t *count, struct error *err)
{
    (void)err;
    const struct fake_store *fake = store_of(backend);
    struct position *found = NULL;
    size_t found_count = 0;
    for (uint32_t i = first; i < fake->pack_count; i++) {
        if (fake->packs[i].bytes.size > 0) {
            *ARRAY_PUSH(found, found_count) =
                (struct position){i, (uint32_t)fake->packs[i].bytes.size};
        }
    }
    *ends = found;
    *count = found_count;
    return 0;
}

static void clear_index(struct fake_store *fake)
{
    sorted_map_clear(&fake->index);
    fake->index_bytes = 0;
    fake->index_damaged = false;
}

static int fake_reset_index(struct backend *backend, struct error *err)
{
    int code = sync_packs(store_of(backend), err);
    if (code == 0) {
        clear_index(store_of(backend));
    }
    return code;
}

static struct store_space fake_space(struct backend *backend)
{
    struct fake_process *process = store_of(backend)->process;
    return (struct store_space){fake_disk_capacity(process), file_io_available(fake_disk(process))};
}

static void fake_close(struct backend *backend)
{
    struct fake_store *fake = store_of(backend);
    for (size_t i = 0; i < fake->pack_count; i++) {
        cut_pack(&fake->packs[i], fake->packs[i].synced);
    }
}

static const struct backend_ops fake_backend_ops = {
    .get = fake_get,
    .scan = fake_scan,
    .commit = fake_commit,
    .append = fake_append,
    .read = fake_read,
    .truncate = fake_truncate,
    .snapshot_new = fake_snapshot_new,
    .snapshot_free = fake_snapshot_free,
    .list_packs = fake_list_packs,
    .reset_index = fake_reset_index,
    .space = fake_space,
    .close = fake_close,
};

struct fake_store *fake_store_new(struct fake_process *process)
{
    struct fake_store *fake = NEW(struct fake_store);
    fake->backend = (struct backend){.ops = &fake_backend_ops, .uncommitted_max = SIZE_MAX};
    fake->process = process;
    return fake;
}

void fake_store_free(struct fake_store *fake)
{
    fake_store_wipe(fake->process);
    free(fake);
}

uint64_t fake_store_used(const struct fake_store *fake)
{
    uint64_t used = fake->index_bytes;
    for (size_t i = 0; i < fake->pack_count; i++) {
        used += fake->packs[i].bytes.size;
    }
    return used;
}

struct store *fake_store_open(struct fake_process *process)
{
    struct store *store = NULL;
    struct error err;
    assert_ok(store_from_backend(&process->store->backend, STORE_REPLICA, &store, &err), err);
    return store;
}

void fake_store_wipe(struct fake_process *process)
{
    struct fake_store *fake = process->store;
    clear_index(fake);
    for (size_t i = 0; i < fake->pack_count; i++) {
        buffer_free(&fake->packs[i].bytes);
    }
    free(fake->packs);
    fake->packs = NULL;
    fake->pack_count = 0;
}

void fake_store_fail(struct fake_process *process, int code)
{
    process->store->failure = code;
}

void fake_store_fail_syncs(struct fake_process *process, int code)
{
    process->store->sync_failure = code;
}

bool fake_store_damage_object(struct fake_process *process)
{
    struct fake_store *fake = process->store;
    uint64_t size = fake_store_used(fake) - fake->index_bytes;
    if (size == 0) {
        return false;
    }
    uint64_t at = rng_below(&process->world->rng, size);
    struct fake_pack *pack = fake->packs;
    for (; at >= pack->bytes.size; pack++) {
        at -= pack->bytes.size;
    }
    pack->bytes.data[at] ^= (uint8_t)(1 + rng_below(&process->world->rng, UINT8_MAX));
    return true;
}

void fake_store_damage_index(struct fake_process *process)
{
    process->store->index_damaged = true;
}

bool fake_store_index_is_damaged(const struct fake_process *process)
{
    return process->store->index_damaged;
}
