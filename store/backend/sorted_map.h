/* An ordered map from bytes to bytes, in memory, which can also note that a key is deleted. All
 * zeros is an empty map. It has no lock of its own. */
#pragma once

#include <bsd/sys/tree.h>

#include "store/backend/types.h"

/* Valid until its key is next changed. */
struct sorted_entry {
    RB_ENTRY(sorted_entry) link;
    uint64_t lead; /* the key's first bytes, which decide most comparisons */
    struct slice key;
    struct slice value;
    bool tombstone;
    uint8_t bytes[];
};

struct sorted_map {
    RB_HEAD(sorted_tree, sorted_entry) tree;
    size_t bytes; /* of memory */
};

void sorted_map_clear(struct sorted_map *map);
void sorted_map_put(struct sorted_map *map, struct slice key, struct slice value);
/* Puts a tombstone. */
void sorted_map_put_tombstone(struct sorted_map *map, struct slice key);
/* Leaves no tombstone. */
void sorted_map_remove(struct sorted_map *map, struct slice key);
/* Moves every entry of `newer` into `map`. */
void sorted_map_absorb(struct sorted_map *map, struct sorted_map *newer);

/* These return NULL if there is no such entry. */
const struct sorted_entry *sorted_map_find(const struct sorted_map *map, struct slice key);
const struct sorted_entry *sorted_map_first(const struct sorted_map *map);
/* The entry at `key`, or the nearest one beyond it. */
const struct sorted_entry *sorted_map_seek(const struct sorted_map *map, struct slice key,
                                           enum scan_order order);
const struct sorted_entry *sorted_map_step(const struct sorted_entry *entry, enum scan_order order);

#define SORTED_MAP_FOREACH(entry, map)                                                             \
    for (const struct sorted_entry *(entry) = sorted_map_first(map); (entry) != NULL;              \
         (entry) = sorted_map_step(entry, SCAN_ASCENDING))
