/* fs/history/retime.h: a retiming of many steps keeps every commit, wherever it is cut short. */
#include <stdlib.h>

#include "base/memory.h"
#include "fs/history/retime.h"
#include "fs/history/snapshot.h"
#include "tests/support/test_volume.h"

#define COMMITS 10
#define COMMITS_PER_STEP 3
#define STEPS 4
#define TRUE_TIME (2 * TEST_VOLUME_BIRTH)

struct history {
    struct head heads[COMMITS + 1];
    size_t count;
};

static bool note_head(void *arg, int64_t time, struct slice record)
{
    struct history *history = arg;
    struct error err;
    assert_true(history->count < COUNT_OF(history->heads));
    struct head *head = &history->heads[history->count++];
    assert_ok(head_decode(record, head, &err), err);
    assert_int_equal(head->time, time);
    return true;
}

static struct history history_of(struct test_volume *test)
{
    struct history history = {0};
    struct error err;
    assert_ok(head_scan(test->volume, 0, SCAN_ASCENDING, note_head, &history, &err), err);
    assert_int_equal(history.count, COMMITS + 1);
    return history;
}

static void history_clear(struct history *history)
{
    for (size_t i = 0; i < history->count; i++) {
        head_clear(&history->heads[i]);
    }
}

/* The commits are the same and in the same order, and each still has its snapshot. */
static void assert_same_commits(struct test_volume *test, const struct history *before)
{
    struct history after = history_of(test);
    struct snapshot *snapshots = NULL;
    size_t count = 0;
    struct error err;
    assert_ok(snapshot_list(test->volume, &snapshots, &count, &err), err);
    assert_int_equal(count, COMMITS);
    for (size_t i = 1; i <= COMMITS; i++) {
        assert_int_equal(after.heads[i].version, before->heads[i].version);
        assert_true(page_equal(after.heads[i].inodes, before->heads[i].inodes));
        assert_true(after.heads[i].previous >= after.heads[i - 1].time);
        assert_int_equal(snapshots[i - 1].commit, after.heads[i].time);
        assert_int_equal(snapshots[i - 1].name[0], 'a' + i);
    }
    struct head present;
    assert_ok(head_load(test->volume, &present, &err), err);
    assert_int_equal(present.time, after.heads[COMMITS].time);
    head_clear(&present);
    free(snapshots);
    history_clear(&after);
}

/* Returns whether it has ended. */
static bool retime_for(struct test_volume *test, size_t steps, const struct history *before)
{
    struct retime retime = {.now = TRUE_TIME};
    struct head present = {0};
    struct error err;
    assert_ok(retime_begin(&retime, test->volume, &err), err);
    for (size_t i = 0; i < steps && !retime.ended; i++) {
        assert_ok(
            retime_step(&retime, test->volume, test->packer, COMMITS_PER_STEP, &present, &err),
            err);
        test_volume_apply(test);
        assert_same_commits(test, before);
    }
    assert_true(present.time <= TRUE_TIME);
    head_clear(&present);
    return retime.ended;
}

static void a_retiming_can_be_cut_short_and_run_again(void **state)
{
    (void)state;
    for (size_t cut_after = 0; cut_after < STEPS; cut_after++) {
        struct test_volume *test = test_volume_new(MIB, NULL);
        test->now = 1000 * TRUE_TIME;
        for (size_t i = 1; i <= COMMITS; i++) {
            struct snapshot snapshot = {.name = {(char)('a' + i)}, .created = test->now};
            test_volume_write(test, "/file", snapshot.name);
            snapshot.commit = test_volume_commit(test);
            snapshot_pack(test->packer, test->volume->id, &snapshot);
            test_volume_apply(test);
        }
        struct history before = history_of(test);
        assert_false(retime_for(test, cut_after, &before));
        assert_true(retime_for(test, STEPS, &before));
        history_clear(&before);
        test_volume_free(test);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_retiming_can_be_cut_short_and_run_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
