/* What has become of an inode of the past, as far as that decides who may still read it.
 *
 * An inode that still exists speaks for itself. One that is gone leaves its last version, and those
 * of the directories that went with it. It may also have an heir: the inode that took its path, as
 * when an editor saves by renaming a new file over the old. The heir is traced in the same way. */
#pragma once

#include "fs/format/head.h"

struct succession_item {
    /* As in the newest commit that has the inode. */
    struct attributes attributes;
    bool living;   /* it is in the newest commit of all; the directories above it are not listed */
    bool ancestor; /* it is a directory above the traced inode or above an heir */
    bool of_heir;  /* it is an heir, or a directory above one */
};

typedef void succession_visit_fn(void *arg, const struct succession_item *item);

/* Visits the inode `ino` of the commit `then`, first, and the rest of its succession up to the
 * commit `newest`. Each inode that is gone costs a binary search of the commits between the two.
 * ESTALE if `then` has no such inode. */
int succession_trace(struct volume *volume, const struct head *then, const struct head *newest,
                     uint64_t ino, succession_visit_fn *visit, void *arg, struct error *err);
