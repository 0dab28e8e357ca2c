#include "fuse/upcall/caller.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"

#define ARGUMENT_COUNT 6
#define STATUS_HEAD_SIZE 512
/* /proc shows a thread's system call only once it sleeps, which can take a while under load. */
#define ATTEMPTS_MAX 2000
#define ATTEMPT_PAUSE_NANOS 500000

/* In place of the number of an argument. */
enum {
    NO_DESCRIPTOR = -1,
    MAKES = -2,
    EXAMINES = -3,
};

/* The system calls that can end at a name which may be missing, and which arguments say what. */
static const struct path_call {
    long number;
    int descriptor;
    int path;
    int flags;        /* which make the name if they hold O_CREAT */
    size_t path_skip; /* bytes before the path */
} path_calls[] = {
    {SYS_mkdirat, 0, 1, MAKES, 0},
    {SYS_mknodat, 0, 1, MAKES, 0},
    {SYS_symlinkat, 1, 2, MAKES, 0},
    {SYS_renameat2, 2, 3, MAKES, 0},
    {SYS_linkat, 2, 3, MAKES, 0},
    {SYS_bind, NO_DESCRIPTOR, 1, MAKES, offsetof(struct sockaddr_un, sun_path)},
    {SYS_openat, 0, 1, 2, 0},
    {SYS_statx, 0, 1, EXAMINES, 0},
    {SYS_faccessat, 0, 1, EXAMINES, 0},
    {SYS_faccessat2, 0, 1, EXAMINES, 0},
    {SYS_unlinkat, 0, 1, EXAMINES, 0},
#ifdef SYS_newfstatat
    {SYS_newfstatat, 0, 1, EXAMINES, 0},
#endif
#ifdef SYS_renameat
    {SYS_renameat, 2, 3, MAKES, 0},
#endif
#ifdef SYS_mkdir /* newer architectures have only the calls above */
    {SYS_mkdir, NO_DESCRIPTOR, 0, MAKES, 0},
    {SYS_mknod, NO_DESCRIPTOR, 0, MAKES, 0},
    {SYS_symlink, NO_DESCRIPTOR, 1, MAKES, 0},
    {SYS_rename, NO_DESCRIPTOR, 1, MAKES, 0},
    {SYS_link, NO_DESCRIPTOR, 1, MAKES, 0},
    {SYS_creat, NO_DESCRIPTOR, 0, MAKES, 0},
    {SYS_open, NO_DESCRIPTOR, 0, 1, 0},
    {SYS_stat, NO_DESCRIPTOR, 0, EXAMINES, 0},
    {SYS_lstat, NO_DESCRIPTOR, 0, EXAMINES, 0},
    {SYS_access, NO_DESCRIPTOR, 0, EXAMINES, 0},
    {SYS_unlink, NO_DESCRIPTOR, 0, EXAMINES, 0},
    {SYS_rmdir, NO_DESCRIPTOR, 0, EXAMINES, 0},
#endif
};

/* Whether /proc numbers threads as the kernel's requests do. A pid namespace can keep its parent's
 * /proc, where a caller's number is some other program's. */
static bool proc_is_ours(void)
{
    char self[16] = "";
    return readlink("/proc/self", self, sizeof self - 1) > 0 && strtol(self, NULL, 10) == getpid();
}

size_t caller_read(pid_t thread, const char *file, off_t offset, char *text, size_t size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", (int)thread, file);
    int fd = proc_is_ours() ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    ssize_t count = 0;
    if (fd >= 0) {
        count = pread(fd, text, size - 1, offset);
        close(fd);
    }
    text[MAX(count, 0)] = '\0';
    return (size_t)MAX(count, 0);
}

pid_t caller_read_id(pid_t thread, const char *field)
{
    char status[STATUS_HEAD_SIZE];
    caller_read(thread, "status", 0, status, sizeof status);
    char *label = memory_printf("\n%s:", field);
    const char *line = strstr(status, label);
    pid_t id = line != NULL ? (pid_t)strtol(line + strlen(label), NULL, 10) : 0;
    free(label);
    return id;
}

pid_t caller_process(const struct upcall *upcall)
{
    pid_t process = caller_read_id(upcall->caller.pid, "Tgid");
    return process != 0 ? process : upcall->caller.pid;
}

