/* A store keeps its objects in packs, in the order of the log, and finds them through an index
 * that also holds the records. store/update.c changes it; store/backend/backend.h says where it
 * lives. */
#include "store/store.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "store/update.h"

#define SUSPECTS_MEMORY_MAX (4 * MIB)
/* The reserve is for the index, for compaction and for the small commits that delete files. */
#define RESERVE_MAX (24 * MIB)
#define RESERVE_SHARE 8

int store_load(struct store *store, struct error *err)
{
    int code = state_load(&store->index, &store->state, err);
    if (code != 0) {
        return code;
    }
    store->applied = store->state.applied;
    store->objects = store->state.objects;
    spill_clear(&store->spill);
    store->uncommitted_bytes = 0;
    store->compaction = (struct compaction){0};

    struct index_key key = key_of_space(KEY_COPY);
    struct buffer note = {0};
    code = index_get(&store->index, key_slice(&key), &note, err);
    buffer_free(&note);
    store->copying = code == 0;
    return code == ENOENT ? 0 : code;
}

static void store_free(struct store *store)
{
    index_destroy(&store->index);
    spill_destroy(&store->spill);
    store->backend->ops->close(store->backend);
    sorted_map_clear(&store->suspects);
    pthread_mutex_destroy(&store->suspects_lock);
    pthread_mutex_destroy(&store->writer);
    free(store);
}

int store_from_backend(struct backend *backend, enum store_mode mode, struct store **store,
                       struct error *err)
{
    struct store *opened = NEW(struct store);
    opened->backend = backend;
    opened->read_only = mode == STORE_READ_ONLY;
    opened->reserve = store_default_reserve(backend->ops->space(backend));
    index_init(&opened->index, backend, NULL);
    spill_init(&opened->spill, backend);
    pthread_mutex_init(&opened->writer, NULL);
    pthread_mutex_init(&opened->suspects_lock, NULL);
    int code = store_load(opened, err);
    if (code == ERROR_DAMAGED && mode == STORE_REPLICA) {
        opened->index.damaged = true;
    } else if (code != 0) {
        store_free(opened);
        return code;
    }
    *store = opened;
    return 0;
}

void store_close(struct store *store)
{
    if (store == NULL) {
        return;
    }
    struct error err;
    if (store_sync(store, &err) != 0) {
        log_warning("the store closes without its last changes: %s", err.message);
    }
    store_free(store);
}

int store_lock(struct store *store, struct error *err)
{
    if (store->read_only) {
        return error_set(err, EROFS, "the store is open for reading only");
    }
    pthread_mutex_lock(&store->writer);
    if (store->must_commit) {
        (void)store_commit(store, NULL); /* the caller meets the failure, if it lasts */
    }
    return 0;
}

int store_unlock(struct store *store, int code)
{
    pthread_mutex_unlock(&store->writer);
    return code;
}

static bool backend_is_readable(struct store *store)
{
    struct index_key key = key_of_space(KEY_STATE);
    struct buffer value = {0};
    int code = store->backend->ops->get(store->backend, NULL, key_slice(&key), &value, NULL);
    buffer_free(&value);
    return code == 0 || code == ENOENT;
}

/* Only a commit opens an index that an earlier one has left closed, and no update succeeds until
 * then. A full disk usually leaves it open, and is not tried again before every update. */
static bool must_repeat_commit(struct store *store, int code)
{
    return code == ENOSPC ? !backend_is_readable(store) : code != 0 && code != ERROR_DAMAGED;
}

int store_commit(struct store *store, struct error *err)
{
    int code = spill_drain(&store->spill, err);
    code = code != 0 ? code : index_commit(&store->index, err);
    store->must_commit = must_repeat_commit(store, code);
    if (code == 0) {
        store->uncommitted_bytes = 0;
    }
    return code;
}

int store_check_whole(struct store *store, struct error *err)
{
    if (store->index.damaged) {
        return index_damaged(&store->index, err);
    }
    return store->copying ? error_set(err, EBUSY, "the store is being copied from a peer") : 0;
}

int store_apply(struct store *store, struct slice segment, uint64_t index, struct error *err)
{
    int code = store_lock(store, err);
    if (code != 0) {
        return code;
    }
    struct update update;
    update_begin_reserving(&update, store, store->reserve, err);
    if (update.code == 0) {
        update.code = store_check_whole(store, err);
    }
    update.state.applied = update.log_index = index;
    update_apply(&update, segment);
    return store_unlock(store, update_finish(&update));
}

int store_sync(struct store *store, struct error *err)
{
    return store_lock(store, NULL) != 0 ? 0 : store_unlock(store, store_commit(store, err));
}

uint64_t store_applied(struct store *store)
{
    return store->applied;
}

uint64_t store_object_count(struct store *store)
{
    return store->objects;
}

uint64_t store_updates(struct store *store)
{
    return store->updates;
}

uint64_t store_deletions(struct store *store)
{
    return store->deletions;
}

bool store_index_damaged(struct store *store)
{
    return store->index.damaged;
}

bool store_needs_copy(struct store *store)
{
    return store->copying || store->index.damaged;
}

int store_locate(struct index *index, struct slice key, struct pack_location *location,
                 struct error *err)
{
    struct buffer value = {0};
    int code = index_get_quickly(index, key, &value, err);
    if (code == 0 && !location_decode(buffer_slice(&value), location)) {
        code = index_damaged(index, err);
    }
    buffer_free(&value);
    return code;
}

int store_read_at(struct store *store, const struct pack_location *location,
                  struct buffer *envelope, struct error *err)
{
    struct position at = {location->at.pack, location->at.offset + location->header_size};
    size_t start = envelope->size;
    int code = spill_read(&store->spill, at, location->envelope_size, envelope, err);
    if (code != 0) {
        envelope->size = start;
    }
    return code;
}

