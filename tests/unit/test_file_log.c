#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "fs/gc/prune.h"
#include "fs/history/file_log.h"
#include "tests/support/test_volume.h"

static int64_t second_of(int64_t time)
{
    return (time - TEST_VOLUME_BIRTH) / NANOS_PER_SECOND;
}

/* `expected` has "PATH:SIZE@SECOND" for each version, and "-SECOND" after one that was removed.
 * Returns the number of commits that the log looked at. */
static size_t assert_log(struct test_volume *test, const char *path, const char *expected)
{
    struct file_log log = {.until = INT64_MAX};
    paths_normalise(&log.asked, slice_of_string(path));
    paths_normalise(&log.path, slice_of_string(path));
    struct buffer text = {0};
    size_t steps = 0;
    buffer_printf(&text, "%s", "");
    for (; log.until > 0; steps++) {
        struct file_version version;
        struct error err;
        assert_ok(file_log_step(test->volume, &log, &version, &err), err);
        if (version.found) {
            buffer_printf(&text, "%s%s:%" PRIu64 "@%" PRId64, text.size > 0 ? " " : "",
                          (const char *)log.path.data, version.attributes.size,
                          second_of(version.time));
        }
        if (version.removed != 0) {
            buffer_printf(&text, "-%" PRId64, second_of(version.removed));
        }
    }
    assert_string_equal((const char *)text.data, expected);
    buffer_free(&text);
    file_log_clear(&log);
    return steps;
}

static int64_t save(struct test_volume *test, const char *path, const char *text)
{
    test_volume_write(test, path, text);
    return test_volume_commit(test);
}

static void move(struct test_volume *test, const char *from, const char *to)
{
    test_volume_rename(test, from, to);
    test_volume_commit(test);
}

static void test_follows_renames(void **state)
{
    struct test_volume *test = *state;
    test_volume_mkdir(test, "/d");
    save(test, "/d/a", "1");
    move(test, "/d/a", "/d/b");
    move(test, "/d", "/e");
    save(test, "/e/b", "22");
    assert_log(test, "e/./x/../b", "/e/b:2@4 /d/b:1@2 /d/a:1@1");
    assert_log(test, "/d/a", "/d/a:1@1-2");
    assert_log(test, "/never", "");
    assert_log(test, "/e/b/below", "");
}

/* Editors write a new file and rename it over the old, or first move the old one away. */
static void test_follows_editors(void **state)
{
    struct test_volume *test = *state;
    save(test, "/f", "1");
    save(test, "/f.tmp", "22");
    move(test, "/f.tmp", "/f");
    move(test, "/f", "/f~");
    save(test, "/f", "333");
    assert_log(test, "/f", "/f:3@5 /f:2@3-4 /f:1@1");
}

static void test_keeps_to_the_hard_link_asked_for(void **state)
{
    struct test_volume *test = *state;
    save(test, "/first", "1");
    test_volume_link(test, "/first", "/second");
    test_volume_commit(test);
    save(test, "/first", "22");
    assert_log(test, "/second", "/second:2@3 /second:1@2 /first:1@1");
}

/* Commits elsewhere cost nothing, before, during or after the life of a deleted path. */
static void test_skips_unrelated_commits(void **state)
{
    struct test_volume *test = *state;
    test_volume_mkdir(test, "/d");
    for (int i = 1; i <= 90; i++) {
        if (i == 30) {
            test_volume_write(test, "/d/f", "1");
        } else if (i == 60) {
            test_volume_remove(test, "/d/f");
        }
        save(test, "/busy", "x");
    }
    assert_in_range(assert_log(test, "/d/f", "/d/f:1@30-60"), 3, 5);
}

/* A version whose own commit is pruned is listed under the first retained commit that has it. */
static void test_survives_thinning(void **state)
{
    struct test_volume *test = *state;
    int64_t first = save(test, "/f", "1");
    save(test, "/f", "22");
    save(test, "/f", "333");
    struct prune prune = {.before = save(test, "/other", "x")};
    save(test, "/f", "4444");
    struct prune_limits limits = {&first, 1, INT64_MAX};
    assert_int_equal(prune_step(&prune, test->volume, test->packer, &limits, 100, NULL), 0);
    test_volume_apply(test);
    assert_log(test, "/f", "/f:4@5 /f:3@4 /f:1@1");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        test_with_volume(test_follows_renames),
        test_with_volume(test_follows_editors),
        test_with_volume(test_keeps_to_the_hard_link_asked_for),
        test_with_volume(test_skips_unrelated_commits),
        test_with_volume(test_survives_thinning),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