enum membership caller_membership(const struct upcall *upcall, gid_t group)
{
    if (upcall->caller.gid == group) {
        return MEMBER;
    }
    gid_t *groups = memory_alloc(NGROUPS_MAX * sizeof *groups);
    int count = proc_is_ours() ? fuse_req_getgroups(upcall->req, NGROUPS_MAX, groups) : -1;
    enum membership membership = count >= 0 ? NO_MEMBER : MEMBERSHIP_UNKNOWN;
    for (int i = 0; i < MIN(count, NGROUPS_MAX); i++) {
        membership = groups[i] == group ? MEMBER : membership;
    }
    free(groups);
    return membership;
}

/* The line is the call's number, its arguments, the stack pointer and the program counter. A worker
 * of io_uring has no program counter, and shows the call that its maker happened to be in. */
static bool read_call(pid_t thread, long *number, unsigned long arguments[ARGUMENT_COUNT])
{
    char line[256];
    for (int attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
        if (caller_read(thread, "syscall", 0, line, sizeof line) == 0) {
            return false;
        }
        char *rest = line;
        *number = strtol(line, &rest, 10);
        if (rest != line) {
            for (size_t i = 0; i < ARGUMENT_COUNT; i++) {
                arguments[i] = strtoul(rest, &rest, 16);
            }
            const char *counter = strrchr(line, ' ');
            return counter != NULL && strtoul(counter, NULL, 16) != 0;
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

static enum name_use use_in_call(pid_t thread, const char *name, const struct path_call *call,
                                 const unsigned long arguments[ARGUMENT_COUNT])
{
    char path[PATH_MAX];
    off_t address = (off_t)(arguments[call->path] + call->path_skip);
    if (caller_read(thread, "mem", address, path, sizeof path) == 0) {
        return NAME_USE_UNKNOWN;
    }
    if (!ends_with_name(path, name)) {
        return NAME_PASSED;
    }
    if (call->flags == MAKES || (call->flags >= 0 && (arguments[call->flags] & O_CREAT) != 0)) {
        return NAME_MADE;
    }
    bool from_descriptor = call->descriptor != NO_DESCRIPTOR &&
                           (int)arguments[call->descriptor] != AT_FDCWD && path[0] != '/';
    return from_descriptor ? NAME_EXAMINED_AT : NAME_EXAMINED;
}

enum name_use caller_use_of(pid_t thread, const char *name)
{
    long number = 0;
    unsigned long arguments[ARGUMENT_COUNT];
    if (!read_call(thread, &number, arguments)) {
        return NAME_USE_UNKNOWN;
    }
    for (size_t i = 0; i < COUNT_OF(path_calls); i++) {
        if (path_calls[i].number == number) {
            return use_in_call(thread, name, &path_calls[i], arguments);
        }
    }
    return NAME_PASSED;
}

bool caller_is_making(pid_t thread, const char *name)
{
    return caller_use_of(thread, name) == NAME_MADE;
}

struct inspection {
    struct upcall *upcall;
    caller_question_fn *question;
    upcall_step_fn *step;
    bool answer;
};

static void inspect(void *arg)
{
    struct inspection *inspection = arg;
    const struct upcall *upcall = inspection->upcall;
    inspection->answer = inspection->question(upcall->caller.pid, upcall->name);
}

static void on_inspected(void *arg)
{
    struct inspection *inspection = arg;
    inspection->step(inspection->upcall, &(struct op_result){.number = inspection->answer});
    free(inspection);
}

void caller_inspect(struct upcall *upcall, caller_question_fn *question, upcall_step_fn *step)
{
    struct inspection *inspection = NEW(struct inspection);
    *inspection = (struct inspection){upcall, question, step, false};
    worker_submit(upcall->mount->inspector, inspect, on_inspected, inspection);
}

struct call_inquiry {
    struct upcall *upcall;
    struct op_result result;
};

static void inspect_call(void *arg)
{
    struct call_inquiry *inquiry = arg;
    long number = 0;
    unsigned long arguments[ARGUMENT_COUNT];
    inquiry->result.code = read_call(inquiry->upcall->caller.pid, &number, arguments) ? 0 : EPERM;
    inquiry->result.number = (uint64_t)number;
}

static void on_call_inspected(void *arg)
{
    struct call_inquiry *inquiry = arg;
    inquiry->upcall->step(inquiry->upcall, &inquiry->result);
    free(inquiry);
}

void caller_system_call(struct upcall *upcall, upcall_step_fn *step)
{
    struct call_inquiry *inquiry = NEW(struct call_inquiry);
    inquiry->upcall = upcall;
    upcall->step = step;
    worker_submit(upcall->mount->inspector, inspect_call, on_call_inspected, inquiry);
}
