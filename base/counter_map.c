#include "base/counter_map.h"

#include "base/cursor.h"
#include "base/memory.h"

static struct counter_map_entry *find(const struct counter_map *map, uint64_t key)
{
    struct counter_map_entry *entry = NULL;
    HASH_FIND(hh, map->entries, &key, sizeof key, entry);
    return entry;
}

uint64_t counter_map_get(const struct counter_map *map, uint64_t key)
{
    const struct counter_map_entry *entry = find(map, key);
    return entry != NULL ? entry->count : 0;
}

void counter_map_set(struct counter_map *map, uint64_t key, uint64_t count)
{
    struct counter_map_entry *entry = find(map, key);
    if (entry == NULL && count > 0) {
        entry = NEW(struct counter_map_entry);
        entry->key = key;
        HASH_ADD(hh, map->entries, key, sizeof key, entry);
    }
    if (count > 0) {
        entry->count = count;
    } else if (entry != NULL) {
        HASH_DEL(map->entries, entry);
        free(entry);
    }
}

void counter_map_add(struct counter_map *map, uint64_t key)
{
    counter_map_set(map, key, counter_map_get(map, key) + 1);
}

void counter_map_subtract(struct counter_map *map, uint64_t key)
{
    counter_map_set(map, key, MAX(counter_map_get(map, key), 1) - 1);
}

size_t counter_map_size(const struct counter_map *map)
{
    return HASH_COUNT(map->entries);
}

void counter_map_clear(struct counter_map *map)
{
    struct counter_map_entry *entry = map->entries;
    HASH_CLEAR(hh, map->entries);
    while (entry != NULL) {
        struct counter_map_entry *next = entry->hh.next;
        free(entry);
        entry = next;
    }
}

void counter_map_encode(struct buffer *out, const struct counter_map *map)
{
    for (const struct counter_map_entry *entry = map->entries; entry != NULL;
         entry = entry->hh.next) {
        buffer_put_varint(out, entry->key);
        buffer_put_varint(out, entry->count);
    }
}

bool counter_map_decode(struct slice bytes, size_t most, struct counter_map *map)
{
    counter_map_clear(map);
    struct cursor cursor = cursor_of(bytes);
    while (cursor_more(&cursor) && counter_map_size(map) < most) {
        uint64_t key = cursor_varint(&cursor);
        counter_map_set(map, key, cursor_varint(&cursor));
    }
    return cursor_finished(&cursor);
}
