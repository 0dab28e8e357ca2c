/* The versions of a path, newest first.
 *
 * It goes from a version to the last retained commit before it, and never along `PrevSig`, so
 * pruning leaves no dead end. In that commit it looks for the same path, which follows an editor's
 * replace-by-rename; then for the same inode, which follows a rename; then for the path that was
 * asked for. If none is there, it skips the commits in which their directories did not change. */
#pragma once

#include "fs/history/paths.h"

/* Where a log has got to. Plain enough for a client to carry between requests. A new one has the
 * same path in `asked` and `path`, and a time in `until`. */
struct file_log {
    struct buffer asked; /* normal */
    struct buffer path;  /* of the last version found, at its time */
    uint64_t ino;        /* of that version; 0 if the last commit tried had none */
    int64_t until;       /* the next commit to try is the last at or before this; 0 at the end */
    bool absent;         /* the last commit tried had no version */
};

struct file_version {
    bool found;
    int64_t time;    /* the first retained commit that has it */
    int64_t removed; /* the first in which it was gone with no successor, or 0 */
    struct attributes attributes;
    struct signature signature;
};

void file_log_clear(struct file_log *log);

/* Tries one commit, in O(log n) for each name of the path. The log has not ended. */
int file_log_step(struct volume *volume, struct file_log *log, struct file_version *version,
                  struct error *err);
