/* The levels (base/level.h) that the members of a cluster have reported. */
#pragma once

#include "raft/consensus.h"

/* The lowest level of any member, this node included. A member that has not answered since this
 * node started counts as `assumed`. */
unsigned member_levels_lowest(const struct consensus *consensus, unsigned assumed);
