/* store/backend/read_around.h: reads are exact whatever the kernel has cached, and
 * many misses start a prefetch. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/backend/host_files.h"
#include "store/backend/read_around.h"
#include "tests/support/unit.h"

#define FILE_SIZE (4 * MIB + 100)

/* A kernel whose cache and clock the test controls. These functions take the place of the C
 * library's, and pass the calls on unless it is `on`. */
static struct {
    bool on;
    bool cached;
    time_t seconds;
    size_t prefetches;
    off_t offset, size; /* of the last prefetch */
} fake;

ssize_t preadv2(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    if (fake.on && !fake.cached) {
        errno = EAGAIN;
        return -1;
    }
    return syscall(SYS_preadv2, fd, parts, count, offset, 0L, fake.on ? 0 : flags);
}

int posix_fadvise(int fd, off_t offset, off_t size, int advice)
{
    if (advice == POSIX_FADV_WILLNEED) {
        fake.prefetches++;
        fake.offset = offset;
        fake.size = size;
    }
    return syscall(SYS_fadvise64, fd, offset, size, advice) == 0 ? 0 : errno;
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
    *time = (struct timespec){.tv_sec = fake.seconds};
    return fake.on ? 0 : (int)syscall(SYS_clock_gettime, clock, time);
}

/* Reads `size` bytes in the file's second MiB `count` times, and returns the number of prefetches.
 */
static size_t prefetches_after(struct read_around *around, int fd, int count, size_t size)
{
    static uint8_t found[128 * KIB];
    fake.prefetches = 0;
    for (int i = 0; i < count; i++) {
        assert_int_equal(read_around(around, fd, found, size, MIB + 9000), size);
    }
    return fake.prefetches;
}

static void eight_small_misses_in_a_second_start_a_prefetch(void **state)
{
    (void)state;
    char path[] = "/var/tmp/varve-read-around-XXXXXX";
    int fd = mkstemp(path);
    assert_true(fd >= 0 && unlink(path) == 0 && ftruncate(fd, FILE_SIZE) == 0);
    struct read_around around = {0};
    fake.on = fake.cached = true;
    fake.seconds = 100;
    assert_int_equal(prefetches_after(&around, fd, 20, 4 * KIB), 0);
    fake.cached = false;
    assert_int_equal(prefetches_after(&around, fd, 20, 128 * KIB), 0);
    assert_int_equal(prefetches_after(&around, fd, 7, 4 * KIB), 0);
    assert_int_equal(prefetches_after(&around, fd, 1, 4 * KIB), 1);
    assert_int_equal(fake.offset, MIB);
    assert_int_equal(fake.size, 512 * KIB);
    fake.seconds += 2;
    assert_int_equal(prefetches_after(&around, fd, 7, 4 * KIB), 0);
    fake.on = false;
    close(fd);
}

/* The reads find all, some or none of their bytes cached, and some reach past the end. */
static void scattered_reads_are_exact(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    uint8_t *content = memory_alloc(FILE_SIZE);
    uint8_t *found = memory_alloc(FILE_SIZE);
    rng_fill(&rng, content, FILE_SIZE);
    char path[] = "/var/tmp/varve-read-around-XXXXXX";
    int fd = mkstemp(path);
    assert_true(fd >= 0 && unlink(path) == 0);
    assert_true(host_write_at(fd, slice_of(content, FILE_SIZE), 0) && fdatasync(fd) == 0);

    struct read_around around = {0};
    for (int i = 0; i < 1000; i++) {
        if (i % 20 == 0) {
            posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
        }
        size_t offset = i % 7 == 0 ? FILE_SIZE - rng_below(&rng, 9000) : rng_below(&rng, FILE_SIZE);
        size_t size = rng_below(&rng, i % 5 == 0 ? 200 * KIB : 20 * KIB);
        size_t expected = MIN(size, FILE_SIZE - offset);
        assert_int_equal(read_around(&around, fd, found, size, offset), expected);
        assert_memory_equal(found, content + offset, expected);
    }
    close(fd);
    assert_int_equal(read_around(&around, fd, found, 1, 0), -1);
    free(content);
    free(found);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(scattered_reads_are_exact),
        cmocka_unit_test(eight_small_misses_in_a_second_start_a_prefetch),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
