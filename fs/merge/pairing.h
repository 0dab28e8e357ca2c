/* Makes the patches of a sync, by pairing each changed inode with the same file on the other side.
 * The cost follows the changes of the two sides, not their trees.
 *
 * The two bases are one tree under different inode numbers, so a file's *twin* on the other side
 * is found by its path in the base. A file with no living twin is found by its identity. */
#pragma once

#include "fs/merge/patch.h"

struct pairing_side {
    const struct head *base; /* has no inode table if there is no common past */
    const struct head *present;
};

struct pairing {
    struct volume *volume; /* reads the heads of both sides */
    struct pairing_side source;
    struct pairing_side target;
    /* Called often. A failure ends the work. */
    int (*tick)(void *arg, struct error *err);
    void *arg;
};

/* Fills an empty patch with the source's changes since `ancestor`: its base, or a later commit that
 * the target has merged already. A file that took the place of a deleted one counts as its edit. */
int pairing_changes(const struct pairing *pairing, const struct head *ancestor,
                    const struct patch *patch, struct error *err);

/* Fills an empty patch with all in which the two presents may differ, for MERGE_MIRROR. */
int pairing_differences(const struct pairing *pairing, const struct patch *patch,
                        struct error *err);
