#include "store/segment.h"

#define SEGMENT_VERSION 1

static void begin_change(struct buffer *segment, enum change_kind kind)
{
    if (segment->size == 0) {
        buffer_put_u8(segment, SEGMENT_VERSION);
    }
    buffer_put_u8(segment, kind);
}

void segment_put_object(struct buffer *segment, uint32_t volume, const struct signature *signature,
                        struct slice envelope)
{
    begin_change(segment, CHANGE_PUT_OBJECT);
    buffer_put_varint(segment, volume);
    signature_put(segment, signature);
    buffer_put_slice(segment, envelope);
}

void segment_delete_object(struct buffer *segment, uint32_t volume,
                           const struct signature *signature)
{
    begin_change(segment, CHANGE_DELETE_OBJECT);
    buffer_put_varint(segment, volume);
    signature_put(segment, signature);
}

void segment_put_record(struct buffer *segment, struct slice key, struct slice value)
{
    begin_change(segment, CHANGE_PUT_RECORD);
    buffer_put_slice(segment, key);
    buffer_put_slice(segment, value);
}

void segment_delete_record(struct buffer *segment, struct slice key)
{
    begin_change(segment, CHANGE_DELETE_RECORD);
    buffer_put_slice(segment, key);
}

void segment_append(struct buffer *segment, struct slice other)
{
    struct cursor cursor = cursor_of(other);
    if (segment->size > 0) {
        cursor_u8(&cursor);
    }
    buffer_append(segment, cursor.rest.data, cursor.rest.size);
}

static void read_object_name(struct cursor *cursor, struct change *change)
{
    uint64_t volume = cursor_varint(cursor);
    change->volume = (uint32_t)volume;
    change->signature = signature_read(cursor);
    cursor->failed |= volume > UINT32_MAX || change->signature.size == 0;
}

size_t segment_read_object_header(struct cursor *cursor, struct change *change)
{
    *change = (struct change){.kind = cursor_u8(cursor)};
    read_object_name(cursor, change);
    uint64_t size = cursor_varint(cursor);
    cursor->failed |= change->kind != CHANGE_PUT_OBJECT || size > SEGMENT_MAX_SIZE;
    return cursor->failed ? 0 : size;
}

bool segment_next(struct cursor *changes, struct change *change)
{
    if (!cursor_more(changes)) {
        return false;
    }
    struct slice start = changes->rest;
    enum change_kind kind = cursor_u8(changes);
    *change = (struct change){.kind = kind};
    if (kind == CHANGE_PUT_OBJECT || kind == CHANGE_DELETE_OBJECT) {
        read_object_name(changes, change);
    } else if (kind == CHANGE_PUT_RECORD || kind == CHANGE_DELETE_RECORD) {
        change->key = cursor_slice(changes);
    } else {
        changes->failed = true;
    }
    if (kind == CHANGE_PUT_OBJECT || kind == CHANGE_PUT_RECORD) {
        change->value = cursor_slice(changes);
    }
    change->encoded = slice_of(start.data, start.size - changes->rest.size);
    return !changes->failed;
}

int segment_open(struct slice segment, struct cursor *changes, struct error *err)
{
    *changes = cursor_of(segment);
    if (segment.size > SEGMENT_MAX_SIZE) {
        return error_set(err, ERROR_MALFORMED, "a log segment of %zu bytes is too large",
                         segment.size);
    }
    uint8_t version = segment.size > 0 ? cursor_u8(changes) : SEGMENT_VERSION;
    if (version != SEGMENT_VERSION) {
        return error_set(err, ERROR_FORMAT, "a log segment has format %u: upgrade Varve", version);
    }
    struct cursor trial = *changes;
    struct change change;
    while (cursor_more(&trial)) {
        segment_next(&trial, &change);
    }
    return trial.failed ? error_set(err, ERROR_MALFORMED, "a log segment is malformed") : 0;
}
