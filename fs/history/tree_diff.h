/* What differs between two commits of a volume, as paths. It walks the two inode tables, so it
 * costs in proportion to the change. */
#pragma once

#include "fs/history/paths.h"

enum difference_kind {
    DIFFERENCE_ADDED = 1,
    DIFFERENCE_CHANGED = 2,
    DIFFERENCE_RENAMED = 3,
    DIFFERENCE_REMOVED = 4,
};

/* A file that took another's place under its name counts as changed. A directory is changed only by
 * its mode, owners or extended attributes; other files also by their content or mtime. */
struct difference {
    enum difference_kind kind;
    uint32_t type;         /* the type bits of the mode */
    struct slice path;     /* in the second commit; in the first if it was removed */
    struct slice old_path; /* only if it was renamed */
    bool content_changed;
    uint64_t size; /* these two are 0 for a directory */
    uint64_t old_size;
};

/* All zeros is the start. */
struct diff_position {
    uint64_t ino;  /* all inodes up to this one are done */
    uint64_t skip; /* and so many differences of the next */
    bool ended;
};

struct tree_diff {
    struct volume *volume;
    const struct head *from;
    const struct head *to;
    struct slice within; /* a normal path: only what concerns it is visited */
    /* Return false to refuse the difference and pause; it comes again when the walk resumes. */
    bool (*visit)(void *arg, const struct difference *difference);
    void *arg;
};

/* Goes on from `position` through at most `budget` inodes, and advances it. */
int tree_diff_run(const struct tree_diff *diff, struct diff_position *position, size_t budget,
                  struct error *err);
