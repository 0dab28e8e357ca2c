/* Pruning at the leader: the step that every prune runs, and the schedule of a live volume's
 * retention policy. */
#pragma once

#include "fs/gc/prune.h"
#include "node/engine/volume/job.h"

/* A job's step that deletes some of the commits that `prune` does not keep, and sets `more`. A dry
 * run only counts them. */
int pruner_step(struct prune *prune, bool dry_run, struct job_step *step, struct error *err);

void pruner_init(struct live_volume *live);
void pruner_tick(struct live_volume *live, int64_t now);
/* The policy has changed: applies it soon. */
void pruner_note_policy(struct live_volume *live);
