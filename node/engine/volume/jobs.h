/* A live volume's queue of jobs (node/engine/volume/job.h). */
#pragma once

#include "node/engine/volume/job.h"
#include "node/engine/volume/live_volume.h"

/* What a command's job has besides its type. */
struct job_caller {
    struct volume *volume; /* unlocked only if the caller has the key */
    uint64_t session;      /* with `sequence`: whose reply cache takes the result; or 0 */
    uint64_t sequence;
    /* After the type's `finished`. Takes `result`, which may be NULL. */
    void (*answer)(void *arg, cJSON *result, const struct error *failure);
    void *arg;
};

void jobs_add(struct live_volume *live, const struct job_type *type, void *arg,
              const struct job_caller *caller);
/* The flusher's `start_step`. */
bool jobs_step(struct flusher *flusher);
/* The live volume is closing. */
void jobs_fail_all(struct live_volume *live);
