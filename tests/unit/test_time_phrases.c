/* Times as people type or paste them. */
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/moment.h"
#include "base/runtime.h"
#include "tests/support/unit.h"

/* Wednesday 2026-12-23 10:30:00 in Berlin. */
#define NOW (INT64_C(1798018200) * NANOS_PER_SECOND)

/* `utc` leaves out the fraction and the Z. */
static void expect(const char *text, const char *utc)
{
    struct error err;
    int64_t moment;
    if (moment_parse(text, NOW, &moment, &err) != 0) {
        fail_msg("%s", err.message);
    }
    if (moment % NANOS_PER_SECOND != 0 || strncmp(moment_format(moment).text, utc, 19) != 0) {
        fail_msg("'%s' is %s, not %s", text, moment_format(moment).text, utc);
    }
}

static void expect_refusal(const char *text, int code, const char *words)
{
    struct error err = {0};
    int64_t moment;
    if (moment_parse(text, NOW, &moment, &err) != code || strstr(err.message, words) == NULL) {
        fail_msg("'%s' gave: %s", text, err.message);
    }
}

static int in_berlin(void **state)
{
    (void)state;
    return setenv("TZ", "Europe/Berlin", 1);
}

static void test_what_is_left_open_comes_from_the_past(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"just now", "2026-12-23T09:30:00"},
        {"9:15", "2026-12-23T08:15:00"},
        {"10:30:00", "2026-12-23T09:30:00"},
        {"14:00", "2026-12-22T13:00:00"},
        {"2pm", "2026-12-22T13:00:00"},
        {"12 AM", "2026-12-22T23:00:00"},
        {"12:05 p.m.", "2026-12-22T11:05:00"},
        {"10:00 UTC", "2026-12-22T10:00:00"},
        {"today", "2026-12-22T23:00:00"},
        {"Today 14:00", "2026-12-23T13:00:00"},
        {"yesterday", "2026-12-22T09:30:00"},
        {"yesterday 14:00", "2026-12-22T13:00:00"},
        {"noon yesterday", "2026-12-22T11:00:00"},
        {"yesterday at 9am", "2026-12-22T08:00:00"},
        {"monday", "2026-12-20T23:00:00"},
        {"FRIDAY 17:00", "2026-12-18T16:00:00"},
        {"wednesday", "2026-12-22T23:00:00"},
        {"wed 14:00", "2026-12-16T13:00:00"},
        {"last Wednesday", "2026-12-15T23:00:00"},
        {"last mon", "2026-12-20T23:00:00"},
        {"last week", "2026-12-16T09:30:00"},
        {"last month", "2026-11-23T09:30:00"},
        {"two days ago", "2026-12-21T09:30:00"},
        {"Dec 21 14:00", "2026-12-21T13:00:00"},
        {"24 Dec", "2025-12-23T23:00:00"},
        {"29th of February", "2024-02-28T23:00:00"},
        {"1 July", "2026-06-30T22:00:00"},
        {"21 December 2026", "2026-12-20T23:00:00"},
        {"Sept. 3, 2026", "2026-09-02T22:00:00"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        expect(cases[i][0], cases[i][1]);
    }
}

static void test_what_other_programs_print_is_read(void **state)
{
    (void)state;
    static const char *const same[] = {
        "Mon Dec 21 14:00:05 CET 2026",
        "Mon Dec 21 02:00:05 PM CET 2026",
        "Mon 21 Dec 2026 01:00:05 PM UTC",
        "Mon Dec 21 16:00:05 +03 2026",
        "Mon Dec 21 08:00:05 EST 2026",
        "Mon, 21 Dec 2026 18:45:05 +0545",
        "Mon, 21 Dec 2026 13:00:05 GMT",
        "Mon Dec 21 07:00:05 2026 -0600",
        "Mon 2026-12-21 14:00:05 CET",
        "2026-12-21 18:30:05 +0530 IST",
        "Mon Dec 21 2026 14:00:05 GMT+0100 (Central European Standard Time)",
        "Dec 21, 2026, 2:00:05\u202fPM",
        "December 21st, 2026 at 3:00:05 PM GMT+2",
        "21 Dec 2026, 14:00:05",
        "21.12.2026, 14:00:05",
        "12/21/2026, 2:00:05 PM",
        "\u00a02026-12-21\u00a014:00:05\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(same); i++) {
        expect(same[i], "2026-12-21T13:00:05");
    }
}

