#include "base/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "base/runtime.h"

#define SECONDS(count) ((uint64_t)(count)*NANOS_PER_SECOND)
#define DAYS(count) ((count)*SECONDS(86400))

struct unit {
    const char *names; /* each between blanks */
    uint64_t scale;
};

static const struct unit size_units[] = {
    {"  b byte bytes ", 1},
    {" k kb ki kib ", UINT64_C(1) << 10},
    {" m mb mi mib ", UINT64_C(1) << 20},
    {" g gb gi gib ", UINT64_C(1) << 30},
    {" t tb ti tib ", UINT64_C(1) << 40},
    {" p pb pi pib ", UINT64_C(1) << 50},
    {" e eb ei eib ", UINT64_C(1) << 60},
    {NULL, 0},
};

static const struct unit duration_units[] = {
    {" ns ", 1},
    {" us ", 1000},
    {" ms msec millisecond milliseconds ", NANOS_PER_MS},
    {" s sec secs second seconds ", SECONDS(1)},
    {" m min mins minute minutes ", SECONDS(60)},
    {" h hr hrs hour hours ", SECONDS(3600)},
    {" d day days ", DAYS(1)},
    {" w week weeks ", DAYS(7)},
    {" mo month months ", DAYS(30)},
    {" y yr year years ", DAYS(365)},
    {NULL, 0},
};

const char *units_skip_blanks(const char *at)
{
    for (;;) {
        if (isspace((unsigned char)*at)) {
            at++;
        } else if (strncmp(at, "\u00a0", 2) == 0) {
            at += 2;
        } else if (strncmp(at, "\u202f", 3) == 0) {
            at += 3;
        } else {
            return at;
        }
    }
}

/* The scale of the unit at `*at`, which may be no letters at all, or 0 if it is unknown. */
static uint64_t read_unit(const char **at, const struct unit *units)
{
    char name[20] = " ";
    size_t length = 1;
    for (; ascii_is_letter(**at) && length < sizeof name - 2; (*at)++) {
        name[length++] = ascii_lower(**at);
    }
    name[length] = ' ';
    while (units->names != NULL && strstr(units->names, name) == NULL) {
        units++;
    }
    return units->scale;
}

/* Adds one number with its unit to `total`, exactly, rounding down. */
static int read_quantity(const char **at, const struct unit *units, uint64_t *total)
{
    const char *whole = *at;
    const char *point = whole + strspn(whole, "0123456789");
    const char *end = *point == '.' ? point + 1 + strspn(point + 1, "0123456789") : point;
    if (end == whole || end[-1] == '.') {
        return EINVAL;
    }
    *at = units_skip_blanks(end);
    uint64_t scale = read_unit(at, units);
    *at = units_skip_blanks(*at);
    if (scale == 0 || (scale == 1 && end != point)) {
        return EINVAL;
    }
    uint64_t fraction = 0;
    for (const char *digit = end - 1; digit > point; digit--) {
        fraction = (fraction + (uint64_t)(*digit - '0') * scale) / 10;
    }
    uint64_t value = point > whole ? strtoull(whole, NULL, 10) : 0;
    if (__builtin_mul_overflow(value, scale, &value) || value > INT64_MAX ||
        value + fraction > INT64_MAX - *total) {
        return ERANGE;
    }
    *total += value + fraction;
    return 0;
}

int units_parse_size(const char *text, uint64_t *bytes, struct error *err)
{
    const char *at = units_skip_blanks(text);
    uint64_t total = 0;
    int code = read_quantity(&at, size_units, &total);
    if (code == ERANGE) {
        return error_set(err, ERANGE, "the size '%s' is too large: it must be below 8 EiB", text);
    }
    if (code != 0 || *at != '\0') {
        return error_set(err, EINVAL, "'%s' is not a size: write it like 4096, 10MB or 1.5GiB",
                         text);
    }
    *bytes = total;
    return 0;
}

/* "M" is a month to systemd and others, and a prune that took it for a minute cannot be undone. */
static bool has_unit_capital_m(const char *text)
{
    for (const char *at = text; (at = strchr(at, 'M')) != NULL; at++) {
        if (at > text && !ascii_is_letter(at[-1]) && !ascii_is_letter(at[1])) {
            return true;
        }
    }
    return false;
}

int units_parse_duration(const char *text, int64_t *nanos, struct error *err)
{
    const char *at = units_skip_blanks(text);
    uint64_t total = 0;
    int code = 0;
    if (*at != '0' || *units_skip_blanks(at + 1) != '\0') {
        do {
            code = read_quantity(&at, duration_units, &total);
        } while (code == 0 && *at != '\0');
    }
    if (code == ERANGE) {
        return error_set(err, ERANGE, "the duration '%s' is too long: the limit is 292 years",
                         text);
    }
    if (code != 0) {
        return error_set(err, EINVAL,
                         "'%s' is not a duration: write it with a unit, like 500ms, 30s or 1h30m",
                         text);
    }
    if (has_unit_capital_m(text)) {
        return error_set(
            err, ERANGE,
            "the duration '%s' is ambiguous: write 'mo' for months or 'min' for minutes", text);
    }
    *nanos = (int64_t)total;
    return 0;
}

int units_parse_count(const char *text, uint64_t min, uint64_t max, uint64_t *count,
                      struct error *err)
{
    const char *digits = units_skip_blanks(text);
    char *end;
    errno = 0;
    uint64_t value = strtoull(digits, &end, 10);
    bool number = isdigit((unsigned char)*digits) && *units_skip_blanks(end) == '\0';
    if (!number || errno != 0 || value < min || value > max) {
        return error_set(err, number ? ERANGE : EINVAL,
                         "'%s' is not a whole number from %" PRIu64 " to %" PRIu64, text, min, max);
    }
    *count = value;
    return 0;
}

struct units_text units_format_size(uint64_t bytes)
{
    struct units_text out;
    if (bytes < KIB) {
        snprintf(out.text, sizeof out.text, "%u B", (unsigned)bytes);
        return out;
    }
    const char *prefix = "KMGTPE";
    double value = (double)bytes / 1024;
    while (value >= 1023.95) {
        value /= 1024;
        prefix++;
    }
    snprintf(out.text, sizeof out.text, "%.1f %ciB", value, *prefix);
    return out;
}

struct units_text units_format_duration(int64_t nanos)
{
    static const struct unit steps[] = {
        {"days", DAYS(1)}, {"h", SECONDS(3600)}, {"min", SECONDS(60)}, {"s", SECONDS(1)}};
    struct units_text out;
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if (nanos >= (int64_t)steps[i].scale) {
            snprintf(out.text, sizeof out.text, "%.1f %s", (double)nanos / (double)steps[i].scale,
                     steps[i].names);
            return out;
        }
    }
    snprintf(out.text, sizeof out.text, "%" PRId64 " ms", nanos / NANOS_PER_MS);
    return out;
}

struct units_text units_spell_duration(int64_t nanos)
{
    static const struct unit steps[] = {
        {"day", DAYS(1)},       {"hour", SECONDS(3600)},       {"minute", SECONDS(60)},
        {"second", SECONDS(1)}, {"millisecond", NANOS_PER_MS}, {"nanosecond", 1}};
    const struct unit *step = steps;
    while ((uint64_t)nanos % step->scale != 0) {
        step++;
    }
    uint64_t count = (uint64_t)nanos / step->scale;
    struct units_text out;
    snprintf(out.text, sizeof out.text, "%" PRIu64 " %s%s", count, step->names,
             count == 1 ? "" : "s");
    return out;
}
