/* The pages of a map (fs/format/map.h): immutable, counted by references, safe on any thread. */
#pragma once

#include "fs/format/volume.h"

/* Every page but the last of its level has at least the minimum; an inline root has fewer. */
#define PAGE_MIN_ENTRIES 8
#define PAGE_MAX_ENTRIES 128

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

/* Copies the entries and their keys. */
struct page *page_new(enum map_kind kind, unsigned level, const struct map_entry *entries,
                      size_t count);
/* Both accept NULL, the empty map. */
struct page *page_ref(struct page *page);
void page_unref(struct page *page);

/* Reads through the volume's bounded cache; the caller gets a reference. */
int page_load(struct volume *volume, const struct signature *signature, struct page **page,
              struct error *err);

/* The same for the page that entry `index` stands for, checked against that entry. */
int page_load_child(struct volume *volume, const struct page *parent, size_t index,
                    struct page **page, struct error *err);

/* The sums of a map, which may be empty. */
static inline uint64_t page_length(const struct page *page)
{
    return page != NULL ? page->length : 0;
}

static inline uint64_t page_value(const struct page *page)
{
    return page != NULL ? page->value : 0;
}

bool map_entry_equal(const struct map_entry *a, const struct map_entry *b);
/* Whether two roots are the same map. Both may be NULL. */
bool page_equal(const struct page *a, const struct page *b);
/* Writes the signatures of the objects that the page refers to, and returns how many. `out` has
 * room for one an entry. Accepts NULL. */
size_t page_references(const struct page *page, struct signature *out);

/* `kind`, and OBJECT_OVER_CHUNKS if that is true of an object that holds this page or NULL. */
enum object_kind page_object_kind(const struct page *page, enum object_kind kind);

/* Whether a directory can hold this name: 1 to FS_NAME_MAX bytes, no `/` or NUL, not a dot or two.
 */
bool child_name_valid(struct slice name);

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

/* Whether the type bits of `mode` are those of some kind of file. */
bool file_type_valid(uint32_t mode);
