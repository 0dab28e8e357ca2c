/* Retiming gives the commits that a fast clock has named in the future times that have been, so
 * that later commits get true times again. Their order and content stay, and snapshots follow.
 *
 * A commit that was made after the setback (fs/history/setbacks.h) gets the reading that it noted.
 * One that was made before gets a time just before that, and the stretch in which it may have been
 * made is recorded as in doubt. Commits move oldest first, so the history is in order after every
 * step, and a retiming that is cut short can be run again. Needs no volume key. */
#pragma once

#include "fs/format/head.h"

/* All zeros but for `now` is one that has not begun. */
struct retime {
    int64_t now;
    uint64_t moved;
    bool ended;

    int64_t from;     /* the commits later than this move */
    int64_t old_time; /* of the commit before the next to move, or 0 */
    int64_t new_time; /* likewise */
};

/* Sets `from`, to INT64_MAX if no commit is in the future. */
int retime_begin(struct retime *retime, struct volume *volume, struct error *err);
/* Moves up to `budget` commits; with no packer it only counts them. No commit may be made between
 * the steps. The last step fills `present` with the newest commit as it then is. */
int retime_step(struct retime *retime, struct volume *volume, struct packer *packer, size_t budget,
                struct head *present, struct error *err);
