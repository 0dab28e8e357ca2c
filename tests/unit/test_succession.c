#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/history/succession.h"
#include "tests/support/test_volume.h"

/* "MODE", after "^" for an ancestor and "+" for an heir's, and before "!" if it is living. */
static void describe(void *arg, const struct succession_item *item)
{
    struct buffer *text = arg;
    buffer_printf(text, "%s%s%s%o%s", text->size > 0 ? " " : "", item->of_heir ? "+" : "",
                  item->ancestor ? "^" : "", item->attributes.mode & ALLPERMS,
                  item->living ? "!" : "");
}

static void assert_succession(struct test_volume *test, int64_t time, uint64_t ino,
                              const char *expected)
{
    struct head then;
    struct buffer text = {0};
    struct error err;
    assert_ok(head_load_exact(test->volume, time, &then, &err), err);
    assert_ok(succession_trace(test->volume, &then, &test->head, ino, describe, &text, &err), err);
    assert_string_equal((const char *)text.data, expected);
    buffer_free(&text);
    head_clear(&then);
}

/* The tests tell inodes and versions apart by their modes. Returns the time of the commit. */
static int64_t set_mode(struct test_volume *test, const char *path, uint32_t mode)
{
    struct op op = {.type = OP_SETATTR,
                    .flags = OP_SET_MODE,
                    .ino = test_volume_find(test, path),
                    .mode = mode};
    assert_int_equal(test_volume_try(test, &op, NULL), 0);
    return test_volume_commit(test);
}

static int64_t save(struct test_volume *test, const char *path, uint32_t mode)
{
    test_volume_write(test, "/new", "text");
    test_volume_rename(test, "/new", path);
    return set_mode(test, path, mode);
}

static void a_living_inode_speaks_for_itself(void **state)
{
    struct test_volume *test = *state;
    int64_t then = save(test, "/f", 0644);
    uint64_t ino = test_volume_find(test, "/f");
    assert_succession(test, then, ino, "644!");
    test_volume_rename(test, "/f", "/g");
    set_mode(test, "/g", 0600);
    save(test, "/f", 0666);
    assert_succession(test, then, ino, "600!");
}

static void the_last_version_is_found_wherever_it_lies_among_the_commits(void **state)
{
    struct test_volume *test = *state;
    set_mode(test, "/", 0755);
    for (uint32_t changes = 0; changes < 12; changes++) {
        char *path = memory_printf("/f%u", changes);
        int64_t then = save(test, path, 0);
        uint64_t ino = test_volume_find(test, path);
        for (uint32_t mode = 1; mode <= changes; mode++) {
            set_mode(test, path, mode);
        }
        test_volume_remove(test, path);
        char *expected = memory_printf("%o ^755!", changes);
        for (int later = 0; later < 7; later++) {
            save(test, "/other", 0644);
            assert_succession(test, then, ino, expected);
        }
        free(expected);
        free(path);
    }
}

static void directories_that_are_gone_leave_their_last_versions(void **state)
{
    struct test_volume *test = *state;
    int64_t then = save(test, "/f", 0644);
    uint64_t ino = test_volume_find(test, "/f");
    test_volume_mkdir(test, "/a");
    test_volume_mkdir(test, "/a/b");
    test_volume_rename(test, "/f", "/a/b/f");
    set_mode(test, "/a", 0711);
    test_volume_remove(test, "/a/b/f");
    set_mode(test, "/a/b", 0700);
    test_volume_remove(test, "/a/b");
    test_volume_commit(test);
    assert_succession(test, then, ino, "644 ^700 ^711!");
}

static void heirs_are_followed_through_saves_moves_and_deletion(void **state)
{
    struct test_volume *test = *state;
    set_mode(test, "/", 0755);
    int64_t then = save(test, "/f", 0601);
    uint64_t ino = test_volume_find(test, "/f");
    save(test, "/f", 0602);
    save(test, "/f", 0603);
    assert_succession(test, then, ino, "601 ^755! +603!");
    test_volume_rename(test, "/f", "/g");
    test_volume_commit(test);
    save(test, "/g", 0604);
    assert_succession(test, then, ino, "601 ^755! +603 +^755! +604!");
    test_volume_remove(test, "/g");
    test_volume_commit(test);
    assert_succession(test, then, ino, "601 ^755! +603 +^755! +604 +^755!");
}

static void a_file_that_was_moved_aside_has_an_heir_at_its_first_path(void **state)
{
    struct test_volume *test = *state;
    set_mode(test, "/", 0755);
    int64_t then = save(test, "/f", 0601);
    uint64_t ino = test_volume_find(test, "/f");
    test_volume_rename(test, "/f", "/f~");
    save(test, "/f", 0602);
    test_volume_remove(test, "/f~");
    test_volume_commit(test);
    assert_succession(test, then, ino, "601 ^755! +602!");
}

static void a_directory_is_no_heir_to_a_file(void **state)
{
    struct test_volume *test = *state;
    set_mode(test, "/", 0755);
    int64_t then = save(test, "/f", 0601);
    uint64_t ino = test_volume_find(test, "/f");
    test_volume_remove(test, "/f");
    test_volume_mkdir(test, "/f");
    test_volume_commit(test);
    assert_succession(test, then, ino, "601 ^755!");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        test_with_volume(a_living_inode_speaks_for_itself),
        test_with_volume(the_last_version_is_found_wherever_it_lies_among_the_commits),
        test_with_volume(directories_that_are_gone_leave_their_last_versions),
        test_with_volume(heirs_are_followed_through_saves_moves_and_deletion),
        test_with_volume(a_file_that_was_moved_aside_has_an_heir_at_its_first_path),
        test_with_volume(a_directory_is_no_heir_to_a_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
