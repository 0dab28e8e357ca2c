/* The pages of a map (fs/map.h): immutable, counted by references, safe on any thread. */
#pragma once

#include "fs/volume.h"

enum map_kind {
    MAP_CHILDREN = 1, /* a directory: name -> inode */
    MAP_BLOCKS = 2,   /* a file: a run of chunks and holes */
    MAP_INODES = 3,   /* the inode table: inode -> DNode */
};

/* In a leaf:
 *
 *   kind      key              length      value                       signature
 *   children  name             1           child_value()               none
 *   blocks    none             its bytes   `length`, or 0 for a hole   the chunk, or none
 *   inodes    map_inode_key()  1           0                           the DNode
 *
 * Above the leaves an entry stands for a page: its last key, the sum of its lengths, the sum of
 * its values (blocks only, else 0) and its signature. */
struct map_entry {
    struct slice key;
    uint64_t length;
    uint64_t value;
    struct signature signature;
};

struct page {
    atomic_size_t references;
    enum map_kind kind;
    unsigned level; /* 0 for a leaf */
    size_t count;   /* at least 1 */
    /* Sums over the entries. */
    uint64_t length;
    uint64_t value;
    size_t memory;
    struct map_entry entries[];
};

/* Both accept NULL, the empty map. */
struct page *page_ref(struct page *page);
void page_unref(struct page *page);

/* Reads through the volume's bounded cache; the caller gets a reference. */
int page_load(struct volume *volume, const struct signature *signature, struct page **page,
              struct error *err);

/* A child's inode number and the file type bits of its mode, as one value. */
static inline uint64_t child_value(uint64_t ino, uint32_t mode)
{
    return ino << 4 | (mode >> 12 & 0xf);
}

static inline uint64_t child_ino(uint64_t value)
{
    return value >> 4;
}

static inline uint32_t child_type(uint64_t value)
{
    return (uint32_t)(value & 0xf) << 12;
}
