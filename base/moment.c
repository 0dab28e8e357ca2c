#include "base/moment.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "base/memory.h"
#include "base/runtime.h"
#include "base/units.h"

#define DIGITS "0123456789"
#define DAY 86400

/* A date and time as written. */
struct written {
    struct tm parts;
    int64_t nanos;
    bool has_clock;
    bool has_offset;
    int offset; /* seconds east of UTC */
};

static bool take_one_of(const char **at, const char *characters)
{
    bool found = **at != '\0' && strchr(characters, **at) != NULL;
    *at += found;
    return found;
}

static bool take_number(const char **at, size_t min_digits, size_t max_digits, int *value)
{
    size_t count = MIN(strspn(*at, DIGITS), max_digits);
    *value = 0;
    for (size_t i = 0; i < count; i++) {
        *value = *value * 10 + (*(*at)++ - '0');
    }
    return count >= min_digits;
}

/* An optional fraction of a second. Digits past the ninth are dropped. */
static bool take_fraction(const char **at, int64_t *nanos)
{
    if (!take_one_of(at, ".,")) {
        return true;
    }
    const char *first = *at;
    for (int64_t scale = NANOS_PER_SECOND / 10; isdigit((unsigned char)**at); scale /= 10) {
        *nanos += (*(*at)++ - '0') * scale;
    }
    return *at > first;
}

static bool take_date(const char **at, struct tm *parts)
{
    bool good = take_number(at, 4, 4, &parts->tm_year) && take_one_of(at, "-/") &&
                take_number(at, 1, 2, &parts->tm_mon) && take_one_of(at, "-/") &&
                take_number(at, 1, 2, &parts->tm_mday);
    parts->tm_year -= 1900;
    parts->tm_mon -= 1;
    return good;
}

static bool take_clock(const char **at, struct written *time)
{
    if (!take_number(at, 1, 2, &time->parts.tm_hour) || !take_one_of(at, ":") ||
        !take_number(at, 2, 2, &time->parts.tm_min)) {
        return false;
    }
    return !take_one_of(at, ":") ||
           (take_number(at, 2, 2, &time->parts.tm_sec) && take_fraction(at, &time->nanos));
}

/* An optional zone, which must end the text. */
static bool read_zone(const char *at, struct written *time)
{
    at += strspn(at, " ");
    time->has_offset = *at != '\0';
    if (*at == '\0' || strcasecmp(at, "Z") == 0 || strcasecmp(at, "UTC") == 0 ||
        strcasecmp(at, "GMT") == 0) {
        return true;
    }
    int sign = *at == '-' ? -1 : 1;
    int hours, minutes = 0;
    if (!time->has_clock || !take_one_of(&at, "+-") || !take_number(&at, 2, 2, &hours)) {
        return false;
    }
    if ((take_one_of(&at, ":") || *at != '\0') && !take_number(&at, 2, 2, &minutes)) {
        return false;
    }
    time->offset = sign * (hours * 3600 + minutes * 60);
    return *at == '\0' && hours < 24 && minutes < 60;
}

static bool read_written(const char *at, struct written *time)
{
    if (!take_date(&at, &time->parts)) {
        return false;
    }
    const char *clock = at;
    if (take_one_of(&clock, "Tt ")) {
        clock += strspn(clock, " ");
        time->has_clock = isdigit((unsigned char)*clock);
    }
    return time->has_clock ? take_clock(&clock, time) && read_zone(clock, time)
                           : read_zone(at, time);
}

static long local_offset(time_t seconds)
{
    struct tm parts;
    return localtime_r(&seconds, &parts) != NULL ? parts.tm_gmtoff : 0;
}

/* Finds the offset under which local clocks show `clock`. Around a change there are two or none,
 * and mktime() would pick one in silence. */
