#include "base/bytes.h"

#include <endian.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

struct slice slice_of_string(const char *text)
{
    return slice_of(text, strlen(text));
}

int slice_compare(struct slice a, struct slice b)
{
    size_t common = MIN(a.size, b.size);
    int order = common > 0 ? memcmp(a.data, b.data, common) : 0;
    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

bool slice_equal(struct slice a, struct slice b)
{
    return a.size == b.size && slice_compare(a, b) == 0;
}

bool slice_starts_with(struct slice slice, struct slice prefix)
{
    return slice.size >= prefix.size && slice_equal(slice_of(slice.data, prefix.size), prefix);
}

char *slice_to_string(struct slice slice)
{
    char *text = memory_alloc(slice.size + 1);
    if (slice.size > 0) {
        memcpy(text, slice.data, slice.size);
    }
    text[slice.size] = '\0';
    return text;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

uint8_t *buffer_reserve(struct buffer *buffer, size_t size)
{
    if (buffer->data == NULL || size > buffer->capacity - buffer->size) {
        buffer->capacity = MAX(MAX(buffer->size + size, 2 * buffer->capacity), 64);
        buffer->data = memory_resize(buffer->data, buffer->capacity, 1);
    }
    return buffer->data + buffer->size;
}

uint8_t *buffer_extend(struct buffer *buffer, size_t size)
{
    uint8_t *start = buffer_reserve(buffer, size);
    buffer->size += size;
    return start;
}

void buffer_append(struct buffer *buffer, const void *data, size_t size)
{
    if (size > 0) {
        memcpy(buffer_extend(buffer, size), data, size);
    }
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    int measured = vsnprintf(NULL, 0, format, args);
    va_end(args);
    size_t size = (size_t)MAX(measured, 0);

    va_start(args, format);
    vsnprintf((char *)buffer_reserve(buffer, size + 1), size + 1, format, args);
    va_end(args);
    buffer->size += size;
}

void buffer_put_u8(struct buffer *buffer, uint8_t value)
{
    *buffer_extend(buffer, 1) = value;
}

void buffer_put_u32(struct buffer *buffer, uint32_t value)
{
    value = htole32(value);
    buffer_append(buffer, &value, sizeof value);
}

void buffer_put_u64(struct buffer *buffer, uint64_t value)
{
    value = htole64(value);
    buffer_append(buffer, &value, sizeof value);
}

void buffer_put_varint(struct buffer *buffer, uint64_t value)
{
    for (; value >= 0x80; value >>= 7) {
        buffer_put_u8(buffer, (uint8_t)(value | 0x80));
    }
    buffer_put_u8(buffer, (uint8_t)value);
}

void buffer_put_slice(struct buffer *buffer, struct slice slice)
{
    buffer_put_varint(buffer, slice.size);
    buffer_append(buffer, slice.data, slice.size);
}

static struct blob *blob_adopt(uint8_t *data, size_t size)
{
    struct blob *blob = memory_alloc(sizeof *blob);
    atomic_init(&blob->references, 1);
    blob->data = data;
    blob->size = size;
    return blob;
}

struct blob *blob_new(size_t size)
{
    return blob_adopt(memory_alloc(size), size);
}

struct blob *blob_copy(struct slice slice)
{
    return blob_adopt(memory_copy(slice.data, slice.size), slice.size);
}

struct blob *blob_take(struct buffer *buffer)
{
    struct blob *blob = blob_adopt(buffer->data, buffer->size);
    *buffer = (struct buffer){0};
    return blob;
}

struct blob *blob_ref(struct blob *blob)
{
    if (blob != NULL) {
        atomic_fetch_add(&blob->references, 1);
    }
    return blob;
}

void blob_unref(struct blob *blob)
{
    if (blob != NULL && atomic_fetch_sub(&blob->references, 1) == 1) {
        free(blob->data);
        free(blob);
    }
}

struct slice blob_slice(const struct blob *blob)
{
    return blob != NULL ? slice_of(blob->data, blob->size) : slice_of(NULL, 0);
}
