/* What a volume remembers of each merge, in the commit that makes it: which commits of the disk it
 * took in. A disk that never heard the answer, or a copy of that disk, learns from this where to
 * merge from. Stored in the clear, so it holds no name. Safe on any thread. */
#pragma once

#include "fs/merge/merge.h"

struct merge_receipt {
    int64_t time;
    struct slice commits; /* as in node/sync/wire.h; at least one */
    uint64_t conflict_count;
    struct slice conflicts; /* for conflict_read() */
};

/* `receipt` points into `bytes`. */
int receipts_decode(struct slice bytes, struct merge_receipt *receipt, struct error *err);
/* `token` names the base that the disk merged from. Also deletes a few receipts that have expired.
 */
int receipts_pack(struct volume *volume, struct packer *packer, uint64_t token,
                  const struct merge_receipt *receipt, struct error *err);

/* What the receipts of one token say to one disk. All zeros is an empty one. */
struct receipts_summary {
    uint64_t count;
    uint64_t merged; /* the disk's newest commit that any has, counted from 1; or 0 */
    /* Of those that merged one of the disk's commits and nothing later. */
    uint64_t conflict_count;
    struct buffer conflicts;
};

/* The caller frees `summary->conflicts`, also after a failure. */
int receipts_find(struct volume *volume, uint64_t token, struct slice commits,
                  struct receipts_summary *summary, struct error *err);
