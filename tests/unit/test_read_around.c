/* store/backend/read_around.h: reads are exact whatever the kernel has cached. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/backend/host_files.h"
#include "store/backend/read_around.h"
#include "tests/support/unit.h"

#define FILE_SIZE (4 * MIB + 100)

/* They find all, some or none of their bytes cached, and some reach past the end. */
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
    const struct CMUnitTest tests[] = {cmocka_unit_test(scattered_reads_are_exact)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
