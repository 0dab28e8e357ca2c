#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fs/gc/collection.h"
#include "fs/gc/prune.h"
#include "fs/history/snapshot.h"
#include "tests/support/test_volume.h"

#define MINUTE (60 * NANOS_PER_SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)

static void run(struct test_volume *test, struct prune *prune, const struct prune_limits *limits,
                bool dry)
{
    struct error err;
    while (!prune->ended) {
        assert_ok(prune_step(prune, test->volume, dry ? NULL : test->packer, limits, 3, &err), err);
        test_volume_apply(test);
    }
}

static int64_t commit_at(struct test_volume *test, int64_t time)
{
    struct head head;
    int code = head_load_at(test->volume, time, &head, NULL);
    int64_t found = code == 0 ? head.time : 0;
    head_clear(&head);
    return found;
}

static int64_t tick(struct test_volume *test)
{
    test_volume_write(test, "/clock", "tick");
    return test_volume_commit(test);
}

/* The moment that is named stays readable, and so do snapshots, pins and what the tree builds on.
 */
static void test_before(void **state)
{
    struct test_volume *test = *state;
    int64_t times[12];
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        times[i] = tick(test);
    }
    snapshot_pack(test->packer, test->volume->id, &(struct snapshot){"kept", times[2], 1});
    test_volume_apply(test);
    struct prune_limits limits = {&times[4], 1, times[10]};

    for (int dry = 1; dry >= 0; dry--) {
        struct prune prune = {.before = times[8] + 1};
        run(test, &prune, &limits, dry);
        assert_int_equal(prune.removed, 7);
        assert_int_equal(prune.kept, 6);
        assert_int_equal(prune.held, 2);
        assert_int_equal(prune.gap_count, dry ? 3 : 0);
        free(prune.gaps);
        assert_int_equal(commit_at(test, times[7]), dry ? times[7] : times[4]);
        assert_int_equal(collection_is_due(test->store, test->volume->id), !dry);
    }
    assert_int_equal(commit_at(test, times[1]), 0);
    assert_int_equal(commit_at(test, times[3]), times[2]);
    assert_int_equal(commit_at(test, times[8] + 1), times[8]);

    run(test, &(struct prune){.before = INT64_MAX}, &limits, false);
    assert_int_equal(commit_at(test, times[9]), times[4]);
    assert_int_equal(commit_at(test, times[10]), times[10]);
    run(test, &(struct prune){.before = INT64_MAX}, &(struct prune_limits){NULL, 0, INT64_MAX},
        false);
    assert_int_equal(commit_at(test, times[10]), times[2]);
    assert_int_equal(commit_at(test, INT64_MAX), times[11]);
}

/* However often a policy has run, each moment that it promises leads to the commit that it did. */
static void test_a_policy_keeps_its_moments_exact(void **state)
{
    struct test_volume *test = *state;
    struct rng rng = rng_from_environment();
    struct prune rule = {0};
    assert_int_equal(retention_parse("all:2h,hourly:1d,daily:3d", &rule.policy, NULL), 0);
    struct prune_limits limits = {.keep_from = INT64_MAX};
    int64_t times[600];
    struct prune prune;
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        test->now += (int64_t)rng_below(&rng, 30) * MINUTE;
        times[i] = rule.now = tick(test);
        if (i % 50 == 49) {
            prune = rule;
            run(test, &prune, &limits, false);
        }
    }
    size_t recent = 0;
    for (size_t i = 0; i + 1 < COUNT_OF(times); i++) {
        int64_t hour = (times[i] + HOUR - 1) / HOUR * HOUR;
        int64_t day = (times[i] + DAY - 1) / DAY * DAY;
        int64_t age = rule.now - times[i + 1];
        bool promised = age < 2 * HOUR || (age < DAY && hour < times[i + 1]) ||
                        (age < 3 * DAY && day < times[i + 1]);
        assert_true(!promised || commit_at(test, times[i]) == times[i]);
        recent += age < 2 * HOUR;
    }
    assert_in_range(prune.kept, recent + 20, recent + 24 + 3 + 3);
}

static void test_policy_spellings(void **state)
{
    (void)state;
    struct retention policy;
    assert_int_equal(retention_parse("ALL = 1 day, 15m:1w, monthly:forever", &policy, NULL), 0);
    assert_int_equal(policy.count, 3);
    assert_int_equal(policy.tiers[0].age, DAY);
    assert_int_equal(policy.tiers[1].every, 15 * MINUTE);
    assert_int_equal(policy.tiers[2].age, INT64_MAX);
    const char *wrong[] = {"",
                           "all",
                           "all:",
                           "all:0",
                           "often:1d",
                           "all:1d,",
                           "daily:1w,hourly:1y",
                           "all:1w,daily:1d",
                           "all:forever,daily:forever",
                           "0:1d",
                           "1s:1s,2s:2s,3s:3s,4s:4s,5s:5s,6s:6s,7s:7s,8s:8s,9s:9s"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        assert_int_equal(retention_parse(wrong[i], &policy, NULL), EINVAL);
    }
}

static void test_snapshot_names(void **state)
{
    (void)state;
    const char *good[] = {"v1.0", "before upgrade", "2025-review", "caf\xc3\xa9",
                          "release-2025-01-01"};
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        struct error err;
        assert_ok(snapshot_check_name(good[i], &err), err);
    }
    char too_long[SNAPSHOT_NAME_MAX + 2] = {0};
    memset(too_long, 'a', SNAPSHOT_NAME_MAX + 1);
    const char *bad[] = {"",     ".",   "..",         "a/b", "-x",          "a\nb",
                         "\xff", "now", "2025-01-01", "@5",  "2 hours ago", too_long};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        assert_int_equal(snapshot_check_name(bad[i], NULL), EINVAL);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        test_with_volume(test_before),
        test_with_volume(test_a_policy_keeps_its_moments_exact),
        cmocka_unit_test(test_policy_spellings),
        cmocka_unit_test(test_snapshot_names),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
