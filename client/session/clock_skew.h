/* How far a store's clock is from this machine's, and whether that matters. */
#pragma once

#include "base/json.h"

/* The store's clock less this machine's, from the "clock" of an answer to a question that was sent
 * and answered at these times. It is the least that fits, and 0 for a node of release 0.1.0. */
int64_t clock_skew_of(const cJSON *answer, int64_t sent, int64_t answered);
/* Whether it is more than a rounding error for a time that lies `age` before or after now. */
bool clock_skew_matters(int64_t skew, int64_t age);
/* Fills `err` with the difference, what it `prevents` and the remedy, and returns ERANGE. */
int clock_skew_explain(int64_t skew, const char *prevents, struct error *err);
