/* Runs of bytes: borrowed (slice), growing (buffer) and shared (blob). */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

/* Bytes that someone else owns. `data` may be NULL when `size` is 0. */
struct slice {
    const uint8_t *data;
    size_t size;
};

/* For printf: printf("%.*s", SLICE_ARGS(name)). */
#define SLICE_ARGS(slice) (int)(slice).size, (slice).size > 0 ? (const char *)(slice).data : ""

static inline struct slice slice_of(const void *data, size_t size)
{
    return (struct slice){data, size};
}

/* Without the final NUL. */
struct slice slice_of_string(const char *text);
/* Orders like memcmp; a prefix comes first. */
int slice_compare(struct slice a, struct slice b);
bool slice_equal(struct slice a, struct slice b);
bool slice_starts_with(struct slice slice, struct slice prefix);
/* A copy that ends with NUL; the caller frees it. */
char *slice_to_string(struct slice slice);

/* Bytes that grow at the end. All zeros is an empty buffer. Integers are little-endian. */
struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

/* Leaves the buffer empty and usable. */
void buffer_free(struct buffer *buffer);
/* Makes room for `size` more bytes and returns where they would start. */
uint8_t *buffer_reserve(struct buffer *buffer, size_t size);
/* Adds `size` uninitialised bytes and returns the first. */
uint8_t *buffer_extend(struct buffer *buffer, size_t size);
void buffer_append(struct buffer *buffer, const void *data, size_t size);
/* Keeps a NUL after the text, which `size` does not count. */
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2);
void buffer_put_u8(struct buffer *buffer, uint8_t value);
void buffer_put_u32(struct buffer *buffer, uint32_t value);
void buffer_put_u64(struct buffer *buffer, uint64_t value);
/* LEB128. */
void buffer_put_varint(struct buffer *buffer, uint64_t value);
/* A varint length, then the bytes. */
void buffer_put_slice(struct buffer *buffer, struct slice slice);

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return slice_of(buffer->data, buffer->size);
}

/* Bytes with a reference count, immutable once shared. Any thread may hold a reference. */
struct blob {
    atomic_size_t references;
    uint8_t *data;
    size_t size;
};

/* `size` uninitialised bytes. */
struct blob *blob_new(size_t size);
struct blob *blob_copy(struct slice slice);
/* Takes the buffer's memory and leaves the buffer empty. */
struct blob *blob_take(struct buffer *buffer);
/* These three accept NULL, which stands for no bytes. */
struct blob *blob_ref(struct blob *blob);
void blob_unref(struct blob *blob);
struct slice blob_slice(const struct blob *blob);
