#include "base/civil_time.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/runtime.h"

#define DIGITS "0123456789"

bool civil_take_one_of(const char **at, const char *characters)
{
    bool found = **at != '\0' && strchr(characters, **at) != NULL;
    *at += found;
    return found;
}

bool civil_take_number(const char **at, size_t min_digits, size_t max_digits, int *value)
{
    size_t count = MIN(strspn(*at, DIGITS), max_digits);
    *value = 0;
    for (size_t i = 0; i < count; i++) {
        *value = *value * 10 + (*(*at)++ - '0');
    }
    return count >= min_digits;
}

void civil_take_fraction(const char **at, int64_t *nanos)
{
    if (!isdigit((unsigned char)(*at)[**at != '\0']) || !civil_take_one_of(at, ".,")) {
        return;
    }
    for (int64_t scale = NANOS_PER_SECOND / 10; isdigit((unsigned char)**at); scale /= 10) {
        *nanos += (*(*at)++ - '0') * scale;
    }
}

bool civil_take_date(const char **at, struct tm *parts)
{
    bool good = civil_take_number(at, 4, 4, &parts->tm_year) && civil_take_one_of(at, "-/") &&
                civil_take_number(at, 1, 2, &parts->tm_mon) && civil_take_one_of(at, "-/") &&
                civil_take_number(at, 1, 2, &parts->tm_mday);
    parts->tm_year -= 1900;
    parts->tm_mon -= 1;
    return good;
}

bool civil_take_clock(const char **at, struct civil_time *time)
{
    if (!civil_take_number(at, 1, 2, &time->parts.tm_hour) || !civil_take_one_of(at, ":") ||
        !civil_take_number(at, 2, 2, &time->parts.tm_min)) {
        return false;
    }
    if (!civil_take_one_of(at, ":")) {
        return true;
    }
    bool good = civil_take_number(at, 2, 2, &time->parts.tm_sec);
    civil_take_fraction(at, &time->nanos);
    return good;
}

bool civil_take_offset(const char **at, size_t hour_digits, int *offset)
{
    int sign = **at == '-' ? -1 : 1;
    int hours, minutes = 0;
    if (!civil_take_one_of(at, "+-") || !civil_take_number(at, hour_digits, 2, &hours)) {
        return false;
    }
    bool has_minutes = civil_take_one_of(at, ":") || isdigit((unsigned char)**at);
    if (has_minutes && !civil_take_number(at, 2, 2, &minutes)) {
        return false;
    }
    *offset = sign * (hours * 3600 + minutes * 60);
    return hours < 24 && minutes < 60;
}

static long local_offset(time_t seconds)
{
    struct tm parts;
    return localtime_r(&seconds, &parts) != NULL ? parts.tm_gmtoff : 0;
}

/* Finds the offset under which local clocks show `clock`. Around a change there are two or none,
 * and mktime() would pick one in silence. */
static int find_offset(const char *text, time_t clock, struct civil_time *time, struct error *err)
{
    tzset();
    long before = local_offset(clock - SECONDS_PER_DAY);
    long after = local_offset(clock + SECONDS_PER_DAY);
    bool before_fits = local_offset(clock - before) == before;
    bool after_fits = local_offset(clock - after) == after;
    /* A day starts at its first instant, whatever the clocks do at midnight. */
    if (time->has_clock && before != after && before_fits == after_fits) {
        return error_set(err, ERANGE,
                         "the local time '%s' %s when the clocks changed: add an offset, "
                         "%c%02ld:%02ld or %c%02ld:%02ld",
                         text, before_fits ? "came twice" : "was skipped", before < 0 ? '-' : '+',
                         labs(before) / 3600, labs(before) / 60 % 60, after < 0 ? '-' : '+',
                         labs(after) / 3600, labs(after) / 60 % 60);
    }
    time->offset = (int)(after_fits && !before_fits ? after : before);
    return 0;
}

int civil_combine(const char *text, int64_t seconds, int64_t nanos, int64_t *moment,
                  struct error *err)
{
    if (__builtin_mul_overflow(seconds, NANOS_PER_SECOND, &seconds) ||
        __builtin_add_overflow(seconds, nanos, &nanos)) {
        return error_set(err, ERANGE, "the time '%s' is outside the years 1678 to 2261", text);
    }
    *moment = nanos;
    return 0;
}

int civil_resolve(const char *text, struct civil_time *time, int64_t *moment, struct error *err)
{
    struct tm normal = time->parts;
    time_t clock = timegm(&normal);
    if (normal.tm_mon != time->parts.tm_mon || normal.tm_mday != time->parts.tm_mday ||
        normal.tm_hour != time->parts.tm_hour || normal.tm_min != time->parts.tm_min) {
        return error_set(err, ERANGE, "there is no such date or time as '%s' (YYYY-MM-DD HH:MM:SS)",
                         text);
    }
    int code = time->has_offset ? 0 : find_offset(text, clock, time, err);
    return code != 0 ? code : civil_combine(text, clock - time->offset, time->nanos, moment, err);
}
