/* When faults strike and heal, which also moves the run from phase to phase. */
#pragma once

#include "tests/sim/sim.h"

/* Starts the nodes. */
void schedule_init(struct sim *sim);
void schedule_free(struct sim *sim);

/* Begins PHASE_FAULTS, which gives way to PHASE_MAJORITY at schedule_end_ms(). */
void schedule_start(struct sim *sim);
uint64_t schedule_end_ms(const struct sim *sim);
/* Cuts the power of a node outside the bare majority, for the rest of PHASE_MAJORITY. */
void schedule_lose_node(struct sim *sim, struct fake_node *node);
/* Begins PHASE_HEALED. */
void schedule_heal(struct sim *sim);

/* Call it after every event. */
void schedule_step(struct sim *sim);
