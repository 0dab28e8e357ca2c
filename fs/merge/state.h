/* The inside of a merge, shared by its parts:
 *
 *   targets  which inode of the head each row stands for, and directories for new names
 *   combine  the three-way rules for one inode
 *   shape    what only the whole tree shows: loops, deleted directories, names that collide
 *   merge    the order of the work */
#pragma once

#include "fs/merge/draft.h"
#include "fs/merge/merge.h"

enum merge_phase {
    PHASE_RESERVE,
    PHASE_COMBINE,
    PHASE_UNLOOP,
    PHASE_SPARE,
    PHASE_ENTER,
    PHASE_PLANNED,
};

struct merge {
    struct volume *volume;
    const struct patch *patch;
    struct merge_settings settings;
    struct merge_outcome outcome;
    struct draft draft;
    struct error *err; /* of the call under way */

    enum merge_phase phase;
    uint64_t position;
    struct scratch_table owners; /* an inode of the head -> its row */
    struct scratch_table places; /* a row -> its struct place */
    struct scratch_table made;   /* a row -> the directory that the draft has made for it */
    struct scratch_table rooted; /* directories that are known to be in no loop */

    /* With MERGE_SERVER_WINS a row whose name is taken is refused, and planning starts again. */
    struct scratch_table refused;
    unsigned attempts;
    bool must_replan;
};

/* A row and its DNodes. One that is missing is empty. */
struct loaded_row {
    struct patch_row row;
    struct dnode base;
    struct dnode theirs;
};

static inline bool dnode_exists(const struct dnode *dnode)
{
    return dnode->attributes.ino != 0;
}

void merge_list_conflict(struct merge *merge, enum conflict_kind kind, uint64_t source,
                         uint64_t kept);
/* Fills `merge->err`. */
int merge_reject(struct merge *merge, const char *fault);

/* Validates the row. Clear it with targets_unload() even after a failure. */
int targets_load(struct merge *merge, uint64_t source, struct loaded_row *change);
void targets_unload(struct loaded_row *change);
/* Called for every row before any is located. */
int targets_reserve(struct merge *merge, const struct patch_row *row);
/* The inode of the head that the row stands for, or 0. No two rows have the same. */
int targets_locate(struct merge *merge, uint64_t source, uint64_t *target);
/* The row's directory in the result, which is made or brought back if need be. If the policy
 * forbids that, `target` is 0 and `refusal` says why. */
int targets_provide(struct merge *merge, uint64_t source, uint64_t *target,
                    enum conflict_kind *refusal);
/* The row's DNode under a new number, with no names, and no entries if it is a directory. */
int targets_fresh_copy(struct merge *merge, const struct dnode *theirs, struct dnode *copy);

int combine_row(struct merge *merge, const struct patch_row *row);

/* Each is called for every mark of the draft, in this order. */
int shape_unloop(struct merge *merge, uint64_t ino, struct draft_mark mark);
int shape_spare(struct merge *merge, uint64_t ino, struct draft_mark mark);
int shape_enter(struct merge *merge, uint64_t ino, struct draft_mark mark);
