/* The steps of an exclusive job that merges a patch, whose pages and objects were sent before. Used
 * by one thread at a time. */
#pragma once

#include "fs/merge/merge.h"
#include "fs/merge/pairing.h"
#include "node/engine/volume/job.h"

struct merger_order {
    enum merge_policy policy;
    uint64_t base_next;
    struct slice pages; /* their signatures */
    /* With MERGE_MIRROR, in place of `pages`: the two sides, whose differences are the patch. */
    const struct pairing *pairing;
    /* Optional: a downloaded inode table, all of which must be there, and one that is known to be.
     * Everything that the patch names is then in that table or the disk's own. */
    const struct page *source;
    const struct page *whole;
};

struct merger;

/* `step` is the job's first. What `order` points to outlives the merger. */
struct merger *merger_new(const struct job_step *step, const struct merger_order *order);
/* Accepts NULL. */
void merger_free(struct merger *merger);

/* Sets `step->more`; or, in the last step, publishes if anything has changed. */
int merger_step(struct merger *merger, struct job_step *step, struct error *err);
/* After the last step. */
const struct merge_outcome *merger_outcome(const struct merger *merger);

/* ENOSPC if a tree that uses `used` bytes may not grow by `growth`. */
int merger_check_quota(uint64_t max_size, uint64_t used, int64_t growth, struct error *err);
