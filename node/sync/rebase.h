/* The steps of an exclusive job in which a disk takes in the volume's changes and keeps its own
 * unsent. It is for a disk whose key may not write. Used by one thread at a time. */
#pragma once

#include "node/sync/merger.h"

/* All that it points to outlives the rebase. */
struct rebase_order {
    /* The disk's changes, as the volume would have been asked to merge them. */
    struct merger_order changes;
    const struct head *local_base;
    const struct head *remote_base;
    const struct head *remote; /* the volume's present, which the disk has downloaded */
};

struct rebase_outcome {
    struct head merged; /* the volume's tree as it would be with the disk's changes */
    uint64_t conflict_count;
    struct buffer conflicts;
    struct head base; /* the volume's present under the disk's inode numbers */
};

struct rebase;

struct rebase *rebase_new(const struct rebase_order *order);
/* Accepts NULL. */
void rebase_free(struct rebase *rebase);

/* Sets `step->more`; or, in the last step, publishes the merged tree. */
int rebase_step(struct rebase *rebase, struct job_step *step, struct error *err);
/* Valid after the last step. */
const struct rebase_outcome *rebase_outcome(const struct rebase *rebase);
