/* A new present that is made from committed inodes rather than by operations, over one step or
 * several. Each step ends with revision_flush(); what it packed must be applied before the next.
 * Each inode is put or removed at most once. Used by one thread at a time. */
#pragma once

#include "fs/format/head.h"

/* The most open files that one revision can unlink. */
#define REVISION_ORPHANS_MAX 30000

/* What one step works with. */
struct revision_step {
    struct packer *packer;
    int64_t time;
    uint64_t change;
    uint64_t *next_ino;   /* advanced by a step that takes inode numbers */
    const uint64_t *held; /* the inodes that are open, sorted */
    size_t held_count;
};

struct revision {
    struct volume *volume;
    struct revision_step step; /* the caller sets it for each step */
    struct head head;          /* its `inodes`, `root` and `used` are the result */
    uint64_t written;
    uint64_t removed;

    struct revised_inode *pending;
    size_t pending_count;
    uint64_t *orphans;
    size_t orphan_count;
};

/* One version of an inode. All zeros is none. */
struct stored_dnode {
    struct dnode dnode;
    struct signature signature;
};

/* Leaves `stored` as none, and succeeds, if the head has no such inode. */
int stored_dnode_load(struct volume *volume, const struct head *head, uint64_t ino,
                      struct stored_dnode *stored, struct error *err);

static inline bool stored_dnode_exists(const struct stored_dnode *stored)
{
    return stored->dnode.attributes.ino != 0;
}

/* Takes references of its own. */
struct revision revision_start(struct volume *volume, const struct head *head);
void revision_clear(struct revision *revision);

/* Stamps `dnode` as the version that follows `old`, which is what the table has under its number,
 * and packs it. With no `old`, the version follows the one that `dnode` has. */
void revision_put(struct revision *revision, struct dnode *dnode, const struct stored_dnode *old);
/* Takes the inode out of the table, or makes it an orphan if it is open. */
void revision_remove(struct revision *revision, const struct stored_dnode *old);
int revision_flush(struct revision *revision, struct error *err);
/* In place of the last flush: also packs the orphans' records. */
int revision_finish(struct revision *revision, struct error *err);

/* A whole revision in one step: an empty root. Costs nothing for the files that go. */
int revision_reset(struct revision *revision, struct error *err);
