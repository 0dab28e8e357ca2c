/* Sizes and durations as people write them. The parsers ignore case and surrounding blanks, and
 * fail with EINVAL, or ERANGE for a value that is too large. */
#pragma once

#include <stdint.h>

#include "base/error.h"

/* "4096", "10MB", "1.5g", "2 GiB". Every unit is a power of 1024. At most INT64_MAX. */
int units_parse_size(const char *text, uint64_t *bytes, struct error *err);
/* "500ms", "1.5s", "1h30m", "2 hours", "0". A month is 30 days and a year 365. The unit "M"
 * could be minutes or months, and gives ERANGE. */
int units_parse_duration(const char *text, int64_t *nanos, struct error *err);
/* Decimal digits only, from `min` to `max`. */
int units_parse_count(const char *text, uint64_t min, uint64_t max, uint64_t *count,
                      struct error *err);

/* Returns the first character that is no blank. No-break spaces count as blanks: word processors
 * put them between a number and its unit, and browsers before "PM". */
const char *units_skip_blanks(const char *at);

/* Returned by value, for use within one expression: printf("%s", units_format_size(n).text). */
struct units_text {
    char text[40];
};

/* Rounded, for people: "512 B", "1.5 GiB". */
struct units_text units_format_size(uint64_t bytes);
/* Likewise: "250 ms", "1.5 s", "3.0 days". */
struct units_text units_format_duration(int64_t nanos);
/* Exactly, in the largest unit that divides it: "1 day", "90 minutes". */
struct units_text units_spell_duration(int64_t nanos);
