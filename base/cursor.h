/* The bounds-checked reader that every parser of bytes uses; the inverse of buffer_put_*.
 *
 * Reading past the end sets `failed` and yields zeros from then on, so a parser reads all of its
 * fields and checks once. */
#pragma once

#include "base/bytes.h"

struct cursor {
    struct slice rest;
    bool failed;
};

static inline struct cursor cursor_of(struct slice bytes)
{
    return (struct cursor){bytes, false};
}

/* The next `size` bytes, or an empty slice if there are fewer. */
static inline struct slice cursor_take(struct cursor *cursor, uint64_t size)
{
    if (size > cursor->rest.size) {
        cursor->failed = true;
    }
    if (cursor->failed || size == 0) {
        return slice_of(NULL, 0);
    }
    struct slice taken = slice_of(cursor->rest.data, size);
    cursor->rest = slice_of(cursor->rest.data + size, cursor->rest.size - size);
    return taken;
}

static inline uint8_t cursor_u8(struct cursor *cursor)
{
    struct slice taken = cursor_take(cursor, 1);
    return taken.size > 0 ? taken.data[0] : 0;
}

/* Copies the next `size` bytes, or zeros if there are fewer. */
void cursor_copy(struct cursor *cursor, void *out, size_t size);
uint32_t cursor_u32(struct cursor *cursor);
uint64_t cursor_u64(struct cursor *cursor);
uint64_t cursor_varint(struct cursor *cursor);
struct slice cursor_slice(struct cursor *cursor);
/* Copies a slice and adds a NUL. Fails if it holds a NUL, or does not fit `capacity` with one. */
void cursor_string(struct cursor *cursor, char *out, size_t capacity);

/* True while nothing has failed and bytes remain. */
static inline bool cursor_more(const struct cursor *cursor)
{
    return !cursor->failed && cursor->rest.size > 0;
}

/* True if nothing has failed and every byte was read. */
static inline bool cursor_finished(const struct cursor *cursor)
{
    return !cursor->failed && cursor->rest.size == 0;
}
