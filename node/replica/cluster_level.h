/* The level (base/level.h) that every member of the cluster has reached.
 *
 * Members report their levels to each other. The leader also keeps the lowest in a record, so that
 * a later leader knows the level of members that are down. */
#pragma once

#include "store/store.h"

/* LEVEL_0_1 if the store has no such record, or cannot read it. */
unsigned cluster_level_load(struct store *store);
/* A log segment that records `level`. The caller gets the reference. */
struct blob *cluster_level_segment(unsigned level);
