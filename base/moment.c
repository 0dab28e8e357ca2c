#include "base/moment.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "base/ascii.h"
#include "base/civil_time.h"
#include "base/memory.h"
#include "base/runtime.h"
#include "base/time_phrase.h"
#include "base/units.h"

#define DIGITS "0123456789"

/* An optional zone, which must end the text. */
static bool read_zone(const char *at, struct civil_time *time)
{
    at += strspn(at, " ");
    time->has_offset = *at != '\0';
    if (*at == '\0' || ascii_same(at, "Z") || ascii_same(at, "UTC") || ascii_same(at, "GMT")) {
        return true;
    }
    return time->has_clock && civil_take_offset(&at, 2, &time->offset) && *at == '\0';
}

static bool read_written(const char *at, struct civil_time *time)
{
    if (!civil_take_date(&at, &time->parts)) {
        return false;
    }
    const char *clock = at;
    if (civil_take_one_of(&clock, "Tt ")) {
        clock += strspn(clock, " ");
        time->has_clock = isdigit((unsigned char)*clock);
    }
    return time->has_clock ? civil_take_clock(&clock, time) && read_zone(clock, time)
                           : read_zone(at, time);
}

static int parse_epoch(const char *text, int64_t *moment, struct error *err)
{
    const char *at = text + 1 + strspn(text + 1, DIGITS);
    int64_t nanos = 0;
    bool has_digits = at > text + 1;
    civil_take_fraction(&at, &nanos);
    if (!has_digits || *at != '\0') {
        return EINVAL;
    }
    return civil_combine(text, strtoll(text + 1, NULL, 10), nanos, moment, err);
}

static int parse_ago(const char *duration, size_t length, int64_t now, int64_t *moment,
                     struct error *err)
{
    size_t article = ascii_starts_with(duration, "a ")    ? 2
                     : ascii_starts_with(duration, "an ") ? 3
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
    return civil_take_number(&at, 1, 2, &part) && civil_take_one_of(&at, "/.-") &&
           civil_take_number(&at, 1, 2, &part) && civil_take_one_of(&at, "/.-") &&
           civil_take_number(&at, 2, 4, &part) && (*at == '\0' || civil_take_one_of(&at, " T,"));
}

/* Reads the spellings that no snapshot may have as its name. */
static int parse_reserved(const char *text, int64_t now, int64_t *moment, struct error *err)
{
    size_t length = strlen(text);
    struct civil_time time = {0};
    if (ascii_same(text, "now")) {
        *moment = now;
        return 0;
    }
    if (ascii_same(text, "yesterday")) {
        return parse_ago("1d", 2, now, moment, err);
    }
    if (text[0] == '@') {
        return parse_epoch(text, moment, err);
    }
    if (text[0] == '-') {
        return parse_ago(text + 1, length - 1, now, moment, err);
    }
    if (length > 4 && ascii_same(text + length - 4, " ago")) {
        return parse_ago(text, length - 4, now, moment, err);
    }
    if (read_written(text, &time)) {
        return civil_resolve(text, &time, moment, err);
    }
    return EINVAL;
}

static char *trim(const char *text)
{
    char *trimmed = memory_string(text + strspn(text, " \t"));
    for (size_t end = strlen(trimmed); end > 0 && isspace((unsigned char)trimmed[end - 1]); end--) {
        trimmed[end - 1] = '\0';
    }
    return trimmed;
}

bool moment_is_reserved(const char *text)
{
    char *trimmed = trim(text);
    int64_t moment;
    bool reserved =
        parse_reserved(trimmed, 0, &moment, NULL) != EINVAL || is_date_in_unknown_order(trimmed);
    free(trimmed);
    return reserved;
}

int moment_parse(const char *text, int64_t now, int64_t *moment, struct error *err)
{
    char *trimmed = trim(text);
    int code = parse_reserved(trimmed, now, moment, err);
    if (code == EINVAL) {
        code = time_phrase_parse(trimmed, now, moment, err);
    }
    if (code == EINVAL && is_date_in_unknown_order(trimmed)) {
        code = error_set(err, ERANGE,
                         "the date '%s' is ambiguous, as day and month could be either way "
                         "round: write YYYY-MM-DD",
                         trimmed);
    } else if (code == EINVAL) {
        error_format(err, EINVAL,
                     "'%s' is not a time: write it like 2015-09-15T12:40:28, 2015-09-15, "
                     "@1442320828, -10m, '2 hours ago' or 'yesterday 14:00'",
                     text);
    }
    free(trimmed);
    return code;
}

/* Rounds down, also before 1970. */
static time_t whole_seconds(int64_t moment)
{
    return moment / NANOS_PER_SECOND - (moment % NANOS_PER_SECOND < 0);
}

/* Writes RFC 3339 with nanoseconds. `parts` is the moment in the zone that `zone` names. */
static struct moment_text format_exactly(int64_t moment, const struct tm *parts, const char *zone)
{
    struct moment_text out;
    size_t used = strftime(out.text, sizeof out.text, "%FT%T", parts);
    snprintf(out.text + used, sizeof out.text - used, ".%09d%.8s",
             (int)((moment % NANOS_PER_SECOND + NANOS_PER_SECOND) % NANOS_PER_SECOND), zone);
    return out;
}

struct moment_text moment_format(int64_t moment)
{
    struct tm parts;
    time_t seconds = whole_seconds(moment);
    return format_exactly(moment, gmtime_r(&seconds, &parts), "Z");
}

struct moment_text moment_format_zoned(int64_t moment)
{
    struct tm parts;
    time_t seconds = whole_seconds(moment);
    tzset();
    long offset = localtime_r(&seconds, &parts)->tm_gmtoff;
    if (offset == 0 || offset % 60 != 0) { /* RFC 3339 has no seconds in an offset. */
        return moment_format(moment);
    }
    char zone[32];
    snprintf(zone, sizeof zone, "%c%02ld:%02ld", offset < 0 ? '-' : '+', labs(offset) / 3600,
             labs(offset) / 60 % 60);
    return format_exactly(moment, &parts, zone);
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
