/* Goes through a volume's commits, newest first, to find the objects that they lack and the paths
 * that damage has hit. */
#pragma once

#include "node/check/check_findings.h"

struct commit_walk;

/* Unless `thorough`, only each head and the objects that it names itself are looked at. That is
 * enough once every object is known to be sound and to have all that it refers to. All that the
 * walk is given outlives it. */
struct commit_walk *commit_walk_new(struct volume *volume, const struct volume_settings *settings,
                                    bool thorough, struct findings *findings);
/* Accepts NULL. */
void commit_walk_free(struct commit_walk *walk);
/* Reads a bounded number of objects. */
int commit_walk_step(struct commit_walk *walk, bool *finished, struct error *err);
