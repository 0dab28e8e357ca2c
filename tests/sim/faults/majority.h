/* The choice of the bare majority that must serve. */
#pragma once

#include "tests/sim/sim.h"

/* Sets `outside` for every other node. */
void majority_choose(struct sim *sim);
