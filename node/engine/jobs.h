/* The flusher's queue of jobs (node/engine/job.h). */
#pragma once

#include "node/engine/live.h"

/* Starts the next step of some job, if one may run. The flusher has no pass. */
bool jobs_step(struct live *live);
/* The live volume is closing. */
void jobs_fail_all(struct live *live);
