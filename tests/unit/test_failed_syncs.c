/* A store in a directory goes on once its syncs succeed again, whatever they failed with. */
#include <sys/syscall.h>
#include <unistd.h>

#include "store/segment.h"
#include "tests/support/store_fixture.h"

static _Atomic int sync_errno;

static int sync_or_fail(long call, int fd)
{
    errno = sync_errno;
    return errno != 0 ? -1 : (int)syscall(call, fd);
}

/* These two take the place of the C library's, for LevelDB too. */
__attribute__((visibility("default"))) int fsync(int fd)
{
    return sync_or_fail(SYS_fsync, fd);
}

__attribute__((visibility("default"))) int fdatasync(int fd)
{
    return sync_or_fail(SYS_fdatasync, fd);
}

/* No pack has changed, so it is the index that fails, and then cannot be opened again. A replica
 * syncs only after it has applied what is due, so applying must be enough to recover. */
static void assert_applying_recovers(struct store_fixture *fixture, int failure)
{
    struct error err;
    struct buffer segment = {0};
    apply_record(fixture->store, "first", "1");
    sync_errno = failure;
    int code = store_sync(fixture->store, &err);
    sync_errno = 0;
    assert_int_equal(code, failure);

    segment_put_record(&segment, slice_of_string("second"), slice_of_string("2"));
    apply_segment(fixture->store, &segment);
    buffer_free(&segment);
    store_fixture_reopen(fixture);
    struct buffer values = {0};
    assert_ok(store_get_record(fixture->store, slice_of_string("first"), &values, &err), err);
    assert_ok(store_get_record(fixture->store, slice_of_string("second"), &values, &err), err);
    assert_true(slice_equal(buffer_slice(&values), slice_of_string("12")));
    buffer_free(&values);
}

static void after_an_io_error(void **state)
{
    assert_applying_recovers(*state, EIO);
}

static void after_a_lack_of_space(void **state)
{
    assert_applying_recovers(*state, ENOSPC);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_STORE(after_an_io_error, in_directory),
        ON_STORE(after_a_lack_of_space, in_directory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
