/* One pass of the flusher (node/engine/flusher.h): packing on a lane, and the segments' way to the
 * log. */
#pragma once

#include "node/engine/live.h"

struct pass;

struct pass_type {
    /* On the lane. The pass then submits what is left in the packer. */
    int (*pack)(struct pass *pass, struct error *err);
    /* When all of its segments are applied, or with the failure of `pack`. Not called if the log
     * has failed or the pass has been abandoned. */
    void (*end)(struct pass *pass, const struct error *failure);
    /* Frees the struct that embeds the pass. */
    void (*release)(struct pass *pass);
};

struct pass {
    const struct pass_type *type;
    struct engine *engine;
    struct live *live; /* NULL once it is abandoned */
    struct volume *volume;
    struct packer *packer;
    atomic_bool cancelled;

    struct lane *lane;
    struct blob *last;
    size_t outstanding; /* the work on the lane, and the segments that the host has */
    struct error failure;
    struct error log_failure;
};

/* Makes it the flusher's pass. The caller may then pack records, and calls pass_start(). */
void pass_init(struct pass *pass, const struct pass_type *type, struct live *live,
               struct volume *volume);
void pass_start(struct pass *pass);
/* The live volume is closing. The pass frees itself when nothing is outstanding. */
void pass_abandon(struct pass *pass);
