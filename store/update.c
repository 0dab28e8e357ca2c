/* An update appends objects to the last pack, gathers its changes to the index aside, and
 * publishes them at the end. If it fails, the end of the pack has not moved, so the next update
 * writes over whatever this one left. */
#include "store/update.h"

#include <string.h>

#include "base/memory.h"
#include "store/object/envelope.h"

#define WAITING_MEMORY_MAX (8 * MIB)
/* While a full host keeps the changes to the index from being committed. */
#define SPILLED_WAITING_MAX (64 * MIB)
#define SMALL_COMMIT_SIZE (64 * KIB)
#define DEFAULT_RESERVE UINT64_MAX
#define PACKS_PER_HOST_MIN 16
#define HOST_CHECK_STEP (256 * KIB)

void update_begin_reserving(struct update *update, struct store *store, uint64_t reserve,
                            struct error *err)
{
    *update = (struct update){.store = store,
                              .state = store->state,
                              .log_index = store->state.applied,
                              .reserve = reserve,
                              .err = err};
    size_t waiting = store->index.waiting.bytes;
    if (waiting > WAITING_MEMORY_MAX ||
        store->uncommitted_bytes > store->backend->uncommitted_max) {
        int code = store_commit(store, err);
        bool can_wait = reserve == 0 && code == ENOSPC && waiting < SPILLED_WAITING_MAX;
        update->code = can_wait ? 0 : code;
    }
}

void update_begin(struct update *update, struct store *store, struct error *err)
{
    update_begin_reserving(update, store, DEFAULT_RESERVE, err);
}

/* Puts the key's value, as of this update, in `update->value`. */
static bool look_up(struct update *update, struct slice key)
{
    update->value.size = 0;
    const struct sorted_entry *own = sorted_map_find(&update->changes, key);
    if (own != NULL) {
        buffer_append(&update->value, own->value.data, own->value.size);
        return !own->tombstone;
    }
    int code = index_get_quickly(&update->store->index, key, &update->value, update->err);
    if (code != 0 && code != ENOENT) {
        update->code = code;
    }
    return code == 0;
}

static bool locate(struct update *update, struct slice key, struct pack_location *location)
{
    if (!look_up(update, key)) {
        return false;
    }
    if (!location_decode(buffer_slice(&update->value), location)) {
        update->code = index_damaged(&update->store->index, update->err);
    }
    return update->code == 0;
}

static void add_usage(struct usage *sum, const void *encoded)
{
    struct usage more;
    memcpy(&more, encoded, sizeof more);
    sum->objects += more.objects;
    sum->bytes += more.bytes;
    sum->written = MAX(sum->written, more.written);
    sum->last_index = MAX(sum->last_index, more.last_index);
}

static void count(struct update *update, enum key_space space, uint32_t number,
                  struct usage difference)
{
    struct index_key key = key_of_number(space, number);
    const struct sorted_entry *entry = sorted_map_find(&update->censuses, key_slice(&key));
    if (entry == NULL) {
        sorted_map_put(&update->censuses, key_slice(&key),
                       slice_of(&difference, sizeof difference));
        return;
    }
    add_usage(&difference, entry->value.data);
    memcpy((uint8_t *)entry->value.data, &difference, sizeof difference);
}

static void count_object(struct update *update, struct slice key,
                         const struct pack_location *location, bool added)
{
    uint64_t sign = added ? 1 : UINT64_MAX;
    uint64_t size = (uint64_t)location->header_size + location->envelope_size;
    count(update, KEY_VOLUME, key_number(key),
          (struct usage){.objects = sign, .bytes = sign * location->envelope_size});
    count(update, KEY_PACK, location->at.pack,
          (struct usage){sign, sign * size, location->at.offset + size,
                         added ? update->log_index : 0});
    update->state.objects += sign;
    update->state.object_digest += sign * digest_of_object(key);
    update->state.stale_keys += !added;
}

