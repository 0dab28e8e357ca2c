/* Moments in time, as nanoseconds since 1970, to and from text. Local time follows TZ. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"

/* Reads 2015-09-15T12:40:28 (local time; also with a blank for the T, without seconds, with a
 * fraction, with Z, UTC or an offset), a bare date (the start of that day), @1442320828.5, -10m,
 * "2 hours ago", "yesterday" (24 hours ago), "now", and the phrases of base/time_phrase.h.
 *
 * Fails with EINVAL if the text is no time at all, so that it may be a name, and with ERANGE if it
 * is written like a time but is ambiguous or impossible. */
int moment_parse(const char *text, int64_t now, int64_t *moment, struct error *err);
/* Whether `text` can only be a time: it is one of the spellings above, other than a phrase. A
 * phrase such as "monday" may also name a snapshot, and then means that snapshot. The reserved
 * spellings never grow, because snapshots with any other name may exist. */
bool moment_is_reserved(const char *text);

/* Returned by value, for use within one expression: printf("%s", moment_format(t).text). */
struct moment_text {
    char text[48];
};

/* RFC 3339 in UTC, which moment_parse() reads back exactly: 2015-09-15T12:40:28.500000000Z. */
struct moment_text moment_format(int64_t moment);
/* The same in local time, with its offset: 2015-09-15T14:40:28.500000000+02:00. */
struct moment_text moment_format_zoned(int64_t moment);
/* For people, in local time and whole seconds: 2015-09-15 14:40:28. */
struct moment_text moment_format_local(int64_t moment);

/* The machine's clock. Code that the simulator runs uses runtime_wall() instead. */
int64_t moment_now(void);
