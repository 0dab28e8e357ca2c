/* A date and a time of day as they are written: the pieces of their spellings, and the moment that
 * they stand for. base/moment.c and base/time_phrase.c build their grammars from these. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <time.h>

#include "base/error.h"

#define SECONDS_PER_DAY 86400

struct civil_time {
    struct tm parts;
    int64_t nanos;
    bool has_clock;
    bool has_offset; /* otherwise it is local time */
    int offset;      /* seconds east of UTC */
};

/* Each of these reads one piece at `*at` and moves past it. After a failure `*at` and the result
 * may be changed in part, so a caller that has other pieces to try passes copies. */
bool civil_take_one_of(const char **at, const char *characters);
bool civil_take_number(const char **at, size_t min_digits, size_t max_digits, int *value);
/* An optional fraction of a second. Digits past the ninth are dropped. */
void civil_take_fraction(const char **at, int64_t *nanos);
/* YYYY-MM-DD or YYYY/MM/DD. */
bool civil_take_date(const char **at, struct tm *parts);
/* HH:MM, with optional seconds. */
bool civil_take_clock(const char **at, struct civil_time *time);
/* +HH, +HHMM or +HH:MM. An hour needs at least `hour_digits` digits. */
bool civil_take_offset(const char **at, size_t hour_digits, int *offset);

/* These two give nanoseconds since 1970. They fail with ERANGE, and quote `text`, for a time that
 * does not exist, came twice or does not fit. */
int civil_resolve(const char *text, struct civil_time *time, int64_t *moment, struct error *err);
int civil_combine(const char *text, int64_t seconds, int64_t nanos, int64_t *moment,
                  struct error *err);