static void write_unwritten(struct update *update)
{
    if (update->code == 0 && update->unwritten.size > 0) {
        struct position at = update->state.end;
        at.offset -= (uint32_t)update->unwritten.size;
        update->code = spill_append(&update->store->spill, at, update->unwritten,
                                    update->reserve == 0, update->err);
        update->appended += update->unwritten.size;
    }
    update->unwritten = slice_of(NULL, 0);
}

void update_close_pack(struct update *update)
{
    write_unwritten(update);
    if (update->state.end.offset > 0) {
        update->state.end = (struct position){update->state.end.pack + 1, 0};
    }
}

/* Whether the next `size` bytes belong in a new pack. A small host gets small packs, since
 * compaction must find room for one in a reserve that shrinks with the host. The host is asked for
 * its size once in each step of a pack's growth, rather than for each object. */
static bool pack_is_full(const struct update *update, size_t size)
{
    uint64_t offset = update->state.end.offset;
    if (offset >= PACK_TARGET_SIZE) {
        return true;
    }
    if (offset / HOST_CHECK_STEP == (offset + size) / HOST_CHECK_STEP) {
        return false;
    }
    uint64_t share = store_host_space(update->store).total / PACKS_PER_HOST_MIN;
    return share > 0 && share < PACK_TARGET_SIZE && offset + size >= share;
}

static struct position append(struct update *update, struct slice bytes)
{
    struct slice *unwritten = &update->unwritten;
    if (pack_is_full(update, bytes.size)) {
        update_close_pack(update);
    }
    if (unwritten->size == 0 || unwritten->data + unwritten->size != bytes.data) {
        write_unwritten(update);
        unwritten->data = bytes.data;
    }
    unwritten->size += bytes.size;
    struct position at = update->state.end;
    update->state.end.offset += (uint32_t)bytes.size;
    return at;
}

/* Whether the stored envelope has references that the new one lacks. That happens when a chunk has
 * the same bytes as a page or DNode, whose references must not be lost. */
static bool stored_is_better(struct update *update, const struct pack_location *stored,
                             const struct change *change)
{
    if (envelope_has_references(change->value, &change->signature)) {
        return false;
    }
    write_unwritten(update);
    update->value.size = 0;
    return store_read_at(update->store, stored, &update->value, NULL) == 0 &&
           envelope_has_references(buffer_slice(&update->value), &change->signature);
}

/* `at` is NULL for an object that is not in a pack yet. */
static void put_object(struct update *update, const struct change *change,
                       const struct position *at)
{
    struct index_key key = key_of_object(change->volume, &change->signature);
    struct pack_location location;
    if (locate(update, key_slice(&key), &location)) {
        if (!update->moving && stored_is_better(update, &location, change)) {
            return;
        }
        count_object(update, key_slice(&key), &location, false);
    }
    if (!update->moving) {
        store_clear_suspect(update->store, key_slice(&key));
    }
    location.at = at != NULL ? *at : append(update, change->encoded);
    location.envelope_size = (uint32_t)change->value.size;
    location.header_size = (uint32_t)(change->encoded.size - change->value.size);
    count_object(update, key_slice(&key), &location, true);
    update->value.size = 0;
    location_encode(&location, &update->value);
    sorted_map_put(&update->changes, key_slice(&key), buffer_slice(&update->value));
}

static void delete_object(struct update *update, const struct change *change)
{
    struct index_key key = key_of_object(change->volume, &change->signature);
    struct pack_location location;
    if (locate(update, key_slice(&key), &location)) {
        count_object(update, key_slice(&key), &location, false);
        sorted_map_put_tombstone(&update->changes, key_slice(&key));
        update->store->deletions++;
    }
}

