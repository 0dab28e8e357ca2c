/* Sizes, durations, times and text files, as people write them. */
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/moment.h"
#include "base/runtime.h"
#include "base/text_file.h"
#include "base/units.h"
#include "tests/support/unit.h"

#define SECOND NANOS_PER_SECOND
#define NOW (1442320828 * SECOND) /* 2015-09-15T12:40:28Z */

static void test_sizes(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint64_t bytes;
    } good[] = {
        {"0", 0},           {"4096", 4096},
        {"10MB", 10485760}, {"1.5g", 1610612736},
        {".5K", 512},       {"2 GiB", 2147483648},
        {" 7 bytes ", 7},   {"1\u00a0tb", UINT64_C(1) << 40},
        {"0.1k", 102},      {"9223372036854775807", INT64_MAX},
    };
    static const char *const bad[] = {"",   "MB",  "-1",   "1,5g", "1.5",
                                      "1.", "1e3", "0x10", "5 kg", "1k1"};
    static const char *const huge[] = {"8EiB", "9223372036854775808", "99999999999999999999999"};
    struct error err;
    uint64_t bytes;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_ok(units_parse_size(good[i].text, &bytes, &err), err);
        assert_int_equal(bytes, good[i].bytes);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        assert_int_equal(units_parse_size(bad[i], &bytes, &err), EINVAL);
    }
    for (size_t i = 0; i < COUNT_OF(huge); i++) {
        assert_int_equal(units_parse_size(huge[i], &bytes, &err), ERANGE);
    }
    assert_string_equal(units_format_size(1023).text, "1023 B");
    assert_string_equal(units_format_size(MIB - 1).text, "1.0 MiB");
    assert_string_equal(units_format_size(UINT64_MAX).text, "16.0 EiB");
}

static void test_durations(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        int64_t ms;
    } good[] = {{"0", 0},           {"500ms", 500},       {"1.5s", 1500},
                {"1h30m", 5400000}, {"2 Hours", 7200000}, {"1 week 1 day", 691200000}};
    static const char *const bad[] = {"", "10", "s", "-1s", "1h30", "1 fortnight"};
    struct error err;
    int64_t nanos;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_ok(units_parse_duration(good[i].text, &nanos, &err), err);
        assert_int_equal(nanos, good[i].ms * NANOS_PER_MS);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        assert_int_equal(units_parse_duration(bad[i], &nanos, &err), EINVAL);
    }
    assert_int_equal(units_parse_duration("200y 200y", &nanos, &err), ERANGE);
    assert_int_equal(units_parse_duration("1y 6M", &nanos, &err), ERANGE);
    assert_ok(units_parse_duration("6 Months 1MIN 1MS", &nanos, &err), err);
}

static void expect_moment(const char *text, const char *utc)
{
    struct error err;
    int64_t moment;
    assert_ok(moment_parse(text, NOW, &moment, &err), err);
    assert_string_equal(moment_format(moment).text, utc);
}

static void expect_no_moment(const char *text, int code, const char *words)
{
    struct error err;
    int64_t moment;
    assert_int_equal(moment_parse(text, NOW, &moment, &err), code);
    assert_non_null(strstr(err.message, words));
}

static void test_times_that_need_no_zone(void **state)
{
    (void)state;
    static const char *const zones[] = {"UTC", "America/New_York", "Asia/Kathmandu"};
    static const char *const same[] = {
        "2015-09-15T12:40:28Z",
        "2015-09-15t12:40:28z",
        "2015-09-15 12:40:28 UTC",
        "2015-09-15T14:40:28+02:00",
        "2015-09-15 07:10:28 -0530",
        "2015-09-16T00:40:28+12",
        "@1442320828",
        " now ",
        "-0",
    };
    for (size_t zone = 0; zone < COUNT_OF(zones); zone++) {
        setenv("TZ", zones[zone], 1);
        for (size_t i = 0; i < COUNT_OF(same); i++) {
            expect_moment(same[i], "2015-09-15T12:40:28.000000000Z");
        }
        expect_moment("@1442320828.5", "2015-09-15T12:40:28.500000000Z");
        expect_moment("2015-09-15T12:40:28.1234567899Z", "2015-09-15T12:40:28.123456789Z");
        expect_moment("-10m", "2015-09-15T12:30:28.000000000Z");
        expect_moment("2 hours ago", "2015-09-15T10:40:28.000000000Z");
        expect_moment("an hour ago", "2015-09-15T11:40:28.000000000Z");
        expect_moment("yesterday", "2015-09-14T12:40:28.000000000Z");
        expect_moment("1969-12-31T23:59:59.25Z", "1969-12-31T23:59:59.250000000Z");
    }
}

