/* Times as people type them or paste them from other programs:
 *
 *   14:00   2pm   today   yesterday noon   monday   last friday 9:30   last week   two days ago
 *   21 December 2026   Dec 21 14:00   Dec 21, 2026, 2:00:05 PM   21.12.2026
 *   Mon Dec 21 14:00:05 CET 2026   Mon, 21 Dec 2026 14:00:05 +0100
 *
 * The words are English. The output of `date` is also read in the language of the environment's
 * locale. A day without a time is its start. What a phrase leaves open is filled in from the past:
 * "14:00" is the last time that the clock showed it, and "21 Dec" the last such day. */
#pragma once

#include <stdint.h>

#include "base/error.h"

/* Fails with EINVAL, and no message, if the text is no such phrase. Fails with ERANGE if it is
 * ambiguous or impossible. */
int time_phrase_parse(const char *text, int64_t now, int64_t *moment, struct error *err);