static void change_record(struct update *update, const struct change *change)
{
    struct slice key = key_of_record(&update->key, change->key);
    bool present = look_up(update, key);
    if (present) {
        update->state.record_digest -= digest_of_record(key, buffer_slice(&update->value));
    }
    if (change->kind == CHANGE_PUT_RECORD) {
        update->state.record_digest += digest_of_record(key, change->value);
        sorted_map_put(&update->changes, key, change->value);
    } else if (present) {
        update->state.stale_keys++;
        sorted_map_put_tombstone(&update->changes, key);
    }
}

void update_change(struct update *update, const struct change *change)
{
    if (update->code != 0) {
        return;
    }
    if (change->kind == CHANGE_PUT_OBJECT) {
        put_object(update, change, NULL);
    } else if (change->kind == CHANGE_DELETE_OBJECT) {
        delete_object(update, change);
    } else {
        change_record(update, change);
    }
}

void update_adopt(struct update *update, const struct change *change, struct position at)
{
    if (update->code == 0) {
        put_object(update, change, &at);
    }
}

void update_adopt_pack(struct update *update, struct position end)
{
    count(update, KEY_PACK, end.pack, (struct usage){.written = end.offset});
    if (end.pack >= update->state.end.pack) {
        update->state.end = (struct position){end.pack + 1, 0};
    }
}

static int check_room(const struct update *update, struct cursor changes)
{
    uint64_t needed = 0;
    struct change change;
    while (segment_next(&changes, &change)) {
        needed += change.kind == CHANGE_PUT_OBJECT ? change.encoded.size : 0;
    }
    if (needed == 0 || update->reserve == 0) {
        return 0;
    }
    struct store_space space = store_host_space(update->store);
    uint64_t reserve =
        update->reserve == DEFAULT_RESERVE ? store_default_reserve(space) : update->reserve;
    needed += needed > SMALL_COMMIT_SIZE ? reserve : reserve / 2;
    if (space.total > 0 && space.available < needed) {
        return error_set(update->err, ENOSPC,
                         "the disk that holds the store is full: free space or prune");
    }
    return 0;
}

void update_apply(struct update *update, struct slice segment)
{
    struct cursor changes = {0};
    if (update->code == 0) {
        update->code = segment_open(segment, &changes, update->err);
    }
    if (update->code == 0) {
        update->code = check_room(update, changes);
    }
    struct change change;
    while (update->code == 0 && segment_next(&changes, &change)) {
        update_change(update, &change);
    }
}

static void settle_usage(struct update *update, const struct sorted_entry *difference)
{
    struct usage usage;
    update->code = usage_load(&update->store->index, difference->key, &usage, update->err);
    add_usage(&usage, difference->value.data);
    if (usage.objects == 0 && usage.written == 0) {
        sorted_map_put_tombstone(&update->changes, difference->key);
        return;
    }
    update->value.size = 0;
    schema_usage_encode(&usage, &update->value);
    sorted_map_put(&update->changes, difference->key, buffer_slice(&update->value));
}

static void publish(struct update *update)
{
    struct store *store = update->store;
    struct index_key key = key_of_space(KEY_STATE);
    update->value.size = 0;
    state_encode(&update->state, &update->value);
    sorted_map_put(&update->changes, key_slice(&key), buffer_slice(&update->value));
    index_publish(&store->index, &update->changes);
    if (update->state.objects > store->state.objects) {
        index_tend_filter(&store->index, update->state.objects,
                          update->state.objects - store->state.objects);
    }
    store->state = update->state;
    store->applied = update->state.applied;
    store->objects = update->state.objects;
    store->updates++;
    store->uncommitted_bytes += update->appended;
}

int update_finish(struct update *update)
{
    write_unwritten(update);
    SORTED_MAP_FOREACH(difference, &update->censuses) {
        if (update->code == 0) {
            settle_usage(update, difference);
        }
    }
    if (update->code == 0) {
        publish(update);
    }
    sorted_map_clear(&update->changes);
    sorted_map_clear(&update->censuses);
    buffer_free(&update->key);
    buffer_free(&update->value);
    return update->code;
}