static void test_local_times(void **state)
{
    (void)state;
    setenv("TZ", "America/New_York", 1);
    expect_moment("2015-09-15T12:40:28", "2015-09-15T16:40:28.000000000Z");
    expect_moment("2015-01-15 12:40", "2015-01-15T17:40:00.000000000Z");
    expect_moment("2016/2/29", "2016-02-29T05:00:00.000000000Z");
    assert_string_equal(moment_format_local(NOW).text, "2015-09-15 08:40:28");
    setenv("TZ", "Asia/Kathmandu", 1);
    expect_moment("2015-09-15 12:40:28,5", "2015-09-15T06:55:28.500000000Z");
}

/* An hour that came twice or never is refused, and the hours around it are exact. */
static void test_daylight_saving(void **state)
{
    (void)state;
    setenv("TZ", "Europe/Berlin", 1);
    expect_moment("2015-03-29 01:59", "2015-03-29T00:59:00.000000000Z");
    expect_no_moment("2015-03-29 02:30", ERANGE, "skipped");
    expect_moment("2015-03-29 03:00", "2015-03-29T01:00:00.000000000Z");
    expect_moment("2015-10-25 01:59", "2015-10-24T23:59:00.000000000Z");
    expect_no_moment("2015-10-25 02:30", ERANGE, "+02:00 or +01:00");
    expect_moment("2015-10-25 03:00", "2015-10-25T02:00:00.000000000Z");
    setenv("TZ", "America/Sao_Paulo", 1); /* this day began at 01:00 */
    expect_moment("2015-10-18", "2015-10-18T03:00:00.000000000Z");
}

static void test_bad_times(void **state)
{
    (void)state;
    static const char *const names[] = {"",      "before-upgrade",     "2015",         "@", "-10",
                                        "a ago", "2015-09-15-nightly", "2015-09-15T12"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        expect_no_moment(names[i], EINVAL, "is not a time");
    }
    expect_no_moment("03/04/2025", ERANGE, "ambiguous");
    expect_no_moment("3.4.25 10:00", ERANGE, "ambiguous");
    expect_no_moment("2015-02-29", ERANGE, "no such date");
    expect_no_moment("2015-09-15T24:00", ERANGE, "no such date");
    expect_no_moment("9999-01-01", ERANGE, "outside");
    expect_no_moment("@99999999999999999999", ERANGE, "outside");
}

#define BYTES(literal) slice_of(literal, sizeof(literal) - 1)

static void test_text_files(void **state)
{
    (void)state;
    const struct slice same[] = {
        BYTES("ab\n\u00e9 "),
        BYTES("\xef\xbb\xbf"
              "ab\r\n\u00e9 \r\n \r\n\r\n"),
        BYTES("ab\r\u00e9 \r"),
        BYTES("\xff\xfe"
              "a\0b\0\r\0\n\0\xe9\0 \0\r\0\n\0"),
        BYTES("\xfe\xff\0a\0b\0\n\0\xe9\0 "),
        BYTES("a\0b\0\n\0\xe9\0 \0"),
    };
    struct error err;
    char *text;
    for (size_t i = 0; i < COUNT_OF(same); i++) {
        assert_ok(text_file_decode(same[i], &text, &err), err);
        assert_string_equal(text, "ab\n\u00e9 ");
        free(text);
    }
    assert_int_equal(text_file_decode(BYTES("abc\0def"), &text, &err), ERROR_MALFORMED);
    assert_int_equal(text_file_decode(BYTES("\xff\xfex\0y"), &text, &err), ERROR_MALFORMED);
    assert_int_equal(text_file_read("/dev/zero", &text, &err), EFBIG);
    assert_int_equal(text_file_read("/", &text, &err), EISDIR);
}

static int collect_field(void *arg, const char *name, const char *value, struct error *err)
{
    (void)err;
    buffer_printf(arg, "%s:%s;", name, value);
    return 0;
}

static void test_fields(void **state)
{
    (void)state;
    struct buffer seen = {0};
    struct error err;
    const char *text = "# note\n\n a=1 \nb\t= x#y # note\nc = \" # \" # note\nd =\ne = f=g\nsecret";
    assert_int_equal(text_file_fields(text, collect_field, &seen, &err), ERROR_MALFORMED);
    assert_string_equal(seen.data, "a:1;b:x#y;c: # ;d:;e:f=g;");
    assert_non_null(strstr(err.message, "line 8"));
    assert_null(strstr(err.message, "secret"));
    buffer_free(&seen);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_sizes),
        cmocka_unit_test(test_durations),
        cmocka_unit_test(test_times_that_need_no_zone),
        cmocka_unit_test(test_local_times),
        cmocka_unit_test(test_daylight_saving),
        cmocka_unit_test(test_bad_times),
        cmocka_unit_test(test_text_files),
        cmocka_unit_test(test_fields),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