int store_no_object(const struct signature *signature, struct error *err)
{
    char text[SIGNATURE_TEXT_SIZE];
    return error_set(err, ENOENT, "no object %s", signature_format(signature, text));
}

int store_get_object(struct store *store, uint32_t volume, const struct signature *signature,
                     struct buffer *envelope, struct error *err)
{
    struct index_key key = key_of_object(volume, signature);
    struct pack_location location = {0};
    int code = store_locate(&store->index, key_slice(&key), &location, err);
    while (code == 0) {
        int failure = store_read_at(store, &location, envelope, err);
        if (failure == 0) {
            return 0;
        }
        /* Look the object up again: compaction may have moved it to another pack. */
        uint32_t tried = location.at.pack;
        code = store_locate(&store->index, key_slice(&key), &location, err);
        code = code == 0 && location.at.pack == tried ? failure : code;
    }
    return code == ENOENT ? store_no_object(signature, err) : code;
}

bool store_has_object(struct store *store, uint32_t volume, const struct signature *signature)
{
    struct index_key key = key_of_object(volume, signature);
    struct pack_location location;
    if (store_locate(&store->index, key_slice(&key), &location, NULL) != 0) {
        return false;
    }
    pthread_mutex_lock(&store->suspects_lock);
    bool suspect = sorted_map_find(&store->suspects, key_slice(&key)) != NULL;
    pthread_mutex_unlock(&store->suspects_lock);
    return !suspect;
}

struct object_scan {
    const struct signature *after;
    store_object_fn *visit;
    void *arg;
    bool malformed;
};

static bool visit_object(void *arg, struct slice key, struct slice value)
{
    struct object_scan *scan = arg;
    struct change object;
    struct pack_location location;
    if (!key_parse_change(key, &object) || !location_decode(value, &location)) {
        scan->malformed = true;
        return false;
    }
    return signature_equal(&object.signature, scan->after) ||
           scan->visit(scan->arg, &object.signature, location.envelope_size);
}

int store_scan_objects(struct store *store, uint32_t volume, const struct signature *after,
                       store_object_fn *visit, void *arg, struct error *err)
{
    /* A copy, since a visitor may well note its progress in `*after`. */
    struct signature start = after != NULL ? *after : (struct signature){0};
    struct object_scan scan = {&start, visit, arg, false};
    struct index_key prefix = key_of_number(KEY_OBJECT, volume);
    struct index_key from = key_of_object(volume, &start);
    int code = index_scan(&store->index, key_slice(&prefix), key_slice(&from), SCAN_ASCENDING,
                          visit_object, &scan, err);
    return scan.malformed ? index_damaged(&store->index, err) : code;
}

int store_get_record(struct store *store, struct slice key, struct buffer *value, struct error *err)
{
    struct buffer full_key = {0};
    int code = index_get(&store->index, key_of_record(&full_key, key), value, err);
    buffer_free(&full_key);
    return code == ENOENT ? error_set(err, ENOENT, "no such record") : code;
}

struct record_scan {
    store_record_fn *visit;
    void *arg;
};

static bool visit_record(void *arg, struct slice key, struct slice value)
{
    struct record_scan *scan = arg;
    return scan->visit(scan->arg, slice_of(key.data + 1, key.size - 1), value);
}

int store_scan_records(struct store *store, struct slice prefix, struct slice from,
                       enum scan_order order, store_record_fn *visit, void *arg, struct error *err)
{
    struct record_scan scan = {visit, arg};
    struct buffer full_prefix = {0};
    struct buffer full_from = {0};
    int code = index_scan(&store->index, key_of_record(&full_prefix, prefix),
                          from.size > 0 ? key_of_record(&full_from, from) : from, order,
                          visit_record, &scan, err);
    buffer_free(&full_prefix);
    buffer_free(&full_from);
    return code;
}

struct store_usage store_volume_usage(struct store *store, uint32_t volume)
{
    struct index_key key = key_of_number(KEY_VOLUME, volume);
    struct usage usage;
    if (usage_load(&store->index, key_slice(&key), &usage, NULL) != 0) {
        return (struct store_usage){0};
    }
    return (struct store_usage){usage.objects, usage.bytes};
}

struct store_space store_host_space(struct store *store)
{
    return store->backend->ops->space(store->backend);
}

uint64_t store_default_reserve(struct store_space space)
{
    return MAX(MIN(RESERVE_MAX, space.total / RESERVE_SHARE), 1);
}

void store_set_reserve(struct store *store, uint64_t bytes)
{
    store->reserve = bytes;
}

void store_watch_damage(struct store *store, store_damage_fn *report, void *arg)
{
    store->report_damage = report;
    store->report_arg = arg;
}

void store_report_damage(struct store *store, uint32_t volume, const struct signature *signature)
{
    struct index_key key = key_of_object(volume, signature);
    pthread_mutex_lock(&store->suspects_lock);
    if (store->suspects.bytes < SUSPECTS_MEMORY_MAX) {
        sorted_map_put(&store->suspects, key_slice(&key), slice_of(NULL, 0));
    }
    pthread_mutex_unlock(&store->suspects_lock);
    if (store->report_damage != NULL) {
        store->report_damage(store->report_arg, volume, signature);
    }
}

void store_clear_suspect(struct store *store, struct slice key)
{
    pthread_mutex_lock(&store->suspects_lock);
    sorted_map_remove(&store->suspects, key);
    pthread_mutex_unlock(&store->suspects_lock);
}
