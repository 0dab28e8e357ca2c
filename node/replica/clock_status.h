/* What `status` says about clocks: the members', and those that made the volumes' commits. */
#pragma once

#include "node/replica/replica_state.h"

/* Adds the cluster's "clock" to the answer, and what is wrong to its `problems`. Unless
 * `only_volume` is empty, it names no other. */
void clock_status_add(const struct replica *replica, const char *only_volume, cJSON *status,
                      cJSON *problems);
