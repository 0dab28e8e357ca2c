#include "store/object/envelope.h"

#include <xxhash.h>

#define ENVELOPE_VERSION 1
#define FLAG_ENCRYPTED 0x80

static uint64_t checksum(struct slice bytes, const struct signature *signature)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.size,
                                XXH3_64bits(signature->bytes, signature->size));
}

void envelope_put_header(struct buffer *out, const struct object *object, enum codec codec,
                         bool encrypted)
{
    buffer_put_u8(out, ENVELOPE_VERSION);
    buffer_put_u8(out, object->kind);
    buffer_put_u8(out, codec | (encrypted ? FLAG_ENCRYPTED : 0));
    buffer_put_varint(out, object->plain.size);
    buffer_put_varint(out, object->reference_count);
    for (size_t i = 0; i < object->reference_count; i++) {
        signature_put(out, &object->references[i]);
    }
}

void envelope_put_checksum(struct buffer *out, size_t start, const struct signature *signature)
{
    buffer_put_u64(out, checksum(slice_of(out->data + start, out->size - start), signature));
}

int envelope_damaged(const struct signature *signature, const char *fault, struct error *err)
{
    char text[SIGNATURE_TEXT_SIZE];
    return error_set(err, ERROR_DAMAGED, "stored data is damaged (object %s %s): run `varve check`",
                     signature_format(signature, text), fault);
}

static bool read_header(struct cursor *cursor, struct envelope *envelope)
{
    struct envelope_info *info = &envelope->info;
    uint8_t kind = cursor_u8(cursor);
    info->kind = kind & ~OBJECT_OVER_CHUNKS;
    info->over_chunks = (kind & OBJECT_OVER_CHUNKS) != 0;
    uint8_t flags = cursor_u8(cursor);
    envelope->codec = flags & ~FLAG_ENCRYPTED;
    envelope->encrypted = (flags & FLAG_ENCRYPTED) != 0;
    info->plain_size = cursor_varint(cursor);
    info->reference_count = cursor_varint(cursor);
    info->references = cursor->rest;
    for (size_t i = 0; i < info->reference_count && !cursor->failed; i++) {
        signature_read(cursor);
    }
    info->references.size -= cursor->rest.size;
    return !cursor->failed && info->kind >= OBJECT_CHUNK && info->kind <= OBJECT_DNODE &&
           envelope->codec <= CODEC_LZ4 && info->plain_size <= OBJECT_MAX_SIZE;
}

int envelope_parse(struct slice bytes, const struct signature *signature, struct envelope *envelope,
                   struct error *err)
{
    *envelope = (struct envelope){0};
    struct cursor whole = cursor_of(bytes);
    struct slice body = cursor_take(&whole, bytes.size - sizeof(uint64_t));
    uint64_t expected = cursor_u64(&whole);
    /* The checksum comes first, so that a flipped version byte reads as damage. */
    if (whole.failed || checksum(body, signature) != expected) {
        return envelope_damaged(signature, "fails its checksum", err);
    }
    struct cursor cursor = cursor_of(body);
    uint8_t version = cursor_u8(&cursor);
    if (version != ENVELOPE_VERSION) {
        return error_set(err, ERROR_FORMAT, "an object has format %u: upgrade Varve", version);
    }
    if (!read_header(&cursor, envelope)) {
        return envelope_damaged(signature, "is malformed", err);
    }
    envelope->payload = cursor.rest;
    envelope->header = slice_of(body.data, body.size - cursor.rest.size);
    return 0;
}

int envelope_inspect(struct slice envelope, const struct signature *signature,
                     struct envelope_info *info, struct error *err)
{
    struct envelope parsed;
    int code = envelope_parse(envelope, signature, &parsed, err);
    *info = parsed.info;
    return code;
}

enum object_kind envelope_claimed_kind(struct slice envelope)
{
    struct cursor cursor = cursor_of(envelope);
    cursor_u8(&cursor);
    return cursor_u8(&cursor) & ~OBJECT_OVER_CHUNKS;
}

bool envelope_has_references(struct slice envelope, const struct signature *signature)
{
    struct envelope_info info;
    return envelope_inspect(envelope, signature, &info, NULL) == 0 && info.reference_count > 0;
}
