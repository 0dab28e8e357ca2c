/* A count for each of some 64-bit keys. All zeros is empty. */
#pragma once

#include <uthash.h>

#include "base/bytes.h"

struct counter_map_entry {
    uint64_t key;
    uint64_t count; /* positive */
    UT_hash_handle hh;
};

struct counter_map {
    struct counter_map_entry *entries; /* follow `hh.next` to visit them */
};

uint64_t counter_map_get(const struct counter_map *map, uint64_t key);
/* A count of 0 removes the key. */
void counter_map_set(struct counter_map *map, uint64_t key, uint64_t count);
void counter_map_add(struct counter_map *map, uint64_t key);
/* Lowers the key's count, unless it is 0. */
void counter_map_subtract(struct counter_map *map, uint64_t key);
size_t counter_map_size(const struct counter_map *map);
void counter_map_clear(struct counter_map *map);

/* Appends the keys and their counts as pairs of varints. */
void counter_map_encode(struct buffer *out, const struct counter_map *map);
/* Replaces the counter map. False if the bytes are malformed or have more than `most` keys. */
bool counter_map_decode(struct slice bytes, size_t most, struct counter_map *map);
