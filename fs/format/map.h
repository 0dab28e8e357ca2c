/* The map: a copy-on-write B-tree of objects. Pages split at points that their content chooses,
 * so equal content gives equal pages, whatever edits led to it.
 *
 * A map is its root page, or NULL if it is empty. The root is small and is no object: it sits
 * inline in a DNode or a head. Maps are immutable, and these functions are safe on any thread. */
#pragma once

#include "fs/format/page.h"

#define MAP_INODE_KEY_SIZE 8
#define MAP_MAX_DEPTH 24

/* Big-endian, so that keys sort by number. The result points to `bytes`. */
struct slice map_inode_key(uint64_t ino, uint8_t bytes[MAP_INODE_KEY_SIZE]);
uint64_t map_key_inode(struct slice key);

/* ENOENT if there is no such key. `entry->key` is set to `key`. */
int map_find(struct volume *volume, struct page *root, struct slice key, struct map_entry *entry,
             struct error *err);

/* A position among a map's leaf entries. */
struct map_cursor {
    const struct map_entry *entry; /* NULL at the end; valid until the cursor moves */
    /* Sums over the entries before this one. */
    uint64_t offset;
    uint64_t value_before;

    struct volume *volume;
    size_t depth;
    struct {
        struct page *page;
        size_t index;
    } path[MAP_MAX_DEPTH];
};

/* Each initialises the cursor, which must be closed even after a failure. */
/* The first entry whose key is at least `key`. */
int map_seek_key(struct map_cursor *cursor, struct volume *volume, struct page *root,
                 struct slice key, struct error *err);
/* The entry that covers `offset`, by summed lengths. */
int map_seek_offset(struct map_cursor *cursor, struct volume *volume, struct page *root,
                    uint64_t offset, struct error *err);
int map_next(struct map_cursor *cursor, struct error *err);
/* After one of those has failed to load a page: moves to the first entry past that page. */
int map_pass_unreadable(struct map_cursor *cursor, struct error *err);
void map_cursor_close(struct map_cursor *cursor);

/* The steps that those are made of, for walks that pass over whole pages. They leave `entry` alone.
 * A cursor opens at the root's first entry. */
void map_cursor_open(struct map_cursor *cursor, struct volume *volume, struct page *root);
/* The entry that it stands at and that entry's level, or NULL and 0 at the end. The entry is valid
 * until the next peek, which comes before each of the two calls below. */
const struct map_entry *map_cursor_peek(struct map_cursor *cursor, unsigned *level);
/* Moves past the entry, with all that is below it. */
void map_cursor_skip(struct map_cursor *cursor);
/* Moves to the first entry of the page that the entry stands for. */
int map_cursor_descend(struct map_cursor *cursor, struct error *err);

struct map_edit {
    struct map_entry entry;
    bool remove; /* only the key counts, and it need not be there */
};

/* Makes the keyed map that results from `edits`, which are sorted by key with no key twice. Costs
 * O(log n) pages an edit. New pages go to `packer`, and cannot be relied on to load until its
 * segments are applied. The caller gets a reference to `result`. */
int map_apply(struct volume *volume, struct packer *packer, enum map_kind kind, struct page *root,
              const struct map_edit *edits, size_t count, struct page **result, struct error *err);
