#include "fuse/upcall/caller.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"

#define ARGUMENT_COUNT 6
#define NO_FLAGS (-1)
/* /proc shows a thread's system call only once it sleeps, which can take a while under load. */
#define ATTEMPTS_MAX 2000
#define ATTEMPT_PAUSE_NANOS 500000

static const struct maker {
    long number;
    int path;  /* which argument is the new name */
    int flags; /* which must hold O_CREAT */
} makers[] = {
    {SYS_mkdirat, 1, NO_FLAGS},   {SYS_mknodat, 1, NO_FLAGS}, {SYS_symlinkat, 2, NO_FLAGS},
    {SYS_renameat2, 3, NO_FLAGS}, {SYS_linkat, 3, NO_FLAGS},  {SYS_openat, 1, 2},
#ifdef SYS_renameat
    {SYS_renameat, 3, NO_FLAGS},
#endif
#ifdef SYS_mkdir /* newer architectures have only the calls above */
    {SYS_mkdir, 0, NO_FLAGS},     {SYS_mknod, 0, NO_FLAGS},   {SYS_symlink, 1, NO_FLAGS},
    {SYS_rename, 1, NO_FLAGS},    {SYS_link, 1, NO_FLAGS},    {SYS_open, 0, 1},
    {SYS_creat, 0, NO_FLAGS},
#endif
};

/* Ends the text with a NUL. */
static bool read_text(pid_t thread, const char *file, off_t offset, char *text, size_t size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", (int)thread, file);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        return false;
    }
    ssize_t count = pread(fd, text, size - 1, offset);
    close(fd);
    text[MAX(count, 0)] = '\0';
    return count > 0;
}

static bool read_call(pid_t thread, long *number, unsigned long arguments[ARGUMENT_COUNT])
{
    char line[256];
    for (int attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
        if (!read_text(thread, "syscall", 0, line, sizeof line)) {
            return false;
        }
        char *rest = line;
        *number = strtol(line, &rest, 10);
        if (rest != line) {
            for (size_t i = 0; i < ARGUMENT_COUNT; i++) {
                arguments[i] = strtoul(rest, &rest, 16);
            }
            return true;
        }
        nanosleep(&(struct timespec){.tv_nsec = ATTEMPT_PAUSE_NANOS}, NULL);
    }
    return false;
}

static bool ends_with_name(char *path, const char *name)
{
    for (size_t length = strlen(path); length > 0 && path[length - 1] == '/'; length--) {
        path[length - 1] = '\0';
    }
    const char *slash = strrchr(path, '/');
    return strcmp(slash != NULL ? slash + 1 : path, name) == 0;
}

static bool is_making(pid_t thread, const char *name)
{
    long number = 0;
    unsigned long arguments[ARGUMENT_COUNT];
    if (!read_call(thread, &number, arguments)) {
        return false;
    }
    for (size_t i = 0; i < COUNT_OF(makers); i++) {
        const struct maker *maker = &makers[i];
        if (maker->number == number) {
            char path[PATH_MAX];
            return (maker->flags == NO_FLAGS || (arguments[maker->flags] & O_CREAT) != 0) &&
                   read_text(thread, "mem", (off_t)arguments[maker->path], path, sizeof path) &&
                   ends_with_name(path, name);
        }
    }
    return false;
}

/* Runs on a worker, because the thread's memory may be a mapping of this very mount. */
static void inspect(void *arg)
{
    struct upcall *upcall = arg;
    upcall->size = is_making(upcall->caller.pid, upcall->name);
}

static void on_inspected(void *arg)
{
    struct upcall *upcall = arg;
    upcall->step(upcall, &(struct op_result){.number = upcall->size});
}

void caller_inspect(struct upcall *upcall, upcall_step_fn *step)
{
    upcall->step = step;
    worker_submit(upcall->mount->inspector, inspect, on_inspected, upcall);
}
