/* A phrase is read in two steps. The first takes its pieces in any order, each at most once. The
 * second fills in what is missing from today's date, and finds the moment. */
#include "base/time_phrase.h"

#include <langinfo.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/ascii.h"
#include "base/civil_time.h"
#include "base/memory.h"
#include "base/runtime.h"
#include "base/time_zone.h"
#include "base/units.h"

#define WORD_SIZE 12
#define CAPITALS "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
/* The longest gap between two leap years. */
#define LEAP_YEARS_APART 8

enum piece {
    YEAR = 1 << 0,
    MONTH = 1 << 1,
    DAY = 1 << 2,
    WEEKDAY = 1 << 3,
    LAST = 1 << 4,     /* the word "last", which goes with a weekday */
    DAYS_AGO = 1 << 5, /* "today" or "yesterday" */
    CLOCK = 1 << 6,
    OFFSET = 1 << 7,
    ZONE = 1 << 8, /* an abbreviation */
    DATE = YEAR | MONTH | DAY,
};

struct phrase {
    const char *at;
    unsigned pieces; /* enum piece: those that were read */
    struct civil_time time;
    int weekday;
    int days_ago;
    char zone[WORD_SIZE];
};

/* Notes that the pieces were read. Returns false if one of them was there already. */
static bool add(struct phrase *phrase, unsigned pieces)
{
    bool fresh = (phrase->pieces & pieces) == 0;
    phrase->pieces |= pieces;
    return fresh;
}

/* Takes `word` if it stands at `*at` as a whole word. */
static bool take(const char **at, const char *word)
{
    bool found = ascii_starts_with(*at, word) && !ascii_is_letter((*at)[strlen(word)]);
    *at += found ? strlen(word) : 0;
    return found;
}

static bool take_letters(const char **at, char word[WORD_SIZE])
{
    size_t length = 0;
    while (ascii_is_letter((*at)[length])) {
        length++;
    }
    snprintf(word, WORD_SIZE, "%.*s", (int)MIN(length, WORD_SIZE - 1), *at);
    *at += length;
    return length > 0 && length < WORD_SIZE;
}

/* Takes one of the names, which may be cut down to three letters, and gives its index. */
static bool take_name(const char **at, const char *const *names, size_t count, int *index)
{
    char word[WORD_SIZE];
    if (!take_letters(at, word) || strlen(word) < 3) {
        return false;
    }
    civil_take_one_of(at, ".");
    for (size_t i = 0; i < count; i++) {
        if (ascii_starts_with(names[i], word)) {
            *index = (int)i;
            return true;
        }
    }
    return false;
}

static bool take_month(struct phrase *phrase)
{
    static const char *const names[] = {"january",   "february", "march",    "april",
                                        "may",       "june",     "july",     "august",
                                        "september", "october",  "november", "december"};
    return take_name(&phrase->at, names, COUNT_OF(names), &phrase->time.parts.tm_mon) &&
           add(phrase, MONTH);
}

static bool take_weekday(struct phrase *phrase)
{
    static const char *const names[] = {"sunday",   "monday", "tuesday", "wednesday",
                                        "thursday", "friday", "saturday"};
    return take_name(&phrase->at, names, COUNT_OF(names), &phrase->weekday) && add(phrase, WEEKDAY);
}

static bool take_keyword(struct phrase *phrase)
{
    const char **at = &phrase->at;
    bool yesterday = take(at, "yesterday");
    if (yesterday || take(at, "today")) {
        phrase->days_ago = yesterday;
        return add(phrase, DAYS_AGO);
    }
    bool noon = take(at, "noon");
    if (noon || take(at, "midnight")) {
        phrase->time.parts.tm_hour = noon ? 12 : 0;
        return add(phrase, CLOCK);
    }
    if (take(at, "last")) {
        return add(phrase, LAST);
    }
    return take(at, "at") || take(at, "on") || take(at, "of");
}

/* Takes 14:00, 2:00 PM or 2pm. */
static bool take_clock(struct phrase *phrase)
{
    int *hour = &phrase->time.parts.tm_hour;
    const char *rest = phrase->at;
    if (!civil_take_number(&rest, 1, 2, hour)) {
        return false;
    }
    bool has_minutes = *rest == ':';
    if (!has_minutes) {
        phrase->at = rest;
    } else if (!civil_take_clock(&phrase->at, &phrase->time) ||
               civil_take_one_of(&phrase->at, "0123456789")) {
        return false;
    }
    rest = units_skip_blanks(phrase->at);
    bool morning = take(&rest, "am") || take(&rest, "a.m.");
    if (morning || take(&rest, "pm") || take(&rest, "p.m.")) {
        bool valid = *hour >= 1 && *hour <= 12;
        *hour = *hour % 12 + (morning ? 0 : 12);
        phrase->at = rest;
        return valid && add(phrase, CLOCK);
    }
    return has_minutes && add(phrase, CLOCK);
}

static bool take_year_first(struct phrase *phrase)
{
    if (!civil_take_date(&phrase->at, &phrase->time.parts) ||
        civil_take_one_of(&phrase->at, "0123456789")) {
        return false;
    }
    civil_take_one_of(&phrase->at, "T");
    return add(phrase, DATE);
}