static int find_offset(const char *text, time_t clock, struct written *time, struct error *err)
{
    tzset();
    long before = local_offset(clock - DAY);
    long after = local_offset(clock + DAY);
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

static int combine(const char *text, int64_t seconds, int64_t nanos, int64_t *moment,
                   struct error *err)
{
    if (__builtin_mul_overflow(seconds, NANOS_PER_SECOND, &seconds) ||
        __builtin_add_overflow(seconds, nanos, &nanos)) {
        return error_set(err, ERANGE, "the time '%s' is outside the years 1678 to 2261", text);
    }
    *moment = nanos;
    return 0;
}

static int resolve_written(const char *text, struct written *time, int64_t *moment,
                           struct error *err)
{
    struct tm normal = time->parts;
    time_t clock = timegm(&normal);
    if (normal.tm_mon != time->parts.tm_mon || normal.tm_mday != time->parts.tm_mday ||
        normal.tm_hour != time->parts.tm_hour || normal.tm_min != time->parts.tm_min) {
        return error_set(err, ERANGE, "there is no such date or time as '%s' (YYYY-MM-DD HH:MM:SS)",
                         text);
    }
    int code = time->has_offset ? 0 : find_offset(text, clock, time, err);
    return code != 0 ? code : combine(text, clock - time->offset, time->nanos, moment, err);
}

static int parse_epoch(const char *text, int64_t *moment, struct error *err)
{
    const char *at = text + 1 + strspn(text + 1, DIGITS);
    int64_t nanos = 0;
    if (at == text + 1 || !take_fraction(&at, &nanos) || *at != '\0') {
        return EINVAL;
    }
    return combine(text, strtoll(text + 1, NULL, 10), nanos, moment, err);
}

static int parse_ago(const char *duration, size_t length, int64_t now, int64_t *moment,
                     struct error *err)
{
    size_t article = strncasecmp(duration, "a ", 2) == 0    ? 2
                     : strncasecmp(duration, "an ", 3) == 0 ? 3
                                                            : 0;
    article = MIN(article, length);
    char *text = memory_printf("%s%.*s", article > 0 ? "1" : "", (int)(length - article),
                               duration + article);
    int64_t nanos;
    int code = units_parse_duration(text, &nanos, err);
    free(text);
    if (code == 0) {
        *moment = MAX(now, 0) - nanos;
    }
    return code;
}

/* 03/04/2025, 3.4.25 and the like. */
static bool is_date_in_unknown_order(const char *at)
{
    int part;
    return take_number(&at, 1, 2, &part) && take_one_of(&at, "/.-") &&
           take_number(&at, 1, 2, &part) && take_one_of(&at, "/.-") &&
           take_number(&at, 2, 4, &part) && (*at == '\0' || take_one_of(&at, " T,"));
}

static int parse_trimmed(const char *text, int64_t now, int64_t *moment, struct error *err)
{
    size_t length = strlen(text);
    struct written time = {0};
    if (strcasecmp(text, "now") == 0) {
        *moment = now;
        return 0;
    }
    if (strcasecmp(text, "yesterday") == 0) {
        return parse_ago("1d", 2, now, moment, err);
    }
    if (text[0] == '@') {
        return parse_epoch(text, moment, err);
    }
    if (text[0] == '-') {
        return parse_ago(text + 1, length - 1, now, moment, err);
    }
    if (length > 4 && strcasecmp(text + length - 4, " ago") == 0) {
        return parse_ago(text, length - 4, now, moment, err);
    }
    if (read_written(text, &time)) {
        return resolve_written(text, &time, moment, err);
    }
    if (is_date_in_unknown_order(text)) {
        return error_set(err, ERANGE,
                         "the date '%s' is ambiguous, as day and month could be either way "
                         "round: write YYYY-MM-DD",
                         text);
    }
    return EINVAL;
}

int moment_parse(const char *text, int64_t now, int64_t *moment, struct error *err)
{
    char *trimmed = memory_string(text + strspn(text, " \t"));
    for (size_t end = strlen(trimmed); end > 0 && isspace((unsigned char)trimmed[end - 1]); end--) {
        trimmed[end - 1] = '\0';
    }
    int code = parse_trimmed(trimmed, now, moment, err);
    free(trimmed);
    if (code == EINVAL) {
        error_format(err, EINVAL,
                     "'%s' is not a time: write it like 2015-09-15T12:40:28, 2015-09-15, "
                     "@1442320828, -10m or '2 hours ago'",
                     text);
    }
    return code;
}

/* Rounds down, also before 1970. */
static time_t whole_seconds(int64_t moment)
{
    return moment / NANOS_PER_SECOND - (moment % NANOS_PER_SECOND < 0);
}

struct moment_text moment_format(int64_t moment)
{
    struct moment_text out;
    struct tm parts;
    time_t seconds = whole_seconds(moment);
    size_t used = strftime(out.text, sizeof out.text, "%FT%T", gmtime_r(&seconds, &parts));
    snprintf(out.text + used, sizeof out.text - used, ".%09dZ",
             (int)((moment % NANOS_PER_SECOND + NANOS_PER_SECOND) % NANOS_PER_SECOND));
    return out;
}

struct moment_text moment_format_local(int64_t moment)
{
    struct moment_text out;
    struct tm parts;
    time_t seconds = whole_seconds(moment);
    strftime(out.text, sizeof out.text, "%F %T", localtime_r(&seconds, &parts));
    return out;
}

int64_t moment_now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return time.tv_sec * NANOS_PER_SECOND + time.tv_nsec;
}
