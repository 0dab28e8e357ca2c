/* One round of a sync, as round.c and unsent.c share it. */
#pragma once

#include "client/sync/state.h"

struct round {
    struct sync *sync;
    struct head *heads; /* the sync link's */
    struct head local;
    struct head remote;
    struct head ancestor; /* the disk's newest commit that the volume has all of */
    struct head merged;   /* after a rebase: `remote` with the disk's changes */
    struct buffer commits;
    int64_t *times; /* of those */
    size_t commit_count;
    uint64_t receipts;
    uint64_t conflict_count;
    struct buffer conflicts; /* after a version byte */
    struct scratch *scratch;
    struct patch patch;
};

/* Stores the round's patch on the side in that direction, and runs the command that merges it.
 * Takes `args`. `answer` may be NULL. */
int round_order(struct round *round, enum direction direction, const char *command, cJSON *args,
                struct buffer *answer);
/* The arguments of sync.adopt and sync.rebase. */
cJSON *round_adoption_args(struct round *round);

/* Asks whether the volume refuses changes from this key. Call it before anything is uploaded. */
int unsent_is_refused(struct sync *sync, bool *refused);
/* Counts the changes in the round's patch as `synced.unsent`. */
int unsent_count(struct round *round);
/* Brings the volume's changes into the disk, which keeps those in the round's patch. */
int unsent_rebase(struct round *round);
/* Fills the sync's error for changes that stay unsent, and returns EACCES. */
int unsent_complain(struct sync *sync);
