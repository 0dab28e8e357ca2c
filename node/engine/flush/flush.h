/* One flush: a commit, or a step of a job. It packs on the flusher's worker, submits each segment
 * to the log as it fills, and ends when the last is applied. */
#pragma once

#include <stdatomic.h>

#include "fs/format/volume.h"
#include "node/engine/flush/flusher.h"
#include "store/packer.h"

struct flush;

struct flush_type {
    /* On the worker. The flush then submits what is left in the packer. */
    int (*pack)(struct flush *flush, struct error *err);
    /* When all of its segments are applied, or with the failure of `pack`, or with ENOSPC
     * if the disks had no room for one; after a failure no record has changed. Not called if the
     * log has failed or the flush has been abandoned. */
    void (*end)(struct flush *flush, const struct error *failure);
    /* Frees the struct that embeds the flush. */
    void (*release)(struct flush *flush);
};

struct flush {
    const struct flush_type *type;
    struct engine *engine;
    struct flusher *flusher; /* NULL once it is abandoned */
    struct volume *volume;
    struct packer *packer;
    atomic_bool cancelled;

    struct worker *worker;
    struct blob *last;
    size_t outstanding; /* the work on the worker, and the segments that the environment has */
    size_t applied_bytes;
    bool refused; /* a segment found no room, so no later one is submitted */
    struct error failure;
    struct error log_failure;
};

/* Makes it the flusher's flush. The caller may then pack records, and calls flush_start(). */
void flush_init(struct flush *flush, const struct flush_type *type, struct flusher *flusher,
                struct volume *volume);
void flush_start(struct flush *flush);
/* The live volume is closing. The flush frees itself when nothing is outstanding. */
void flush_abandon(struct flush *flush);
