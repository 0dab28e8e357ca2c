#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/history/restore.h"
#include "tests/support/test_volume.h"

struct order {
    int64_t time;
    const char *path;
    const char *to;
    size_t budget;
    uint64_t held; /* an inode, or 0 */
    uint64_t changes;
};

static struct revision_step next_step(struct test_volume *test, const uint64_t *held)
{
    return (struct revision_step){test->packer,    test->now + 1, ++test->sequence,
                                  &test->next_ino, held,          *held != 0};
}

static int run(struct test_volume *test, struct order *order)
{
    struct head past;
    assert_int_equal(head_load_exact(test->volume, order->time, &past, NULL), 0);
    struct revision revision = revision_start(test->volume, &test->head);
    struct restore *restore = restore_new(&revision, &past, slice_of_string(order->path),
                                          slice_of_string(order->to != NULL ? order->to : ""));
    int code = 0;
    for (bool finished = false; code == 0 && !finished;) {
        revision.step = next_step(test, &order->held);
        code = restore_step(restore, order->budget > 0 ? order->budget : 1000, &finished, NULL);
        test_volume_apply(test);
    }
    order->changes = revision.written + revision.removed;
    if (code == 0) {
        test_volume_publish(test, &revision.head);
        test_volume_verify(test);
    }
    restore_free(restore);
    revision_clear(&revision);
    head_clear(&past);
    return code;
}

static void assert_same_text(char *actual, char *expected)
{
    assert_string_equal(actual, expected);
    free(actual);
    free(expected);
}

/* The first part of `path` that the present lacks, or all of it. The caller frees it. */
static char *first_missing(struct test_volume *test, const char *path)
{
    char *part = memory_string(path);
    for (size_t length = 2; length < strlen(path); length += 2) {
        part[length] = '\0';
        if (test_volume_find(test, part) == 0) {
            break;
        }
        part[length] = '/';
    }
    return part;
}

static void restore_at_random(struct test_volume *test, int64_t time, struct rng *rng)
{
    char path[TEST_PATH_SIZE];
    char to[TEST_PATH_SIZE];
    struct order order = {
        .time = time,
        .path = rng_below(rng, 10) == 0 ? "/" : test_volume_random_path(rng, path),
        .to = rng_below(rng, 4) == 0 ? test_volume_random_path(rng, to) : NULL,
        .budget = 1 + rng_below(rng, 20),
    };
    const char *target = order.to != NULL ? order.to : order.path;
    char *touched = first_missing(test, target);
    int64_t before = test->head.time;
    char *wanted = test_volume_describe(test, time, order.path, NULL);
    int code = run(test, &order);
    if (code != 0) {
        assert_true(wanted[0] == '\0' || order.to != NULL
                        ? code == ENOENT || code == EEXIST || code == ENOTDIR
                        : code == ENOTDIR);
        free(wanted);
        free(touched);
        return;
    }
    assert_same_text(test_volume_describe(test, test->head.time, target, NULL), wanted);
    if (strcmp(target, "/") != 0) {
        assert_same_text(test_volume_describe(test, test->head.time, "/", touched),
                         test_volume_describe(test, before, "/", touched));
    }
    free(touched);
}

/* Whatever has been moved, linked or replaced since, the path comes back and the rest stays. */
static void test_random_histories(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    struct test_volume *test = test_volume_new(0, NULL);
    int64_t times[120];
    for (size_t round = 0; round < COUNT_OF(times); round++) {
        for (uint64_t n = rng_below(&rng, 60); n > 0; n--) {
            test_volume_scramble(test, &rng);
        }
        times[round] = test_volume_commit(test);
        restore_at_random(test, times[round - rng_below(&rng, MIN(round, 6) + 1)], &rng);
    }
    test_volume_free(test);
}

static int64_t plant(struct test_volume *test)
{
    test_volume_mkdir(test, "/top");
    test_volume_mkdir(test, "/top/sub");
    test_volume_write(test, "/top/sub/file", "content");
    test_volume_write(test, "/top/other", "other content");
    test_volume_link(test, "/top/sub/file", "/shared");
    return test_volume_commit(test);
}

static void uproot(struct test_volume *test)
{
    test_volume_remove(test, "/top/sub/file");
    test_volume_remove(test, "/top/sub");
    test_volume_remove(test, "/top/other");
    test_volume_remove(test, "/top");
    test_volume_commit(test);
}

/* A file that is still linked from outside is linked again, unless it has changed there. */
static void test_links_that_lead_outside(void **state)
{
    (void)state;
    struct test_volume *test = test_volume_new(MIB, NULL);
    struct order order = {plant(test), "/top", .to = NULL};
    uproot(test);
    assert_int_equal(run(test, &order), 0);
    assert_int_equal(test_volume_find(test, "/top/sub/file"), test_volume_find(test, "/shared"));

    uproot(test);
    test_volume_write(test, "/shared", "newer");
    int64_t newer = test_volume_commit(test);
    assert_int_equal(run(test, &order), 0);
    assert_same_text(test_volume_describe(test, test->head.time, "/shared", NULL),
                     test_volume_describe(test, newer, "/shared", NULL));
    test_volume_free(test);
}

