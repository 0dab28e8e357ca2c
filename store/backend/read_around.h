/* Scattered reads that keep missing the kernel's cache in one file will soon have touched all of
 * it, and fetching it in large pieces is far cheaper. The kernel does that only for reads in order.
 */
#pragma once

#include <stdatomic.h>
#include <stdint.h>
#include <sys/types.h>

/* The recent misses of one open file. Any thread may read through it. */
struct read_around {
    atomic_uint misses;
    atomic_int_least64_t counting_since;
};

void read_around_reset(struct read_around *around);
/* As host_read_at(). */
ssize_t read_around(struct read_around *around, int fd, void *out, size_t size, uint64_t offset);