/* Takes 21.12.2026 or 12/21/2026, but only if the day and the month cannot be swapped. */
static bool take_year_last(struct phrase *phrase)
{
    const char **at = &phrase->at;
    int first, second, year;
    if (!civil_take_number(at, 1, 2, &first) || !civil_take_one_of(at, "/.-") ||
        !civil_take_number(at, 1, 2, &second) || !civil_take_one_of(at, "/.-") ||
        !civil_take_number(at, 4, 4, &year) || civil_take_one_of(at, "0123456789")) {
        return false;
    }
    phrase->time.parts.tm_year = year - 1900;
    phrase->time.parts.tm_mon = MIN(first, second) - 1;
    phrase->time.parts.tm_mday = MAX(first, second);
    return (first == second || MAX(first, second) > 12) && add(phrase, DATE);
}

/* Takes a year, or a day of the month such as 21, 21st or 21. */
static bool take_number(struct phrase *phrase)
{
    const char **at = &phrase->at;
    size_t digits = strspn(*at, "0123456789");
    int number;
    if (digits == 3 || digits > 4 || !civil_take_number(at, 1, 4, &number)) {
        return false;
    }
    if (digits == 4) {
        phrase->time.parts.tm_year = number - 1900;
        return add(phrase, YEAR);
    }
    if (!take(at, "st") && !take(at, "nd") && !take(at, "rd") && !take(at, "th")) {
        civil_take_one_of(at, ".");
    }
    phrase->time.parts.tm_mday = number;
    return add(phrase, DAY);
}

/* Takes +0100, or GMT+1. A zone's name may follow in brackets, as JavaScript writes it. */
static bool take_offset(struct phrase *phrase)
{
    const char **at = &phrase->at;
    bool named = take(at, "GMT") || take(at, "UTC");
    if (!(phrase->pieces & CLOCK) || (phrase->pieces & ZONE) ||
        !civil_take_offset(at, named ? 1 : 2, &phrase->time.offset)) {
        return false;
    }
    const char *rest = units_skip_blanks(*at);
    if (*rest == '(' && strchr(rest, ')') != NULL) {
        *at = strchr(rest, ')') + 1;
    }
    return add(phrase, OFFSET);
}

/* After a time, a short word in capitals is taken as a zone even if it is unknown, so that the
 * error can name it. */
static bool take_zone(struct phrase *phrase)
{
    size_t capitals = strspn(phrase->at, CAPITALS);
    int offset;
    if (phrase->pieces == 0 || !take_letters(&phrase->at, phrase->zone)) {
        return false;
    }
    bool likely = (phrase->pieces & CLOCK) && capitals == strlen(phrase->zone) && capitals >= 3 &&
                  capitals <= 5;
    return (likely || time_zone_offset(phrase->zone, 0, &offset)) && add(phrase, ZONE);
}

static bool take_piece(struct phrase *phrase)
{
    static bool (*const takers[])(struct phrase *) = {take_year_first, take_year_last, take_clock,
                                                      take_number,     take_month,     take_weekday,
                                                      take_keyword,    take_offset,    take_zone};
    for (size_t i = 0; i < COUNT_OF(takers); i++) {
        struct phrase attempt = *phrase;
        if (takers[i](&attempt)) {
            *phrase = attempt;
            return true;
        }
    }
    return false;
}

/* Whether the pieces name one day, or just a time of day. */
static bool is_complete(unsigned pieces)
{
    unsigned day = pieces & ~(CLOCK | OFFSET | ZONE);
    if ((day & (MONTH | DAY)) == (MONTH | DAY)) {
        return !(day & (LAST | DAYS_AGO));
    }
    return day == DAYS_AGO || day == WEEKDAY || day == (LAST | WEEKDAY) ||
           (day == 0 && (pieces & CLOCK));
}

static bool read_english(const char *text, struct phrase *phrase)
{
    *phrase = (struct phrase){.at = units_skip_blanks(text)};
    while (*phrase->at != '\0') {
        if (!take_piece(phrase)) {
            return false;
        }
        civil_take_one_of(&phrase->at, ",");
        phrase->at = units_skip_blanks(phrase->at);
    }
    return is_complete(phrase->pieces);
}

/* Reads the output of `date` in the environment's locale. strptime() skips a zone without reading
 * it, so the format is cut in two at the zone. */
static bool read_localized(const char *text, struct phrase *phrase)
{
    locale_t locale = newlocale(LC_TIME_MASK, "", NULL);
    if (locale == NULL) {
        return false;
    }
    *phrase = (struct phrase){.pieces = DATE | CLOCK};
    char *format = memory_string(nl_langinfo_l(_DATE_FMT, locale));
    char *zone = strstr(format, "%Z");
    if (zone != NULL) {
        *zone = '\0';
    }
    phrase->at = strptime_l(text, format, &phrase->time.parts, locale);
    if (phrase->at != NULL && zone != NULL) {
        bool zoned = strchr("+-", *phrase->at) != NULL ? take_offset(phrase) : take_zone(phrase);
        phrase->at = zoned ? strptime_l(phrase->at, zone + 2, &phrase->time.parts, locale) : NULL;
    }
    free(format);
    freelocale(locale);
    return phrase->at != NULL && *phrase->at == '\0';
}

