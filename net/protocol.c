#include "net/protocol.h"

#include <string.h>

#include "base/memory.h"

struct field {
    size_t offset;
    size_t size;
};

#define FIELD(member)                                                                              \
    {                                                                                              \
        offsetof(struct message, member), sizeof(((struct message *)NULL)->member)                 \
    }

/* The position of a field in its table is its bit on the wire: add new ones at the end. */
static const struct field numbers[] = {
    FIELD(id),
    FIELD(committed),
    FIELD(flags),
    FIELD(op.type),
    FIELD(op.ino),
    FIELD(op.flags),
    FIELD(op.offset),
    FIELD(op.length),
    FIELD(result.code),
    FIELD(result.number),
    FIELD(sequence),
    FIELD(answered),
    FIELD(outcome.time),
    FIELD(outcome.new_ino),
    FIELD(outcome.guard),
    FIELD(op.view),
    FIELD(op.ino2),
    FIELD(op.offset2),
    FIELD(op.rdev),
    FIELD(op.owner),
    FIELD(op.pid),
    FIELD(op.mode),
    FIELD(op.uid),
    FIELD(op.gid),
    FIELD(op.atime.seconds),
    FIELD(op.atime.nanos),
    FIELD(op.mtime.seconds),
    FIELD(op.mtime.nanos),
    FIELD(term),
    FIELD(session),
    FIELD(attempt),
};

static const struct field slices[] = {
    FIELD(op.name), FIELD(op.path_check), FIELD(op.name2), FIELD(result.text),
    FIELD(list),    FIELD(volume),        FIELD(key),      FIELD(uuid),
    FIELD(holds),   FIELD(pins),          FIELD(locks),
};

static uint64_t get_number(const struct message *message, const struct field *field)
{
    const char *at = (const char *)message + field->offset;
    uint32_t narrow = 0;
    uint64_t wide = 0;
    memcpy(field->size == sizeof narrow ? (void *)&narrow : (void *)&wide, at, field->size);
    return wide | narrow;
}

static bool set_number(struct message *message, const struct field *field, uint64_t wide)
{
    char *at = (char *)message + field->offset;
    uint32_t narrow = (uint32_t)wide;
    memcpy(at, field->size == sizeof narrow ? (void *)&narrow : (void *)&wide, field->size);
    return field->size != sizeof narrow || narrow == wide;
}

static struct slice get_slice(const struct message *message, const struct field *field)
{
    struct slice slice;
    memcpy(&slice, (const char *)message + field->offset, sizeof slice);
    return slice;
}

struct slice message_encode(struct buffer *out, const struct message *message)
{
    buffer_put_u8(out, PROTOCOL_VERSION);
    buffer_put_u8(out, (uint8_t)message->kind);

    uint64_t present = 0;
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        present |= (uint64_t)(get_number(message, &numbers[i]) != 0) << i;
    }
    buffer_put_varint(out, present);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if ((present >> i & 1) != 0) {
            buffer_put_varint(out, get_number(message, &numbers[i]));
        }
    }

    present = 0;
    for (size_t i = 0; i < COUNT_OF(slices); i++) {
        present |= (uint64_t)(get_slice(message, &slices[i]).size != 0) << i;
    }
    buffer_put_varint(out, present);
    for (size_t i = 0; i < COUNT_OF(slices); i++) {
        if ((present >> i & 1) != 0) {
            buffer_put_slice(out, get_slice(message, &slices[i]));
        }
    }

    op_put_attributes(out, &message->result.attributes);
    return message->kind == MESSAGE_REQUEST ? message->op.data : message->result.data;
}

size_t message_send(struct link *link, const struct message *message)
{
    struct buffer front = {0};
    buffer_reserve(&front, 256);
    struct slice bulk = message_encode(&front, message);
    link_send(link, (struct slice[]){buffer_slice(&front), bulk}, bulk.size > 0 ? 2 : 1);
    size_t size = front.size + bulk.size;
    if (message->key.size > 0) {
        explicit_bzero(front.data, front.size);
    }
    buffer_free(&front);
    return size;
}

int message_decode(struct slice frame, struct message *message, struct error *err)
{
    struct cursor cursor = cursor_of(frame);
    uint8_t version = cursor_u8(&cursor);
    if (version != PROTOCOL_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "the other end speaks version %u of the client protocol, and this "
                         "release speaks version %u: upgrade the older one",
                         version, PROTOCOL_VERSION);
    }
    *message = (struct message){.kind = cursor_u8(&cursor)};

    uint64_t present = cursor_varint(&cursor);
    bool valid = present >> COUNT_OF(numbers) == 0;
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if ((present >> i & 1) != 0) {
            valid &= set_number(message, &numbers[i], cursor_varint(&cursor));
        }
    }

    present = cursor_varint(&cursor);
    valid &= present >> COUNT_OF(slices) == 0;
    for (size_t i = 0; i < COUNT_OF(slices); i++) {
        if ((present >> i & 1) != 0) {
            struct slice slice = cursor_slice(&cursor);
            memcpy((char *)message + slices[i].offset, &slice, sizeof slice);
        }
    }

    message->result.attributes = op_read_attributes(&cursor);
    if (!valid || cursor.failed || message->outcome.time < 0 || message->result.code < 0) {
        return error_set(err, ERROR_MALFORMED, "a message of the client protocol is malformed");
    }
    *(message->kind == MESSAGE_REQUEST ? &message->op.data : &message->result.data) = cursor.rest;
    return 0;
}
