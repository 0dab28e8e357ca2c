#include "store/backend/read_around.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/uio.h>
#include <time.h>

#include "base/memory.h"
#include "store/backend/host_files.h"

#define MISSES_MIN 8
#define WINDOW_MS 1000
#define PIECE_SIZE (512 * KIB)
/* Larger reads are mostly sequential, and are left to the kernel's own read-ahead. */
#define SMALL_READ_MAX (64 * KIB)

void read_around_reset(struct read_around *around)
{
    around->misses = 0;
}

/* Counts a cache miss, and returns whether there have been enough to prefetch. A race between
 * threads only miscounts. */
static bool is_busy_after_miss(struct read_around *around)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
    int64_t now = time.tv_sec * 1000 + time.tv_nsec / 1000000;
    if (now - around->counting_since > WINDOW_MS) {
        around->counting_since = now;
        around->misses = 0;
    }
    return ++around->misses >= MISSES_MIN;
}

ssize_t read_around(struct read_around *around, int fd, void *out, size_t size, uint64_t offset)
{
    if (size > SMALL_READ_MAX) {
        return host_read_at(fd, out, size, offset);
    }
    ssize_t cached = preadv2(fd, &(struct iovec){out, size}, 1, (off_t)offset, RWF_NOWAIT);
    if (cached == (ssize_t)size) {
        return cached;
    }
    bool missed = cached < 0 && errno == EAGAIN;
    ssize_t count = host_read_at(fd, out, size, offset);
    if (missed && count > 0 && is_busy_after_miss(around)) {
        posix_fadvise(fd, (off_t)(offset / PIECE_SIZE * PIECE_SIZE), PIECE_SIZE,
                      POSIX_FADV_WILLNEED);
    }
    return count;
}