/* Reads "just now", "last week" and "two days ago". */
static bool read_age(const char *at, int64_t *nanos)
{
    static const char *const counts[] = {"one",   "two",   "three", "four", "five",   "six",
                                         "seven", "eight", "nine",  "ten",  "eleven", "twelve"};
    *nanos = 0;
    if (ascii_same(at, "just now")) {
        return true;
    }
    bool last = take(&at, "last");
    size_t index = 0;
    while (!last && index < COUNT_OF(counts) && !take(&at, counts[index])) {
        index++;
    }
    char unit[WORD_SIZE], duration[2 * WORD_SIZE];
    at = units_skip_blanks(at);
    if (index == COUNT_OF(counts) || !take_letters(&at, unit) || strlen(unit) < 3 ||
        !ascii_same(units_skip_blanks(at), last ? "" : "ago")) {
        return false;
    }
    snprintf(duration, sizeof duration, "%zu%s", index + 1, unit);
    return units_parse_duration(duration, nanos, NULL) == 0;
}

/* Returns the parts as seconds, as if they were in UTC. That is enough to compare two of them. */
static time_t face_value(struct tm parts)
{
    return timegm(&parts);
}

static int settle_zone(const char *text, struct phrase *phrase, time_t now, struct error *err)
{
    phrase->time.has_clock = phrase->pieces & CLOCK;
    phrase->time.has_offset = phrase->pieces & (OFFSET | ZONE);
    time_t near = (phrase->pieces & YEAR) ? face_value(phrase->time.parts) : now;
    if ((phrase->pieces & (OFFSET | ZONE)) == ZONE &&
        !time_zone_offset(phrase->zone, near, &phrase->time.offset)) {
        return error_set(err, ERANGE,
                         "the zone %s in '%s' is ambiguous or unknown: write its offset, like "
                         "+05:30, or use the output of 'date -R'",
                         phrase->zone, text);
    }
    return 0;
}

/* Chooses the last year in which the month and the day exist and are not after today. */
static void choose_year(struct tm *parts, const struct tm *today)
{
    for (int back = 0; back <= LEAP_YEARS_APART; back++) {
        struct tm day = {
            .tm_year = today->tm_year - back, .tm_mon = parts->tm_mon, .tm_mday = parts->tm_mday};
        parts->tm_year = day.tm_year;
        if (timegm(&day) <= face_value(*today) && day.tm_mday == parts->tm_mday) {
            return;
        }
    }
}

/* Chooses the day for a phrase that has no date. */
static void choose_day(struct phrase *phrase, const struct tm *today)
{
    struct tm *parts = &phrase->time.parts;
    struct tm day = {.tm_year = today->tm_year, .tm_mon = today->tm_mon, .tm_mday = today->tm_mday};
    time_t clock = parts->tm_hour * 3600L + parts->tm_min * 60L + parts->tm_sec;
    bool still_to_come = face_value(day) + clock > face_value(*today);
    int back = (phrase->pieces & DAYS_AGO) ? phrase->days_ago : still_to_come;
    if (phrase->pieces & WEEKDAY) {
        back = (today->tm_wday - phrase->weekday + 7) % 7;
        back = back == 0 && (still_to_come || (phrase->pieces & LAST)) ? 7 : back;
    }
    day.tm_mday -= back;
    timegm(&day);
    parts->tm_year = day.tm_year;
    parts->tm_mon = day.tm_mon;
    parts->tm_mday = day.tm_mday;
}

static int resolve(const char *text, struct phrase *phrase, time_t now, int64_t *moment,
                   struct error *err)
{
    int code = settle_zone(text, phrase, now, err);
    if (code != 0) {
        return code;
    }
    struct tm today;
    tzset();
    if (phrase->time.has_offset) {
        gmtime_r(&(time_t){now + phrase->time.offset}, &today);
    } else {
        localtime_r(&now, &today);
    }
    if (!(phrase->pieces & DAY)) {
        choose_day(phrase, &today);
    } else if (!(phrase->pieces & YEAR)) {
        choose_year(&phrase->time.parts, &today);
    }
    int64_t found;
    struct tm day = phrase->time.parts;
    timegm(&day);
    code = civil_resolve(text, &phrase->time, &found, err);
    if (code == 0 && (phrase->pieces & WEEKDAY) && day.tm_wday != phrase->weekday) {
        return error_set(err, ERANGE, "the weekday in '%s' does not fit its date", text);
    }
    if (code == 0) {
        *moment = found;
    }
    return code;
}

int time_phrase_parse(const char *text, int64_t now, int64_t *moment, struct error *err)
{
    int64_t age;
    struct phrase phrase;
    now = MAX(now, 0);
    if (read_age(text, &age)) {
        *moment = now - age;
        return 0;
    }
    if (!read_english(text, &phrase) && !read_localized(text, &phrase)) {
        return EINVAL;
    }
    return resolve(text, &phrase, now / NANOS_PER_SECOND, moment, err);
}
