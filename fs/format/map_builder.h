/* Builds a map from left to right, in O(log n) memory, out of leaf entries and whole old pages.
 *
 * Each level fills one page at a time. A page ends after an entry that a hash picks, and then
 * becomes an entry of the level above. Nothing but the entries since the page began decides where
 * it ends, so the result depends on the content alone. */
#pragma once

#include "fs/format/map.h"

struct map_builder {
    struct volume *volume;
    struct packer *packer;
    enum map_kind kind;
    struct open_page *levels[MAP_MAX_DEPTH];
    unsigned top; /* the highest level that has had an entry */
    struct buffer encoded;
};

/* End it with map_builder_finish() or map_builder_abandon(). */
struct map_builder map_builder_start(struct volume *volume, struct packer *packer,
                                     enum map_kind kind);

/* Adds a leaf entry, after all before it in the order of keys. */
void map_builder_add(struct map_builder *builder, const struct map_entry *entry);

/* Adds, without reading it, the page that entry `index` of `parent` stands for, if the builder is
 * between pages at that level and below. If not it returns false: add what the page holds instead.
 * The page is not the last of its level, which ended only because its map did. */
bool map_builder_reuse(struct map_builder *builder, const struct page *parent, size_t index);

/* The caller gets a reference to the root. */
struct page *map_builder_finish(struct map_builder *builder);
void map_builder_abandon(struct map_builder *builder);
