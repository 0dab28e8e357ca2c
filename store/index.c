#include "store/index.h"

#include "base/memory.h"

/* A scan copies entries out in batches, so that visitors run with no lock held. Many scans want
 * only their first entry, so batches start small. */
#define FIRST_BATCH_COUNT 2
#define BATCH_COUNT_MAX 2048
#define BATCH_SIZE_MAX (256 * KIB)

#define FILLED_PER_KEY_ADDED 32
#define FILL_COUNT_MAX 32768

struct batch {
    struct slice prefix;
    enum scan_order order;
    struct buffer from;
    bool skip_from; /* `from` itself is not wanted */
    size_t limit;
    size_t count;
    struct buffer entries;
    const struct sorted_entry *waiting; /* the next one to merge */
    bool stopped;
    bool past_prefix;
};

void index_init(struct index *index, struct backend *backend, struct backend_snapshot *snapshot)
{
    *index = (struct index){.backend = backend, .snapshot = snapshot};
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&index->lock, &attributes);
    pthread_rwlockattr_destroy(&attributes);
}

void index_forget(struct index *index)
{
    sorted_map_clear(&index->waiting);
    key_filter_clear(&index->filter);
}

void index_destroy(struct index *index)
{
    index_forget(index);
    pthread_rwlock_destroy(&index->lock);
}

static int note_damage(struct index *index, int code)
{
    if (code == ERROR_DAMAGED) {
        index->damaged = true;
    }
    return code;
}

int index_damaged(struct index *index, struct error *err)
{
    return note_damage(index, error_set(err, ERROR_DAMAGED, "the store's index is damaged"));
}

struct sought {
    struct slice key;
    struct buffer *value;
    bool found;
};

static bool take_if_sought(void *arg, struct slice key, struct slice value)
{
    struct sought *sought = arg;
    sought->found = slice_equal(key, sought->key);
    if (sought->found) {
        buffer_append(sought->value, value.data, value.size);
    }
    return false;
}

/* LevelDB verifies a table's Bloom filter only as it opens the table. If the disk spoils it later,
 * a lookup passes over the table and finds an older value, or none. A scan uses no filter. */
static int get_by_scan(struct index *index, struct slice key, struct buffer *value,
                       struct error *err)
{
    struct sought sought = {.key = key, .value = value};
    int code = index->backend->ops->scan(index->backend, index->snapshot, key, SCAN_ASCENDING,
                                         take_if_sought, &sought, err);
    return code == 0 && !sought.found ? ENOENT : code;
}

static int get(struct index *index, struct slice key, bool quickly, struct buffer *value,
               struct error *err)
{
    pthread_rwlock_rdlock(&index->lock);
    if (key.data[0] == INDEX_FILTERED && key_filter_rules_out(&index->filter, key)) {
        pthread_rwlock_unlock(&index->lock);
        return ENOENT;
    }
    const struct sorted_entry *entry = sorted_map_find(&index->waiting, key);
    int code = 0;
    if (entry != NULL) {
        buffer_append(value, entry->value.data, entry->value.size);
        code = entry->tombstone ? ENOENT : 0;
    }
    pthread_rwlock_unlock(&index->lock);
    if (entry == NULL) {
        code = quickly ? index->backend->ops->get(index->backend, index->snapshot, key, value, err)
                       : get_by_scan(index, key, value, err);
    }
    return note_damage(index, code);
}

int index_get(struct index *index, struct slice key, struct buffer *value, struct error *err)
{
    return get(index, key, false, value, err);
}

int index_get_quickly(struct index *index, struct slice key, struct buffer *value,
                      struct error *err)
{
    return get(index, key, true, value, err);
}

static void add_to_batch(struct batch *batch, struct slice key, struct slice value, bool tombstone)
{
    if (batch->skip_from && slice_equal(key, buffer_slice(&batch->from))) {
        return;
    }
    if (!slice_starts_with(key, batch->prefix)) {
        batch->past_prefix = batch->stopped = true;
    } else if (!tombstone) {
        buffer_put_slice(&batch->entries, key);
        buffer_put_slice(&batch->entries, value);
        batch->stopped = ++batch->count == batch->limit || batch->entries.size >= BATCH_SIZE_MAX;
    }
}

static void add_waiting(struct batch *batch)
{
    const struct sorted_entry *entry = batch->waiting;
    add_to_batch(batch, entry->key, entry->value, entry->tombstone);
    batch->waiting = sorted_map_step(entry, batch->order);
}

static bool merge_committed(void *arg, struct slice key, struct slice value)
{
    struct batch *batch = arg;
    bool superseded = false;
    while (batch->waiting != NULL && !batch->stopped) {
        int order = slice_compare(batch->waiting->key, key);
        if (batch->order == SCAN_ASCENDING ? order > 0 : order < 0) {
            break;
        }
        superseded = order == 0;
        add_waiting(batch);
    }
    if (!batch->stopped && !superseded) {
        add_to_batch(batch, key, value, false);
    }
    return !batch->stopped;
}

