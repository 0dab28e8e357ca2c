#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fs/history/tree_diff.h"
#include "tests/support/test_volume.h"

struct report {
    struct buffer text;
    size_t room;
};

static bool note(void *arg, const struct difference *difference)
{
    struct report *report = arg;
    if (report->room == 0) {
        return false;
    }
    report->room--;
    buffer_printf(&report->text, "%c%s %.*s%s%.*s; ", " ACRD"[difference->kind],
                  difference -> content_changed ? "*" : "", SLICE_ARGS(difference->old_path),
                  difference->old_path.size > 0 ? ">" : "", SLICE_ARGS(difference->path));
    return true;
}

/* From `since` to the present, in pages of `page` differences. The caller frees the text. */
static char *diff_text(struct test_volume *test, int64_t since, const char *within, size_t page)
{
    struct head from;
    struct error err;
    assert_ok(head_load_exact(test->volume, since, &from, &err), err);
    struct report report = {0};
    buffer_printf(&report.text, "%s", "");
    struct tree_diff diff = {test->volume, &from,  &test->head, slice_of_string(within),
                             note,         &report};
    for (struct diff_position position = {0}; !position.ended;) {
        report.room = page;
        assert_ok(tree_diff_run(&diff, &position, page + 1, &err), err);
    }
    head_clear(&from);
    return (char *)report.text.data;
}

/* Commits first. The answer is the same however it is paged. */
static void assert_diff(struct test_volume *test, int64_t since, const char *within,
                        const char *expected)
{
    test_volume_commit(test);
    for (size_t page = 1; page <= 100; page *= 10) {
        char *text = diff_text(test, since, within, page);
        assert_string_equal(text, expected);
        free(text);
    }
}

static int64_t plant(struct test_volume *test)
{
    test_volume_mkdir(test, "/d");
    test_volume_write(test, "/d/a", "a");
    test_volume_write(test, "/d/b", "b");
    test_volume_write(test, "/c", "c");
    return test_volume_commit(test);
}

static void test_the_four_kinds(void **state)
{
    struct test_volume *test = *state;
    int64_t since = plant(test);
    assert_diff(test, since, "/", "");
    test_volume_write(test, "/d/a", "changed");
    test_volume_rename(test, "/d/b", "/b");
    test_volume_remove(test, "/c");
    test_volume_mkdir(test, "/dd");
    assert_diff(test, since, "/", "C* /d/a; R /d/b>/b; D /c; A /dd; ");
    assert_diff(test, since, "/d", "C* /d/a; R /d/b>/b; ");
}

static void test_a_renamed_directory_is_one_difference(void **state)
{
    struct test_volume *test = *state;
    int64_t since = plant(test);
    test_volume_rename(test, "/d", "/e");
    assert_diff(test, since, "/", "R /d>/e; ");
    assert_diff(test, since, "/d/a", "R /d>/e; ");
    test_volume_write(test, "/e/a", "changed");
    test_volume_rename(test, "/e/a", "/e/z");
    assert_diff(test, since, "/", "R /d>/e; R* /d/a>/e/z; ");
}

/* What takes the place of a file of its type is a change; of another type, it is not. */
static void test_replacements(void **state)
{
    struct test_volume *test = *state;
    int64_t since = plant(test);
    test_volume_write(test, "/new", "saved by an editor");
    test_volume_rename(test, "/new", "/d/a");
    test_volume_remove(test, "/c");
    test_volume_mkdir(test, "/c");
    assert_diff(test, since, "/", "D /c; C* /d/a; A /c; ");
}

static void test_hard_links_and_attributes(void **state)
{
    struct test_volume *test = *state;
    int64_t since = plant(test);
    test_volume_link(test, "/c", "/c2");
    test_volume_link(test, "/c", "/c3");
    assert_diff(test, since, "/", "A /c2; A /c3; ");
    since = test->head.time;
    test_volume_write(test, "/c", "changed");
    test_volume_remove(test, "/c2");
    struct op chmod = {OP_SETATTR, OP_SET_MODE, .ino = FS_ROOT_INO, .mode = 0700};
    assert_int_equal(test_volume_try(test, &chmod, NULL), 0);
    assert_diff(test, since, "/", "C /; C* /c; C* /c3; D /c2; ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        test_with_volume(test_the_four_kinds),
        test_with_volume(test_a_renamed_directory_is_one_difference),
        test_with_volume(test_replacements),
        test_with_volume(test_hard_links_and_attributes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
