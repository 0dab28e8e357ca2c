/* Bugs planted on purpose, to show that the simulator finds them. */
#pragma once

#include "tests/sim/scenario.h"

/* Makes the product misbehave in the named way from now on, and adds the features that show the bug
 * soonest to `scenario`. False if there is no such bug. */
bool plant(const char *bug, struct scenario *scenario);
void planted_remove(void);
