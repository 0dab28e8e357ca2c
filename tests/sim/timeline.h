/* The true time of each commit, against which the cluster's answers about times are checked. There
 * is one timeline at a time. */
#pragma once

#include "tests/sim/sim.h"

void timeline_start(struct sim *sim);
void timeline_free(void);

/* Notes whether most clocks are right. Call it before one is corrected: nodes remember their peers'
 * readings for a moment. */
void timeline_survey_clocks(void);
/* Whether the cluster has, at some survey or now, had no clear majority of right clocks. If not, it
 * has no reason to refuse a time. */
bool timeline_in_doubt(void);
/* Asks for the commits of a few past times. Each answer must be right, or a refusal. */
void timeline_check(void);