static void test_a_shared_abbreviation_needs_to_be_the_local_one(void **state)
{
    (void)state;
    expect_refusal("Mon Dec 21 14:00:00 IST 2026", ERANGE, "zone IST");
    expect_refusal("Mon Dec 21 14:00:00 CST 2026", ERANGE, "ambiguous");
    expect_refusal("14:00 XYZ", ERANGE, "unknown");
    expect("Sun Oct 25 02:30:00 CEST 2026", "2026-10-25T00:30:00");
    expect("Sun Oct 25 02:30:00 CET 2026", "2026-10-25T01:30:00");
    setenv("TZ", "Asia/Kolkata", 1);
    expect("Mon Dec 21 14:00:00 IST 2026", "2026-12-21T08:30:00");
    setenv("TZ", "Asia/Shanghai", 1);
    expect("Mon Dec 21 14:00:00 CST 2026", "2026-12-21T06:00:00");
    setenv("TZ", "America/Chicago", 1);
    expect("Mon Dec 21 14:00:00 CST 2026", "2026-12-21T20:00:00");
}

static void test_nothing_is_guessed(void **state)
{
    (void)state;
    expect_refusal("01/02/2026", ERANGE, "ambiguous");
    expect_refusal("01.02.2026, 14:00:05", ERANGE, "ambiguous");
    expect_refusal("21/12/26", ERANGE, "ambiguous");
    expect_refusal("Tue 21 Dec 2026", ERANGE, "weekday");
    expect_refusal("31 November 2026", ERANGE, "no such date");
    expect_refusal("30 Feb", ERANGE, "no such date");
    expect_refusal("25:00", ERANGE, "no such date");
    expect_refusal("25 Oct 2026 2:30", ERANGE, "came twice");
    static const char *const names[] = {"may",          "14",
                                        "last",         "13pm",
                                        "21 Dec 26",    "monday tuesday",
                                        "today 21 Dec", "monday-backup",
                                        "14:00 15:00",  "14:000",
                                        "UTC",          "last 14:00",
                                        "tomorrow"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        expect_refusal(names[i], EINVAL, "is not a time");
    }
}

static void test_only_the_first_releases_spellings_are_reserved(void **state)
{
    (void)state;
    assert_true(moment_is_reserved("yesterday") && moment_is_reserved("2026-12-21 14:00") &&
                moment_is_reserved("21.12.2026") && moment_is_reserved("2 days ago"));
    assert_false(moment_is_reserved("monday") || moment_is_reserved("14:00") ||
                 moment_is_reserved("last week") || moment_is_reserved("21 December 2026"));
}

static void test_a_zoned_time_reads_back_exactly(void **state)
{
    (void)state;
    setenv("TZ", "America/St_Johns", 1);
    struct moment_text text = moment_format_zoned(NOW + 5);
    assert_string_equal(text.text, "2026-12-23T06:00:00.000000005-03:30");
    int64_t moment;
    assert_int_equal(moment_parse(text.text, 0, &moment, NULL), 0);
    assert_int_equal(moment, NOW + 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(test_what_is_left_open_comes_from_the_past, in_berlin),
        cmocka_unit_test_setup(test_what_other_programs_print_is_read, in_berlin),
        cmocka_unit_test_setup(test_a_shared_abbreviation_needs_to_be_the_local_one, in_berlin),
        cmocka_unit_test_setup(test_nothing_is_guessed, in_berlin),
        cmocka_unit_test(test_only_the_first_releases_spellings_are_reserved),
        cmocka_unit_test(test_a_zoned_time_reads_back_exactly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
