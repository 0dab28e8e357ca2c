/* Pruning forgets commits: it deletes their records, oldest first, a bounded number at a step.
 * Their objects go later, in a collection (fs/gc/collection.h). Needs no volume key. */
#pragma once

#include "fs/format/head.h"
#include "fs/gc/retention.h"

struct prune {
    /* The rule: the policy as of `now` if it has tiers; else keep the moment `before` and later. */
    struct retention policy;
    int64_t now;
    int64_t before;

    int64_t next; /* commits from this time on are still to be judged */
    bool ended;
    uint64_t removed;
    uint64_t kept;
    uint64_t held; /* of those kept, against the rule */
    /* Of a dry run: each run of commits that would go, oldest first. The caller frees the array. */
    struct commit_span *gaps;
    size_t gap_count;
    bool in_gap;
};

/* Commits that stay whatever the rule says, besides the newest and those that snapshots name. */
struct prune_limits {
    const int64_t *pins; /* sorted */
    size_t pin_count;
    int64_t keep_from; /* this one and all later */
};

/* Judges up to `budget` commits. With no packer it is a dry run. Once any are removed, each step
 * packs the record that says a collection is due. */
int prune_step(struct prune *prune, struct volume *volume, struct packer *packer,
               const struct prune_limits *limits, size_t budget, struct error *err);
