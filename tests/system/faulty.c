/* A library to preload into a process. It gives the process a wrong wall clock or failing syncs
 * whenever the file that FAULTY_SWITCHES names says so. faulty.py builds it and writes the file. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

struct switches {
    int64_t clock_error_seconds;
    int64_t sync_errno;
    char sync_path[240]; /* a part of the paths whose syncs fail */
};

static const struct switches all_off;
static const struct switches *switches = &all_off;

__attribute__((constructor)) static void map_switches(void)
{
    const char *path = getenv("FAULTY_SWITCHES");
    int fd = path != NULL ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    switches = mmap(NULL, sizeof *switches, PROT_READ, MAP_SHARED, fd, 0);
    if (switches == MAP_FAILED) {
        abort();
    }
    close(fd);
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
    int rc = (int)syscall(SYS_clock_gettime, clock, time);
    if (rc == 0 && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)) {
        time->tv_sec += switches->clock_error_seconds;
    }
    return rc;
}

static bool is_chosen(int fd)
{
    char link[32], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, sizeof path - 2);
    if (length > 0) {
        path[length] = '$';
    }
    return strstr(path, switches->sync_path) != NULL;
}

static int sync_or_fail(long call, int fd)
{
    int code = (int)switches->sync_errno;
    if (code != 0 && is_chosen(fd)) {
        errno = code;
        return -1;
    }
    return (int)syscall(call, fd);
}

int fsync(int fd)
{
    return sync_or_fail(SYS_fsync, fd);
}

int fdatasync(int fd)
{
    return sync_or_fail(SYS_fdatasync, fd);
}
