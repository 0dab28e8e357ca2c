/* Inodes and directory entries at one head, with a small cache of directories. An orphan counts as
 * missing, and a head with no inode table is the empty tree. For one thread at a time. */
#pragma once

#include "fs/history/revision.h"

#define LOOKUP_CACHED 64

struct lookup {
    struct volume *volume;
    const struct head *head;
    struct {
        uint64_t ino;
        struct page *map;
    } directories[LOOKUP_CACHED];
};

/* The volume and the head outlive it. */
static inline struct lookup lookup_at(struct volume *volume, const struct head *head)
{
    return (struct lookup){.volume = volume, .head = head};
}

void lookup_clear(struct lookup *lookup);

/* Leaves `stored` as none if there is no such inode. */
int lookup_inode(struct lookup *lookup, uint64_t ino, struct stored_dnode *stored,
                 struct error *err);
/* The same for an entry of an inode table, which may be NULL. */
int lookup_entry(struct volume *volume, const struct map_entry *entry, struct stored_dnode *stored,
                 struct error *err);
/* The child_value() of the name, or 0 if there is no such name or directory. */
int lookup_child(struct lookup *lookup, uint64_t parent, struct slice name, uint64_t *value,
                 struct error *err);

static inline bool identity_equal(struct identity a, struct identity b)
{
    return a.high == b.high && a.low == b.low;
}
