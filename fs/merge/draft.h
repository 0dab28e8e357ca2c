/* A draft: a head, and the changes that a merge plans for it. Nothing is packed until the plan is
 * whole, and the changes lie in a scratch, so there may be any number. For one thread at a time. */
#pragma once

#include "fs/merge/lookup.h"
#include "fs/merge/scratch.h"

enum draft_flags {
    DRAFT_REMOVED = 1 << 0,
    DRAFT_UNENTERED = 1 << 1, /* some of its links may not be in their directories yet */
    /* The rest are the merge's own. */
    DRAFT_MOVED = 1 << 2,  /* a directory of the head, in another place */
    DRAFT_DOOMED = 1 << 3, /* a removed directory that comes back unless it is empty */
    DRAFT_SPARED = 1 << 4, /* one that has come back */
    DRAFT_LISTED = 1 << 5, /* among the conflicts already */
    DRAFT_RIVAL = 1 << 6,  /* takes conflict names even where its own are free */
};

/* What is planned for one inode. All zeros is nothing. */
struct draft_mark {
    uint64_t source; /* the row of the patch that is the cause */
    uint64_t parent; /* a directory's, if its DNode is in the draft */
    uint64_t flags;
};

struct draft {
    struct lookup old; /* the head */
    struct scratch_table marks;
    struct scratch_table dnodes;
    struct scratch_table entries;
    int64_t growth; /* of the head's usage */

    /* How far it has been written. */
    uint64_t written_ino;
    struct scratch_key written_entry;
    struct dnode unfinished; /* a directory with more edits than one step takes */
};

/* The volume, the head and the scratch outlive it. */
struct draft draft_new(struct volume *volume, const struct head *head, struct scratch *scratch);
void draft_clear(struct draft *draft);
/* Forgets every change. */
void draft_reset(struct draft *draft);

struct draft_mark draft_get_mark(const struct draft *draft, uint64_t ino);
void draft_set_mark(struct draft *draft, uint64_t ino, struct draft_mark mark);
/* Moves `ino` to the next inode that has a mark; start with 0. */
bool draft_next(const struct draft *draft, uint64_t *ino, struct draft_mark *mark);

/* Plans `dnode` in the place of `old`, which is the head's or empty, and may have another number.
 * The names that it has lost leave their directories; those that it has gained are not entered. A
 * directory's map is the head's. */
void draft_put(struct draft *draft, const struct dnode *old, const struct dnode *dnode,
               struct draft_mark mark);
void draft_remove(struct draft *draft, const struct dnode *old, struct draft_mark mark);
/* The planned DNode, which is left empty if there is none. */
int draft_load(const struct draft *draft, uint64_t ino, struct dnode *dnode, struct error *err);
/* Changes only the DNode, and nothing that its usage depends on. */
void draft_store(struct draft *draft, const struct dnode *dnode);

/* A child_value(), or 0 for a free name. */
int draft_find_entry(struct draft *draft, const struct dnode_link *link, uint64_t *value,
                     struct error *err);
void draft_set_entry(struct draft *draft, const struct dnode_link *link, uint64_t value);
/* Whether all that the head has in the directory has left it. */
int draft_is_emptied(struct draft *draft, const struct dnode *directory, bool *emptied,
                     struct error *err);

/* One step of a revision of the head, which writes about `budget` inodes. Once it sets `finished`,
 * so is the revision. An inode that is as it was gets no new version. */
int draft_write(struct draft *draft, struct revision *revision, size_t budget, bool *finished,
                struct error *err);

static inline uint64_t dnode_child_value(const struct dnode *dnode)
{
    return child_value(dnode->attributes.ino, dnode->attributes.mode);
}
