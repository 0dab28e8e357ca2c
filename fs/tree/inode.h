/* The inside of a tree (fs/tree/tree.h): its inodes, their cache and their generations. */
#pragma once

#include <uthash.h>

#include "fs/tree/entries.h"
#include "fs/tree/extents.h"
#include "fs/tree/tree.h"

struct inode {
    uint64_t ino;
    struct dnode dnode; /* the present, except that `map` is the committed one */
    struct entries entries;
    struct extents extents;

    struct signature stored; /* the committed DNode, or none */
    bool stored_as_orphan;
    bool reaped;         /* gone, and waiting for the commit that says so */
    uint64_t owner;      /* the session whose changes are uncommitted, or 0 */
    uint64_t generation; /* the last that claimed it, or 0 if it is clean */
    uint64_t changed_in; /* the last that changed it */
    size_t cached_bytes; /* while it is clean */

    UT_hash_handle hh;
    /* In the tree's `clean` or `active` list; in neither while it is only frozen. */
    struct inode *prev;
    struct inode *next;
};

struct orphan {
    uint64_t ino;
    UT_hash_handle hh;
};

struct generation {
    size_t bytes;
    size_t inodes;
    uint64_t growth;    /* usage added, whatever else was freed */
    int64_t clone_base; /* the time of the head from which it first cloned, or 0 */
};

struct tree {
    struct volume *volume;
    struct head head;
    uint64_t used;

    struct inode *inodes; /* by number */
    struct inode *clean;  /* least recently used first */
    struct inode *active; /* claimed by the current generation */
    size_t clean_bytes;
    size_t cache_bytes;
    struct orphan *orphans;

    uint64_t generation;
    struct generation current;
    struct generation frozen;
};

/* Whoever owns it, and reaped or not. ESTALE if there is no such inode. */
int inode_load(struct tree *tree, uint64_t ino, struct inode **inode, struct error *err);
/* A new, empty inode, to be claimed at once. */
struct inode *inode_add(struct tree *tree, uint64_t ino);
/* Adds it to the current generation, and gives it to `session` unless that is 0. */
void inode_own(struct tree *tree, struct inode *inode, uint64_t session);
/* Its last claim has been committed: it becomes clean, or is freed if it was reaped. */
void inode_settle(struct tree *tree, struct inode *inode);
void inode_set_orphan(struct tree *tree, uint64_t ino, bool orphan);
/* Evicts clean inodes until the cache is within its bound. */
void inode_trim_cache(struct tree *tree);
void inode_free_all(struct tree *tree);
/* The pieces of a range of a regular file. */
void inode_collect(struct inode *inode, uint64_t start, uint64_t length, struct pieces *out);
