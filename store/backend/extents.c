#include "store/backend/extents.h"

#include <endian.h>
#include <string.h>

struct position extent_position(const struct sorted_entry *extent)
{
    uint64_t key = 0;
    memcpy(&key, extent->key.data, sizeof key);
    key = be64toh(key);
    return (struct position){(uint32_t)(key >> 32), (uint32_t)key};
}

/* The nearest extent within the same pack. */
static const struct sorted_entry *seek(const struct sorted_map *extents, struct position at,
                                       enum scan_order order)
{
    uint64_t key = htobe64(position_number(at));
    const struct sorted_entry *extent = sorted_map_seek(extents, slice_of(&key, sizeof key), order);
    return extent != NULL && extent_position(extent).pack == at.pack ? extent : NULL;
}

void extents_truncate(struct sorted_map *extents, struct position at)
{
    const struct sorted_entry *extent = NULL;
    while ((extent = seek(extents, at, SCAN_ASCENDING)) != NULL) {
        sorted_map_remove(extents, extent->key);
    }
}

void extents_append(struct sorted_map *extents, struct position at, struct slice bytes)
{
    extents_truncate(extents, at);
    uint64_t key = htobe64(position_number(at));
    sorted_map_put(extents, slice_of(&key, sizeof key), bytes);
}

struct slice extents_at(const struct sorted_map *extents, struct position at)
{
    const struct sorted_entry *extent = seek(extents, at, SCAN_DESCENDING);
    if (extent == NULL) {
        return slice_of(NULL, 0);
    }
    struct cursor cursor = cursor_of(extent->value);
    cursor_take(&cursor, at.offset - extent_position(extent).offset);
    return cursor.failed ? slice_of(NULL, 0) : cursor.rest;
}
