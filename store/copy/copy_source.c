#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "store/copy/copy_message.h"
#include "store/index_snapshot.h"
#include "store/objects.h"
#include "store/pack.h"

#define LISTING_SIZE (512 * KIB)
#define WALKS_PER_LISTING 8
#define PACKS_PER_LISTING 4096
#define FETCH_SIZE (4 * MIB)

struct copy_source {
    struct store *store;
    struct index_snapshot *snapshot; /* NULL until it is opened */
};

struct copy_source *copy_source_new(struct store *store)
{
    struct copy_source *source = NEW(struct copy_source);
    source->store = store;
    return source;
}

void copy_source_free(struct copy_source *source)
{
    index_snapshot_close(source->snapshot);
    free(source);
}

static int answer_open(struct copy_source *source, struct cursor *request, struct buffer *reply,
                       struct error *err)
{
    uint64_t required = cursor_u64(request);
    uint64_t applied = store_applied(source->store);
    if (!cursor_finished(request) || source->snapshot != NULL) {
        return copy_malformed(err);
    }
    if (applied < required) {
        return error_set(err, EAGAIN, "it has applied only index %" PRIu64 " of %" PRIu64, applied,
                         required);
    }
    int code = index_snapshot_open(source->store, true, &source->snapshot, err);
    if (code == 0) {
        buffer_put_u64(reply, source->snapshot->state.applied);
        buffer_put_u64(reply, source->snapshot->state.object_digest);
        buffer_put_u64(reply, source->snapshot->state.record_digest);
    }
    return code;
}

struct listing {
    struct index_snapshot *snapshot;
    struct slice after;
    struct buffer entries;
};

static void list_entry(struct listing *listing, struct slice key, struct slice value)
{
    buffer_put_slice(&listing->entries, key);
    if (key.data[0] == KEY_RECORD) {
        buffer_put_u64(&listing->entries, digest_of_record(key, value));
    }
}

static int list_if_live(void *arg, const struct change *object, struct position at,
                        struct error *err)
{
    struct listing *listing = arg;
    bool live = false;
    int code = pack_holds_live(&listing->snapshot->index, object, at, &live, err);
    if (live) {
        struct index_key key = key_of_object(object->volume, &object->signature);
        list_entry(listing, key_slice(&key), slice_of(NULL, 0));
    }
    return code;
}

/* Passes over the packs that hold nothing newer than `since`. ENOENT at the end. */
static int walk_log(struct listing *listing, uint64_t since, struct position *at, struct error *err)
{
    struct buffer window = {0};
    int code = 0;
    for (size_t walks = 0, packs = 0;
         code == 0 && walks < WALKS_PER_LISTING && packs < PACKS_PER_LISTING &&
         listing->entries.size < LISTING_SIZE;
         packs++) {
        struct pack pack;
        code = pack_find(&listing->snapshot->index, at->pack, &pack, err);
        if (code == 0 && pack.usage.objects > 0 && pack.usage.last_index > since) {
            code = pack_advance(listing->snapshot->store, &pack, at, &window, list_if_live, listing,
                                err);
            walks++;
        } else if (code == 0) {
            *at = (struct position){pack.number + 1, 0};
        }
    }
    buffer_free(&window);
    return code;
}

static int answer_list_log(struct index_snapshot *snapshot, struct cursor *request,
                           struct buffer *reply, struct error *err)
{
    uint64_t since = cursor_u64(request);
    struct position at = copy_read_position(request);
    if (!cursor_finished(request)) {
        return copy_malformed(err);
    }
    struct listing listing = {.snapshot = snapshot};
    int code = walk_log(&listing, since, &at, err);
    buffer_put_u8(reply, code == ENOENT);
    copy_put_position(reply, at);
    buffer_append(reply, listing.entries.data, listing.entries.size);
    buffer_free(&listing.entries);
    return code == ENOENT ? 0 : code;
}

static bool list_key(void *arg, struct slice key, struct slice value)
{
    struct listing *listing = arg;
    if (!slice_equal(key, listing->after)) {
        list_entry(listing, key, value);
    }
    return listing->entries.size < LISTING_SIZE;
}

static int answer_list_keys(struct index_snapshot *snapshot, struct cursor *request,
                            struct buffer *reply, struct error *err)
{
    uint8_t space = cursor_u8(request);
    struct listing listing = {.snapshot = snapshot, .after = cursor_slice(request)};
    if (!cursor_finished(request) || (space != KEY_OBJECT && space != KEY_RECORD)) {
        return copy_malformed(err);
    }
    int code = index_scan(&snapshot->index, slice_of(&space, 1), listing.after, SCAN_ASCENDING,
                          list_key, &listing, err);
    buffer_put_u8(reply, listing.entries.size < LISTING_SIZE);
    buffer_append(reply, listing.entries.data, listing.entries.size);
    buffer_free(&listing.entries);
    return code;
}

