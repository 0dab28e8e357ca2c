/* What a restore makes of each inode. Every answer follows from the two heads alone, so a restore
 * remembers nothing about the inodes that it has passed, and all names of a file agree.
 *
 * An inode keeps its number if the present has it only inside the restored path, or not at all:
 * then open files stay open, and directories share their old pages. It also does if it is hard
 * linked to the same outside name as it was then, and unchanged. Any other comes back as a copy
 * under a fresh number, so that what is outside stays as it is. */
#pragma once

#include "fs/history/paths.h"
#include "fs/history/revision.h"

/* One of the two heads, and the restored path in it. */
struct restore_side {
    struct head head;
    struct paths paths;
    struct buffer top;
};

struct restore_plan {
    struct revision *revision;
    struct restore_side past;
    struct restore_side present;
    bool elsewhere; /* the two paths differ */
    /* Where the restored path hangs in the result; set by restore_attach(). */
    uint64_t top_parent;
    struct slice top_name;
    uint64_t first_fresh; /* 0 until a number is needed */
    struct buffer scratch;
};

/* One inode of the past, and where it goes. All zeros is an empty one. */
struct placement {
    struct stored_dnode past;
    uint64_t ino;
    struct stored_dnode replaced; /* what the present has under that number, if anything */
};

int restore_place(struct restore_plan *plan, uint64_t ino, struct placement *placement,
                  struct error *err);
void placement_clear(struct placement *placement);

/* Whether this is the first of the inode's names inside the path. A walk meets a file under each of
 * its names, and acts at this one. */
int restore_is_first_name(struct restore_plan *plan, struct restore_side *side,
                          const struct dnode *dnode, uint64_t parent, struct slice name,
                          bool *first, struct error *err);

/* The old DNode under its new number, with no names. */
void restore_copy_past(const struct restore_plan *plan, const struct placement *placement,
                       struct dnode *result);
/* Puts the inode into the revision, with `map` as its content, unless the present has it so
 * already. `parent` is the new number of the directory that has its first name: `top_parent` for
 * the restored path itself. */
int restore_write(struct restore_plan *plan, const struct placement *placement, uint64_t parent,
                  struct page *map, struct error *err);
/* Takes away an inode's names inside the present path, unless restore_write() sees to it. */
int restore_unlink(struct restore_plan *plan, const struct stored_dnode *present,
                   struct error *err);

/* The number for a copy of an inode of the past. */
int restore_fresh_number(struct restore_plan *plan, uint64_t ino, uint64_t *fresh,
                         struct error *err);

/* Enters `top` in its directory, and brings back the parents that are missing. */
int restore_attach(struct restore_plan *plan, const struct placement *top, struct error *err);
