/* base/file_io.h: the real directory and the fake one behave alike. */
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "tests/support/fake_world.h"

#define PARTS 200 /* more than one system call takes */

static void write_file(struct file_io *disk, const char *name, struct buffer *expected)
{
    static const char digits[] = "0123456789";
    struct slice parts[PARTS];
    buffer_append(expected, "\0\0\0", 3);
    for (size_t i = 0; i < PARTS; i++) {
        parts[i] = slice_of(digits, i % 10);
        buffer_append(expected, digits, i % 10);
    }
    buffer_put_u8(expected, 0);
    struct file_io_handle *file = NULL;
    struct error err;
    assert_ok(file_io_open(disk, name, &file, &err), err);
    assert_ok(file_io_resize(file, 5000, &err), err);
    assert_ok(file_io_write(file, 3, parts, PARTS, &err), err);
    assert_ok(file_io_resize(file, expected->size, &err), err);
    assert_ok(file_io_sync(file, &err), err);
    file_io_close(file);
}

static void exercise(struct file_io *disk)
{
    struct buffer expected = {0};
    struct buffer found = {0};
    struct error err;
    write_file(disk, "a", &expected);
    assert_ok(file_io_rename(disk, "a", "b", &err), err);
    assert_ok(file_io_sync_names(disk, &err), err);
    assert_int_equal(file_io_load(disk, "a", &found, &err), ENOENT);
    assert_ok(file_io_load(disk, "b", &found, &err), err);
    assert_true(slice_equal(buffer_slice(&found), buffer_slice(&expected)));
    found.size = 0;
    assert_ok(file_io_list(disk, &found, &err), err);
    assert_true(slice_equal(buffer_slice(&found), slice_of_string("\001b")));
    assert_ok(file_io_remove(disk, "b", &err), err);
    assert_ok(file_io_remove(disk, "b", &err), err);
    assert_true(file_io_available(disk) > 0);
    buffer_free(&expected);
    buffer_free(&found);
}

static void test_real(void **state)
{
    (void)state;
    char path[] = "/tmp/varve-disk-XXXXXX";
    assert_non_null(mkdtemp(path));
    struct file_io *disk = NULL;
    struct file_io *second = NULL;
    struct error err;
    assert_ok(file_io_open_directory(path, &disk, &err), err);
    assert_int_equal(file_io_open_directory(path, &second, &err), EBUSY);
    exercise(disk);
    file_io_close_directory(disk);
    assert_int_equal(rmdir(path), 0);
}

static void test_fake(void **state)
{
    (void)state;
    struct fake_world *world = fake_world_new(1);
    exercise(fake_disk(fake_process_new(world)));
    fake_world_free(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_real), cmocka_unit_test(test_fake)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