/* Reads one key's change into `change`, whose value is then in `value`. ENOENT leaves it out. */
typedef int fetch_fn(struct copy_source *source, struct change *change, struct slice key,
                     struct buffer *value, struct error *err);

static bool is_sound(struct store *store, const struct change *object,
                     const struct buffer *envelope)
{
    struct envelope_info info;
    if (envelope_inspect(buffer_slice(envelope), &object->signature, &info, NULL) !=
        ERROR_DAMAGED) {
        return true;
    }
    store_report_damage(store, object->volume, &object->signature);
    return false;
}

/* A damaged object is sent as it is, so that the copy can finish; both sides then seek repair. */
static int fetch_from_view(struct copy_source *source, struct change *change, struct slice key,
                           struct buffer *value, struct error *err)
{
    struct pack_location location;
    int code = change->kind == CHANGE_PUT_RECORD
                   ? index_get(&source->snapshot->index, key, value, err)
                   : store_locate(&source->snapshot->index, key, &location, err);
    if (code == ENOENT) {
        return error_set(err, EINVAL, "a peer asked for something that was not listed");
    }
    if (code == 0 && change->kind == CHANGE_PUT_OBJECT) {
        code = store_read_at(source->store, &location, value, err);
        if (code == ERROR_DAMAGED) {
            store_report_damage(source->store, change->volume, &change->signature);
            return 0;
        }
    }
    return code;
}

static int fetch_sound(struct copy_source *source, struct change *change, struct slice key,
                       struct buffer *value, struct error *err)
{
    (void)key;
    if (change->kind != CHANGE_PUT_OBJECT) {
        return copy_malformed(err);
    }
    int code = store_get_object(source->store, change->volume, &change->signature, value, err);
    if (code == ERROR_DAMAGED || (code == 0 && !is_sound(source->store, change, value))) {
        return ENOENT;
    }
    return code;
}

/* Replies with the number of keys dealt with, and a segment. */
static int fetch_each(struct copy_source *source, fetch_fn *fetch, struct cursor *keys,
                      struct buffer *reply, struct error *err)
{
    struct buffer segment = {0};
    struct buffer value = {0};
    size_t count = 0;
    int code = 0;
    for (; code == 0 && cursor_more(keys); count++) {
        struct slice key = cursor_slice(keys);
        struct change change;
        value.size = 0;
        code = key_parse_change(key, &change) ? fetch(source, &change, key, &value, err)
                                              : copy_malformed(err);
        if (code == 0 && segment.size > 0 && segment.size + key.size + value.size > FETCH_SIZE) {
            break;
        }
        if (code == 0 && change.kind == CHANGE_PUT_OBJECT) {
            segment_put_object(&segment, change.volume, &change.signature, buffer_slice(&value));
        } else if (code == 0) {
            segment_put_record(&segment, change.key, buffer_slice(&value));
        }
        code = code == ENOENT ? 0 : code;
    }
    buffer_put_varint(reply, count);
    buffer_append(reply, segment.data, segment.size);
    buffer_free(&segment);
    buffer_free(&value);
    return code;
}

static int answer_repair(struct copy_source *source, struct cursor *request, struct buffer *reply,
                         struct error *err)
{
    /* Read the applied index before the objects, so that each one found was there at that index or
     * later. A store in the middle of a copy has no valid index to give. */
    buffer_put_u64(reply, store_needs_copy(source->store) ? 0 : store_applied(source->store));
    return fetch_each(source, fetch_sound, request, reply, err);
}

static int answer(struct copy_source *source, struct slice bytes, struct buffer *reply,
                  struct error *err)
{
    enum copy_request type = 0;
    struct cursor request;
    int code = copy_open_request(bytes, &type, &request, err);
    if (code != 0) {
        return code;
    }
    if (type == COPY_OPEN) {
        return answer_open(source, &request, reply, err);
    }
    if (type == COPY_REPAIR) {
        return answer_repair(source, &request, reply, err);
    }
    if (source->snapshot == NULL) {
        return copy_malformed(err);
    }
    switch (type) {
    case COPY_LIST_LOG:
        return answer_list_log(source->snapshot, &request, reply, err);
    case COPY_LIST_KEYS:
        return answer_list_keys(source->snapshot, &request, reply, err);
    case COPY_FETCH:
        return fetch_each(source, fetch_from_view, &request, reply, err);
    default:
        return error_set(err, ERROR_FORMAT, "unknown request %u: upgrade Varve", type);
    }
}

void copy_source_answer(struct copy_source *source, struct slice request, struct buffer *reply)
{
    struct error failure;
    size_t start = reply->size;
    copy_put_reply(reply, NULL);
    if (answer(source, request, reply, &failure) != 0) {
        reply->size = start;
        copy_put_reply(reply, &failure);
    }
}
