#include "store/backend/sorted_map.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

static uint64_t lead_of(struct slice key)
{
    uint64_t lead = 0;
    if (key.size > 0) {
        memcpy(&lead, key.data, MIN(key.size, sizeof lead));
    }
    return be64toh(lead);
}

static int compare_entries(const struct sorted_entry *a, const struct sorted_entry *b)
{
    if (a->lead != b->lead) {
        return a->lead < b->lead ? -1 : 1;
    }
    return slice_compare(a->key, b->key);
}

RB_GENERATE_INTERNAL(sorted_tree, sorted_entry, link, compare_entries,
                     __attribute__((unused)) static)

static size_t entry_size(const struct sorted_entry *entry)
{
    return sizeof *entry + entry->key.size + entry->value.size;
}

static void discard(struct sorted_map *map, struct sorted_entry *entry)
{
    RB_REMOVE(sorted_tree, &map->tree, entry);
    map->bytes -= entry_size(entry);
    free(entry);
}

static void insert(struct sorted_map *map, struct sorted_entry *entry)
{
    struct sorted_entry *old = RB_INSERT(sorted_tree, &map->tree, entry);
    if (old != NULL) {
        discard(map, old);
        RB_INSERT(sorted_tree, &map->tree, entry);
    }
    map->bytes += entry_size(entry);
}

/* Takes the tree apart from its leaves, which needs no balancing, and hands each entry to `heir`,
 * or frees it if that is NULL. */
static void dismantle(struct sorted_map *map, struct sorted_map *heir)
{
    struct sorted_entry *entry = RB_ROOT(&map->tree);
    while (entry != NULL) {
        struct sorted_entry **child =
            RB_LEFT(entry, link) != NULL ? &RB_LEFT(entry, link) : &RB_RIGHT(entry, link);
        struct sorted_entry *next = *child;
        if (next != NULL) {
            *child = NULL;
        } else {
            next = RB_PARENT(entry, link);
            if (heir != NULL) {
                insert(heir, entry);
            } else {
                free(entry);
            }
        }
        entry = next;
    }
    *map = (struct sorted_map){0};
}

void sorted_map_clear(struct sorted_map *map)
{
    dismantle(map, NULL);
}

void sorted_map_absorb(struct sorted_map *map, struct sorted_map *newer)
{
    dismantle(newer, map);
}

static struct slice copy_to(uint8_t *place, struct slice bytes)
{
    if (bytes.size > 0) {
        memcpy(place, bytes.data, bytes.size);
    }
    return slice_of(place, bytes.size);
}

static void put(struct sorted_map *map, struct slice key, struct slice value, bool tombstone)
{
    struct sorted_entry *entry = memory_alloc(sizeof *entry + key.size + value.size);
    entry->lead = lead_of(key);
    entry->key = copy_to(entry->bytes, key);
    entry->value = copy_to(entry->bytes + key.size, value);
    entry->tombstone = tombstone;
    insert(map, entry);
}

void sorted_map_put(struct sorted_map *map, struct slice key, struct slice value)
{
    put(map, key, value, false);
}

void sorted_map_put_tombstone(struct sorted_map *map, struct slice key)
{
    put(map, key, slice_of(NULL, 0), true);
}

const struct sorted_entry *sorted_map_find(const struct sorted_map *map, struct slice key)
{
    struct sorted_entry wanted = {.lead = lead_of(key), .key = key};
    return RB_FIND(sorted_tree, (struct sorted_tree *)&map->tree, &wanted);
}

void sorted_map_remove(struct sorted_map *map, struct slice key)
{
    struct sorted_entry *entry = (struct sorted_entry *)sorted_map_find(map, key);
    if (entry != NULL) {
        discard(map, entry);
    }
}

const struct sorted_entry *sorted_map_first(const struct sorted_map *map)
{
    return RB_MIN(sorted_tree, (struct sorted_tree *)&map->tree);
}

const struct sorted_entry *sorted_map_seek(const struct sorted_map *map, struct slice key,
                                           enum scan_order order)
{
    struct sorted_tree *tree = (struct sorted_tree *)&map->tree;
    struct sorted_entry wanted = {.lead = lead_of(key), .key = key};
    const struct sorted_entry *entry = RB_NFIND(sorted_tree, tree, &wanted);
    if (order == SCAN_ASCENDING || (entry != NULL && slice_equal(entry->key, key))) {
        return entry;
    }
    return entry != NULL ? sorted_map_step(entry, order) : RB_MAX(sorted_tree, tree);
}

const struct sorted_entry *sorted_map_step(const struct sorted_entry *entry, enum scan_order order)
{
    struct sorted_entry *from = (struct sorted_entry *)entry;
    return order == SCAN_ASCENDING ? RB_NEXT(sorted_tree, NULL, from)
                                   : RB_PREV(sorted_tree, NULL, from);
}
