/* The check of the stores: every sound member comes to hold the same head, with each zone as its
 * model says. Earlier commits can be read whole, and show each orderly zone in states that it had,
 * in their order. */
#pragma once

#include "tests/sim/sim.h"

/* The clients must have finished. After the bare majority's audit it checks only the other nodes.
 */
void audit(struct sim *sim);
