/* One seed, from founding the cluster to the last audit. */
#pragma once

#include "tests/sim/sim.h"

/* `scenario` has the features that the seed must have, and gets those that it had. Adds to
 * `counts`. */
int run_seed(uint64_t seed, struct scenario *scenario, uint64_t counts[COUNT_KINDS],
             struct error *err);
