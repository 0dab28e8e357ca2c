#include "store/schema.h"

#include <endian.h>
#include <string.h>
#include <xxhash.h>

#define STATE_VERSION 1

struct index_key key_of_space(enum key_space space)
{
    return (struct index_key){.bytes = {space}, .size = 1};
}

struct index_key key_of_number(enum key_space space, uint32_t number)
{
    struct index_key key = key_of_space(space);
    number = htobe32(number);
    memcpy(key.bytes + key.size, &number, sizeof number);
    key.size += sizeof number;
    return key;
}

struct index_key key_of_object(uint32_t volume, const struct signature *signature)
{
    struct index_key key = key_of_number(KEY_OBJECT, volume);
    memcpy(key.bytes + key.size, signature->bytes, signature->size);
    key.size += signature->size;
    return key;
}

struct slice key_of_record(struct buffer *out, struct slice record_key)
{
    out->size = 0;
    buffer_put_u8(out, KEY_RECORD);
    buffer_append(out, record_key.data, record_key.size);
    return buffer_slice(out);
}

static uint32_t read_number(struct cursor *key)
{
    uint32_t number = 0;
    cursor_copy(key, &number, sizeof number);
    return be32toh(number);
}

uint32_t key_number(struct slice key)
{
    struct cursor cursor = cursor_of(key);
    cursor_u8(&cursor);
    return read_number(&cursor);
}

bool key_parse_change(struct slice key, struct change *change)
{
    struct cursor cursor = cursor_of(key);
    uint8_t space = cursor_u8(&cursor);
    if (space == KEY_RECORD) {
        *change = (struct change){.kind = CHANGE_PUT_RECORD, .key = cursor.rest};
        return true;
    }
    *change = (struct change){.kind = CHANGE_PUT_OBJECT, .volume = read_number(&cursor)};
    return space == KEY_OBJECT && signature_from_bytes(cursor.rest, &change->signature);
}

void location_encode(const struct pack_location *location, struct buffer *out)
{
    buffer_put_varint(out, location->at.pack);
    buffer_put_varint(out, location->at.offset);
    buffer_put_u8(out, (uint8_t)location->header_size);
    buffer_put_varint(out, location->envelope_size);
}

bool location_decode(struct slice bytes, struct pack_location *location)
{
    struct cursor cursor = cursor_of(bytes);
    location->at.pack = (uint32_t)cursor_varint(&cursor);
    location->at.offset = (uint32_t)cursor_varint(&cursor);
    location->header_size = cursor_u8(&cursor);
    location->envelope_size = (uint32_t)cursor_varint(&cursor);
    return cursor_finished(&cursor) && location->envelope_size <= SEGMENT_MAX_SIZE;
}

void schema_usage_encode(const struct usage *usage, struct buffer *out)
{
    buffer_put_varint(out, usage->objects);
    buffer_put_varint(out, usage->bytes);
    buffer_put_varint(out, usage->written);
    buffer_put_varint(out, usage->last_index);
}

bool schema_usage_decode(struct slice bytes, struct usage *usage)
{
    struct cursor cursor = cursor_of(bytes);
    usage->objects = cursor_varint(&cursor);
    usage->bytes = cursor_varint(&cursor);
    usage->written = cursor_varint(&cursor);
    usage->last_index = cursor_varint(&cursor);
    return cursor_finished(&cursor);
}

int usage_load(struct index *index, struct slice key, struct usage *usage, struct error *err)
{
    *usage = (struct usage){0};
    struct buffer value = {0};
    int code = index_get(index, key, &value, err);
    if (code == 0 && !schema_usage_decode(buffer_slice(&value), usage)) {
        code = index_damaged(index, err);
    }
    buffer_free(&value);
    return code == ENOENT ? 0 : code;
}

void state_encode(const struct store_state *state, struct buffer *out)
{
    buffer_put_u8(out, STATE_VERSION);
    buffer_put_u64(out, state->applied);
    buffer_put_u32(out, state->end.pack);
    buffer_put_u32(out, state->end.offset);
    buffer_put_u64(out, state->objects);
    buffer_put_u64(out, state->stale_keys);
    buffer_put_u64(out, state->object_digest);
    buffer_put_u64(out, state->record_digest);
}

int state_decode(struct slice bytes, struct store_state *state, struct error *err)
{
    struct cursor cursor = cursor_of(bytes);
    uint8_t version = cursor_u8(&cursor);
    if (version != STATE_VERSION) {
        return error_set(err, ERROR_FORMAT, "the index has format %u: upgrade Varve", version);
    }
    state->applied = cursor_u64(&cursor);
    state->end.pack = cursor_u32(&cursor);
    state->end.offset = cursor_u32(&cursor);
    state->objects = cursor_u64(&cursor);
    state->stale_keys = cursor_u64(&cursor);
    state->object_digest = cursor_u64(&cursor);
    state->record_digest = cursor_u64(&cursor);
    return cursor_finished(&cursor)
               ? 0
               : error_set(err, ERROR_DAMAGED, "the store's state is malformed");
}

static bool note_any(void *arg, struct slice key, struct slice value)
{
    (void)key, (void)value;
    *(bool *)arg = true;
    return false;
}

int state_load(struct index *index, struct store_state *state, struct error *err)
{
    *state = (struct store_state){0};
    struct index_key key = key_of_space(KEY_STATE);
    struct buffer value = {0};
    int code = index_get(index, key_slice(&key), &value, err);
    if (code == 0) {
        code = state_decode(buffer_slice(&value), state, err);
    } else if (code == ENOENT) {
        bool any = false;
        code = index->backend->ops->scan(index->backend, index->snapshot, slice_of("", 0),
                                         SCAN_ASCENDING, note_any, &any, err);
        code = code == 0 && any ? index_damaged(index, err) : code;
    }
    buffer_free(&value);
    return code;
}

uint64_t digest_of_object(struct slice key)
{
    return XXH3_64bits(key.data, key.size);
}

uint64_t digest_of_record(struct slice key, struct slice value)
{
    return XXH3_64bits_withSeed(value.data, value.size, XXH3_64bits(key.data, key.size));
}

uint64_t digest_of_entry(struct slice key, struct slice value)
{
    return key.data[0] == KEY_RECORD ? digest_of_record(key, value) : digest_of_object(key);
}