/* Only what differs gets a new version, under the number that it has. */
static void test_changes_only_what_differs(void **state)
{
    (void)state;
    struct test_volume *test = test_volume_new(MIB, NULL);
    struct order order = {plant(test), "/", .to = NULL};
    uint64_t ino = test_volume_find(test, "/top/other");
    test_volume_write(test, "/top/other", "spoilt");
    test_volume_commit(test);
    assert_int_equal(run(test, &order), 0);
    assert_int_equal(order.changes, 1);
    struct attributes attributes;
    assert_int_equal(test_volume_try(test, &(struct op){OP_GETATTR, .ino = ino}, &attributes), 0);
    assert_int_equal(attributes.version, 3);
    assert_int_equal(run(test, &order), 0);
    assert_int_equal(order.changes, 0);
    test_volume_free(test);
}

/* A large directory that was moved comes back as a copy, over many steps. */
static void test_a_large_moved_directory(void **state)
{
    (void)state;
    struct test_volume *test = test_volume_new(0, NULL);
    test_volume_mkdir(test, "/big");
    for (int i = 0; i < 600; i++) {
        char path[32];
        snprintf(path, sizeof path, "/big/%d", i);
        test_volume_write(test, path, path);
    }
    struct order order = {test_volume_commit(test), "/big", .budget = 70};
    test_volume_rename(test, "/big", "/moved");
    test_volume_commit(test);
    assert_int_equal(run(test, &order), 0);
    assert_same_text(test_volume_describe(test, test->head.time, "/big", NULL),
                     test_volume_describe(test, test->head.time, "/moved", NULL));
    assert_int_not_equal(test_volume_find(test, "/big/7"), test_volume_find(test, "/moved/7"));
    test_volume_free(test);
}

static void assert_orphan(struct test_volume *test, uint64_t ino, uint64_t size)
{
    struct attributes attributes;
    assert_int_equal(test_volume_try(test, &(struct op){OP_GETATTR, .ino = ino}, &attributes), 0);
    assert_int_equal(attributes.nlink, 0);
    assert_int_equal(attributes.size, size);
}

/* An open file that a restore or a reset removes lives on as an orphan. */
static void test_open_files_become_orphans(void **state)
{
    (void)state;
    struct test_volume *test = test_volume_new(MIB, NULL);
    struct order order = {plant(test), "/top", .to = NULL};
    test_volume_write(test, "/top/new", "12345");
    order.held = test_volume_find(test, "/top/new");
    test_volume_commit(test);
    assert_int_equal(run(test, &order), 0);
    assert_orphan(test, order.held, 5);

    uint64_t directory = test_volume_find(test, "/top");
    struct revision revision = revision_start(test->volume, &test->head);
    revision.step = next_step(test, &directory);
    assert_int_equal(revision_reset(&revision, NULL), 0);
    test_volume_publish(test, &revision.head);
    revision_clear(&revision);
    test_volume_verify(test);
    assert_int_equal(test_volume_find(test, "/top"), 0);
    assert_int_equal(page_length(test->head.inodes), 3);
    assert_orphan(test, order.held, 5);
    assert_orphan(test, directory, 0);
    test_volume_free(test);
}

static void test_refusals(void **state)
{
    (void)state;
    struct test_volume *test = test_volume_new(MIB, NULL);
    int64_t time = plant(test);
    assert_int_equal(run(test, &(struct order){time, "/none", .to = NULL}), ENOENT);
    assert_int_equal(run(test, &(struct order){time, "/top", .to = "/shared"}), EEXIST);
    assert_int_equal(run(test, &(struct order){time, "/top", .to = "/"}), EEXIST);
    assert_int_equal(run(test, &(struct order){time, "/top", .to = "/no/where"}), ENOENT);
    assert_int_equal(run(test, &(struct order){time, "/top", .to = "/" FS_RESERVED_NAME}), EINVAL);
    uproot(test);
    test_volume_write(test, "/top", "a file now");
    test_volume_commit(test);
    assert_int_equal(run(test, &(struct order){time, "/top/sub/file", .to = NULL}), ENOTDIR);
    test_volume_free(test);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_random_histories),
        cmocka_unit_test(test_links_that_lead_outside),
        cmocka_unit_test(test_changes_only_what_differs),
        cmocka_unit_test(test_a_large_moved_directory),
        cmocka_unit_test(test_open_files_become_orphans),
        cmocka_unit_test(test_refusals),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
