/* A file's uncommitted content: pieces that lie over its committed blocks map.
 *
 * Each extent remembers the generation that wrote it. Lying over a newer map that already holds it
 * changes nothing, so a commit just swaps the map and drops the generations that it covered. */
#pragma once

#include <bsd/sys/tree.h>

#include "fs/format/blocks.h"

/* What one extent costs in memory, besides its data. */
#define EXTENT_OVERHEAD 256

struct extent;
/* All zeros is empty. */
RB_HEAD(extents, extent);

/* Lays `piece` over the range from `start`, taking references of its own. */
void extents_put(struct extents *extents, uint64_t start, const struct piece *piece,
                 uint64_t generation);
/* Adds the pieces that make up a range: extents where there are any, `base` beneath them, and a
 * hole past its end. */
void extents_collect(struct extents *extents, struct page *base, uint64_t start, uint64_t length,
                     struct pieces *out);
/* Drops the extents of `generation` and before. */
void extents_drop(struct extents *extents, uint64_t generation);
