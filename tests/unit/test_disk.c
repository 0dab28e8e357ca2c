/* base/disk.h: the real directory and the fake one behave alike. */
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "tests/support/fake_world.h"

#define PARTS 200 /* more than one system call takes */

static void write_file(struct disk *disk, const char *name, struct buffer *expected)
{
    static const char digits[] = "0123456789";
    struct slice parts[PARTS];
    buffer_append(expected, "\0\0\0", 3);
    for (size_t i = 0; i < PARTS; i++) {
        parts[i] = slice_of(digits, i % 10);
        buffer_append(expected, digits, i % 10);
    }
    buffer_put_u8(expected, 0);
    struct disk_file *file = NULL;
    struct error err;
    assert_ok(disk_open(disk, name, &file, &err), err);
    assert_ok(disk_resize(file, 5000, &err), err);
    assert_ok(disk_write(file, 3, parts, PARTS, &err), err);
    assert_ok(disk_resize(file, expected->size, &err), err);
    assert_ok(disk_sync(file, &err), err);
    disk_close(file);
}

static void exercise(struct disk *disk)
{
    struct buffer expected = {0};
    struct buffer found = {0};
    struct error err;
    write_file(disk, "a", &expected);
    assert_ok(disk_rename(disk, "a", "b", &err), err);
    assert_ok(disk_sync_names(disk, &err), err);
    assert_int_equal(disk_load(disk, "a", &found, &err), ENOENT);
    assert_ok(disk_load(disk, "b", &found, &err), err);
    assert_true(slice_equal(buffer_slice(&found), buffer_slice(&expected)));
    found.size = 0;
    assert_ok(disk_list(disk, &found, &err), err);
    assert_true(slice_equal(buffer_slice(&found), slice_of_string("\001b")));
    assert_ok(disk_remove(disk, "b", &err), err);
    assert_ok(disk_remove(disk, "b", &err), err);
    assert_true(disk_available(disk) > 0);
    buffer_free(&expected);
    buffer_free(&found);
}

static void test_real(void **state)
{
    (void)state;
    char path[] = "/tmp/varve-disk-XXXXXX";
    assert_non_null(mkdtemp(path));
    struct disk *disk = NULL;
    struct disk *second = NULL;
    struct error err;
    assert_ok(disk_open_directory(path, &disk, &err), err);
    assert_int_equal(disk_open_directory(path, &second, &err), EBUSY);
    exercise(disk);
    disk_close_directory(disk);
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
