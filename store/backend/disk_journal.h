/* The rollback journal that a crash leaves beside a disk. It holds the old content of each page
 * that an unfinished commit may have overwritten.
 *
 * SQLite would replay any journal of the right name into any file, and then delete the
 * "super-journal" that the journal names, which can be any file of the user's. So SQLite is never
 * shown a journal that is found: this module decides whose it is, and rolls it back. */
#pragma once

#include "store/backend/disk_header.h"

enum journal_verdict {
    JOURNAL_IDLE,    /* it holds no commit */
    JOURNAL_OWN,     /* it holds this disk's unfinished commit, or would change nothing */
    JOURNAL_FOREIGN, /* it is another file's, or from another time in this one's life */
    /* It fits the disk, but by a counter of release 0.1.0, which another disk may well share. It is
     * this disk's if the disk is inconsistent without it. */
    JOURNAL_PLAUSIBLE,
};

/* Whether the open file `journal` holds no commit. */
bool disk_journal_is_idle(int journal);
/* Decides whose the open file `journal` is. `header` is that of the open file `disk`. Only reads.
 */
int disk_journal_judge(int journal, int disk, const struct disk_header *header,
                       enum journal_verdict *verdict, struct error *err);
/* Puts the old pages back into the disk, durably. After a crash it can be run again. */
int disk_journal_roll_back(int journal, int disk, const struct disk_header *header,
                           struct error *err);
