/* base/directory_sync.h, and that its callers hear of a failure. This program's own fsync() and
 * syncfs() take the place of the C library's. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"
#include "base/text_file.h"
#include "tests/support/unit.h"

static int directory_failure; /* the errno value with which syncing a directory fails */
static int file_system_syncs;

int fsync(int fd)
{
    struct stat status;
    if (directory_failure != 0 && fstat(fd, &status) == 0 && S_ISDIR(status.st_mode)) {
        errno = directory_failure;
        return -1;
    }
    return (int)syscall(SYS_fsync, fd);
}

int syncfs(int fd)
{
    (void)fd;
    file_system_syncs++;
    return 0;
}

static void a_file_whose_name_is_not_durable_is_not_made(void **state)
{
    (void)state;
    char directory[] = "/var/tmp/varve-sync-XXXXXX";
    assert_non_null(mkdtemp(directory));
    char *path = memory_printf("%s/key", directory);
    struct error err;
    directory_failure = EIO;
    assert_int_equal(text_file_create(path, 0600, slice_of_string("secret"), &err), EIO);
    assert_non_null(strstr(err.message, directory));
    assert_int_equal(rmdir(directory), 0);
    free(path);
}

static void a_file_system_that_syncs_no_directory_is_synced_whole(void **state)
{
    (void)state;
    struct error err;
    directory_failure = EINVAL;
    assert_ok(directory_sync_parent("/var/tmp/name", &err), err);
    assert_int_equal(file_system_syncs, 1);
}

static void a_missing_directory_is_a_failure(void **state)
{
    (void)state;
    assert_int_equal(directory_sync_parent("/var/tmp/varve-no-directory/name", NULL), ENOENT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_file_whose_name_is_not_durable_is_not_made),
        cmocka_unit_test(a_file_system_that_syncs_no_directory_is_synced_whole),
        cmocka_unit_test(a_missing_directory_is_a_failure),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
