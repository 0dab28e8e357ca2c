/* Packs held in memory, as a sorted map from each append's position to its bytes. */
#pragma once

#include "store/backend/backend.h"

/* Positions as numbers, in the same order. */
static inline uint64_t position_number(struct position at)
{
    return (uint64_t)at.pack << 32 | at.offset;
}

struct position extent_position(const struct sorted_entry *extent);

void extents_append(struct sorted_map *extents, struct position at, struct slice bytes);
/* Discards the extents of a pack that start at or after `at`. */
void extents_truncate(struct sorted_map *extents, struct position at);
/* The bytes from `at` to the end of the extent that holds it; none if there is no such extent. */
struct slice extents_at(const struct sorted_map *extents, struct position at);