static int fill_batch(struct index *index, struct batch *batch, struct error *err)
{
    struct slice from = buffer_slice(&batch->from);
    batch->entries.size = 0;
    batch->count = 0;
    batch->stopped = false;
    pthread_rwlock_rdlock(&index->lock);
    batch->waiting = sorted_map_seek(&index->waiting, from, batch->order);
    int code = index->backend->ops->scan(index->backend, index->snapshot, from, batch->order,
                                         merge_committed, batch, err);
    while (code == 0 && batch->waiting != NULL && !batch->stopped) {
        add_waiting(batch);
    }
    pthread_rwlock_unlock(&index->lock);
    return note_damage(index, code);
}

static void start_at(struct batch *batch, struct slice key, bool skip)
{
    batch->from.size = 0;
    buffer_append(&batch->from, key.data, key.size);
    batch->skip_from = skip;
}

/* Starts at `from`, or at the near end of the prefix's keys if `from` lies before them. */
static void start_scan(struct batch *batch, struct slice from)
{
    start_at(batch, batch->prefix, false);
    if (batch->order == SCAN_DESCENDING) {
        struct buffer *bound = &batch->from;
        while (bound->data[bound->size - 1] == UINT8_MAX) {
            bound->size--;
        }
        bound->data[bound->size - 1]++;
        batch->skip_from = true;
    }
    int order = slice_compare(from, buffer_slice(&batch->from));
    if (from.size > 0 && (batch->order == SCAN_ASCENDING ? order > 0 : order < 0)) {
        start_at(batch, from, false);
    }
}

/* Returns whether the scan goes on. */
static bool visit_batch(struct batch *batch, store_record_fn *visit, void *arg)
{
    struct cursor entries = cursor_of(buffer_slice(&batch->entries));
    struct slice key = {0};
    while (cursor_more(&entries)) {
        key = cursor_slice(&entries);
        if (!visit(arg, key, cursor_slice(&entries))) {
            return false;
        }
    }
    start_at(batch, key, true);
    batch->limit = MIN(4 * batch->limit, BATCH_COUNT_MAX);
    return batch->stopped && !batch->past_prefix;
}

int index_scan(struct index *index, struct slice prefix, struct slice from, enum scan_order order,
               store_record_fn *visit, void *arg, struct error *err)
{
    struct batch batch = {.prefix = prefix, .order = order, .limit = FIRST_BATCH_COUNT};
    start_scan(&batch, from);
    int code = 0;
    do {
        code = fill_batch(index, &batch, err);
    } while (code == 0 && visit_batch(&batch, visit, arg));
    buffer_free(&batch.from);
    buffer_free(&batch.entries);
    return code;
}

void index_publish(struct index *index, struct sorted_map *changes)
{
    pthread_rwlock_wrlock(&index->lock);
    SORTED_MAP_FOREACH(change, changes) {
        if (change->key.data[0] == INDEX_FILTERED && !change->tombstone) {
            key_filter_add(&index->filter, change->key);
        }
    }
    sorted_map_absorb(&index->waiting, changes);
    pthread_rwlock_unlock(&index->lock);
}

struct filling {
    uint64_t left;
    struct buffer keys;
};

static bool gather_key(void *arg, struct slice key, struct slice value)
{
    (void)value;
    struct filling *filling = arg;
    buffer_put_slice(&filling->keys, key);
    return --filling->left > 0;
}

static void fill_filter(struct index *index, uint64_t count)
{
    struct key_filter *filter = &index->filter;
    struct filling filling = {.left = count};
    const uint8_t prefix = INDEX_FILTERED;
    if (index_scan(index, slice_of(&prefix, 1), buffer_slice(&filter->reached), SCAN_ASCENDING,
                   gather_key, &filling, NULL) == 0) {
        struct slice key = {0};
        pthread_rwlock_wrlock(&index->lock);
        for (struct cursor keys = cursor_of(buffer_slice(&filling.keys)); cursor_more(&keys);) {
            key = cursor_slice(&keys);
            key_filter_add(filter, key);
        }
        filter->reached.size = 0;
        buffer_append(&filter->reached, key.data, key.size);
        filter->filled = filling.left > 0;
        pthread_rwlock_unlock(&index->lock);
    }
    buffer_free(&filling.keys);
}

void index_tend_filter(struct index *index, uint64_t key_count, uint64_t added)
{
    if (key_filter_is_worn(&index->filter, key_count)) {
        pthread_rwlock_wrlock(&index->lock);
        key_filter_start(&index->filter, key_count);
        pthread_rwlock_unlock(&index->lock);
    }
    if (!index->filter.filled) {
        fill_filter(index, MIN(added * FILLED_PER_KEY_ADDED, FILL_COUNT_MAX));
    }
}

int index_commit(struct index *index, struct error *err)
{
    if (index->waiting.bytes == 0) {
        return 0;
    }
    int code = index->backend->ops->commit(index->backend, &index->waiting, err);
    if (code == 0) {
        pthread_rwlock_wrlock(&index->lock);
        struct sorted_map committed = index->waiting;
        index->waiting = (struct sorted_map){0};
        pthread_rwlock_unlock(&index->lock);
        sorted_map_clear(&committed);
    }
    return note_damage(index, code);
}

int index_reset(struct index *index, struct error *err)
{
    if (index->backend->ops->reset_index == NULL) {
        return index_damaged(index, err);
    }
    pthread_rwlock_wrlock(&index->lock);
    int code = index->backend->ops->reset_index(index->backend, err);
    if (code == 0) {
        index_forget(index);
        index->damaged = false;
    }
    pthread_rwlock_unlock(&index->lock);
    return code;
}
