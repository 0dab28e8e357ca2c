#include "base/cursor.h"

#include <endian.h>
#include <string.h>

void cursor_copy(struct cursor *cursor, void *out, size_t size)
{
    struct slice taken = cursor_take(cursor, size);
    if (taken.data != NULL) {
        memcpy(out, taken.data, size);
    } else {
        memset(out, 0, size);
    }
}

uint32_t cursor_u32(struct cursor *cursor)
{
    uint32_t value = 0;
    cursor_copy(cursor, &value, sizeof value);
    return le32toh(value);
}

uint64_t cursor_u64(struct cursor *cursor)
{
    uint64_t value = 0;
    cursor_copy(cursor, &value, sizeof value);
    return le64toh(value);
}

uint64_t cursor_varint(struct cursor *cursor)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint8_t byte = cursor_u8(cursor);
        if (shift == 63 && byte > 1) {
            break;
        }
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80) {
            return cursor->failed ? 0 : value;
        }
    }
    cursor->failed = true;
    return 0;
}

struct slice cursor_slice(struct cursor *cursor)
{
    return cursor_take(cursor, cursor_varint(cursor));
}

void cursor_string(struct cursor *cursor, char *out, size_t capacity)
{
    struct slice text = cursor_slice(cursor);
    out[0] = '\0';
    if (text.size == 0) {
        return;
    }
    if (text.size >= capacity || memchr(text.data, '\0', text.size) != NULL) {
        cursor->failed = true;
        return;
    }
    memcpy(out, text.data, text.size);
    out[text.size] = '\0';
}
