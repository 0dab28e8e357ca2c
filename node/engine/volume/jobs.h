/* The flusher's queue of jobs (node/engine/volume/job.h). */
#pragma once

#include "node/engine/volume/live_volume.h"

/* Starts the next step of some job, if one may run. The flusher has no flush. */
bool jobs_step(struct live_volume *live);
/* The live volume is closing. */
void jobs_fail_all(struct live_volume *live);
