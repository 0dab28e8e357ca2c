#include "fuse/host/watchdog.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"

#define CONNECTIONS_DIRECTORY "/sys/fs/fuse/connections"
#define KERNEL_MINOR_BITS 20
#define DEATH_SIGNAL SIGUSR1

/* Opens FUSE's control file system without attaching it anywhere, as only root may. */
static int open_unattached_connections(void)
{
    int context = fsopen("fusectl", FSOPEN_CLOEXEC);
    if (context < 0) {
        return -1;
    }
    bool made = fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) == 0;
    int directory = made ? fsmount(context, FSMOUNT_CLOEXEC, 0) : -1;
    close(context);
    return directory;
}

/* Opens the connection's `abort` within `connections`, and closes that. */
static int open_abort_in(int connections, uint64_t device)
{
    if (connections < 0) {
        return -1;
    }
    char path[32];
    snprintf(path, sizeof path, "%u/abort", major(device) << KERNEL_MINOR_BITS | minor(device));
    int fd = openat(connections, path, O_WRONLY | O_CLOEXEC);
    close(connections);
    return fd;
}

/* The descriptor stays bound to this connection, even once another has its device number. */
static int open_abort(uint64_t device)
{
    int fd = open_abort_in(open(CONNECTIONS_DIRECTORY, O_PATH | O_CLOEXEC), device);
    return fd >= 0 ? fd : open_abort_in(open_unattached_connections(), device);
}

/* The child's whole life. Its parent has threads, so it makes nothing but system calls. It takes
 * another name and session, so that what kills the mount by name or by group spares it. */
static _Noreturn void watch(pid_t parent, int abort_fd)
{
    dup2(abort_fd, 0);
    closefrom(1);
    setsid();
    prctl(PR_SET_NAME, "fuse-watchdog");
    prctl(PR_SET_PDEATHSIG, DEATH_SIGNAL);
    sigset_t death;
    sigemptyset(&death);
    sigaddset(&death, DEATH_SIGNAL);
    bool failed = chdir("/") != 0;
    while (getppid() == parent && sigwaitinfo(&death, NULL) < 0) {
    }
    failed |= write(0, "1", 1) < 0;
    _exit(failed);
}

pid_t watchdog_start(uint64_t device)
{
    int abort_fd = open_abort(device);
    if (abort_fd < 0) {
        log_debug("the mount has no watchdog, as " CONNECTIONS_DIRECTORY " is not mounted");
        return 0;
    }
    /* The child keeps all signals blocked, so it never runs the mount's handlers. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pid_t parent = getpid();
    pid_t child = fork();
    if (child == 0) {
        watch(parent, abort_fd);
    }
    if (child < 0) {
        log_warning("cannot start the mount's watchdog: %s", strerror(errno));
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    close(abort_fd);
    return child > 0 ? child : 0;
}

void watchdog_stop(pid_t watchdog)
{
    if (watchdog != 0) {
        kill(watchdog, SIGKILL);
        while (waitpid(watchdog, NULL, 0) < 0 && errno == EINTR) {
        }
    }
}

void watchdog_abort(uint64_t device)
{
    int fd = open_abort(device);
    if (fd >= 0) {
        if (write(fd, "1", 1) < 0) {
            log_debug("cannot abort the mount's connection: %s", strerror(errno));
        }
        close(fd);
    }
}
