/* `varve unmount`: detaches the mount, then waits for its process's exit status file. It asks the
 * mount itself nothing, so neither a dead process nor a lost quorum can hang it. */
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/runtime.h"
#include "base/units.h"
#include "cli/command.h"
#include "cli/meter.h"
#include "fuse/host/exit_status_file.h"
#include "fuse/host/watchdog.h"

#define DEFAULT_WAIT "20s"
#define POLL_NANOS (2 * NANOS_PER_MS)
/* How long a process may take to issue its exit status file, or to notice that it is unmounted. */
#define REACTION_NANOS NANOS_PER_SECOND

static bool pause_until(int64_t deadline)
{
    nanosleep(&(struct timespec){.tv_nsec = POLL_NANOS}, NULL);
    return meter_now() < deadline;
}

/* Whether the process has been killed, and only a thread that is stuck in the kernel is left. */
static bool is_zombie(pid_t pid)
{
    char *path = memory_printf("/proc/%d/status", (int)pid);
    FILE *status = fopen(path, "re");
    free(path);
    if (status == NULL) {
        return false;
    }
    bool zombie = false;
    for (char line[256]; !zombie && fgets(line, sizeof line, status) != NULL;) {
        zombie = strcmp(line, "State:\tZ (zombie)\n") == 0;
    }
    fclose(status);
    return zombie;
}

/* Returns whether the mount's process is alive. */
static bool find_exit_status_file(const struct mounted *mounted,
                                  struct exit_status_file *status_file)
{
    int64_t deadline = meter_now() + REACTION_NANOS;
    for (;;) {
        pid_t pid = 0;
        exit_status_file_open(mounted, status_file);
        bool alive = exit_status_file_is_pending(status_file, &pid);
        if (alive || !pause_until(deadline)) {
            return alive && !is_zombie(pid);
        }
        exit_status_file_close(status_file);
    }
}

/* It fails for few reasons, and tells them apart only in words. */
static int run_fusermount(const char *directory, bool lazy)
{
    char *words[] = {"fusermount3", lazy ? "-uqz" : "-uq", "--", (char *)directory, NULL};
    pid_t child = 0;
    int status = 0;
    int code = posix_spawnp(&child, words[0], NULL, NULL, words, environ);
    if (code == 0 && waitpid(child, &status, 0) == child && status != 0) {
        code = EBUSY;
    }
    return code;
}

/* Forcing a dead mount frees whatever still waits on it. */
static int detach(const char *directory, const struct mounted *mounted, bool alive,
                  struct error *err)
{
    if (!alive) {
        watchdog_abort(mounted->device); /* MNT_FORCE does the same, but only for root */
    }
    int flags = UMOUNT_NOFOLLOW | (alive ? 0 : MNT_FORCE | MNT_DETACH);
    int code = umount2(directory, flags) == 0 ? 0 : errno;
    if (code == EPERM && mounted->owner == getuid()) {
        code = run_fusermount(directory, !alive);
    }
    if (code == EBUSY) {
        return error_set(err, code,
                         "it is in use; close its files and leave its directories first");
    }
    return code != 0 ? error_set(err, code, "cannot unmount: %s", strerror(code)) : 0;
}

static int explain_delay(const struct exit_status_file *status_file, pid_t pid, struct error *err)
{
    if (exit_status_file_is_lingering(status_file)) {
        return error_set(err, EBUSY,
                         "a container or another mount namespace still has files open for writing; "
                         "process %d serves them until they are closed",
                         (int)pid);
    }
    return error_set(err, ETIMEDOUT,
                     "its changes are not yet known to be durable; process %d keeps trying "
                     "until its timeout, so see that a quorum of the nodes is up",
                     (int)pid);
}

/* A copy of the mount in another namespace would keep the process serving. SIGHUP makes it stop
 * once no program is writing there. */
static int await_outcome(const struct exit_status_file *status_file, int64_t patience,
                         struct error *err)
{
    int64_t began = meter_now();
    bool signalled = false;
    pid_t pid = 0;
    while (exit_status_file_is_pending(status_file, &pid)) {
        if (!signalled && pid > 0 && meter_now() - began > REACTION_NANOS) {
            signalled = kill(pid, SIGHUP) == 0;
        }
        if (!pause_until(patience != 0 ? began + patience : INT64_MAX)) {
            return explain_delay(status_file, pid, err);
        }
    }
    return exit_status_file_read(status_file, err);
}

static int unmount(const char *directory, int64_t patience, struct error *err)
{
    struct mounted mounted;
    if (!mount_table_find(directory, &mounted) || !mounted.is_varve) {
        return error_set(err, EINVAL, "it is not a mount of Varve; 'findmnt -t fuse.%s' lists them",
                         MOUNT_SUBTYPE);
    }
    struct exit_status_file status_file;
    int code = detach(directory, &mounted, find_exit_status_file(&mounted, &status_file), err);
    if (code == 0 && (code = await_outcome(&status_file, patience, err)) != 0) {
        error_prefix(err, "unmounted, but");
    }
    exit_status_file_close(&status_file);
    return code;
}

static int run_unmount(const struct invocation *call, struct error *err)
{
    const char *path = call->operand_count > 0 ? call->operands[0] : MOUNT_DEFAULT_DIRECTORY;
    const char *wait = invocation_value(call, "wait");
    int64_t patience = 0;
    if (units_parse_duration(wait != NULL ? wait : DEFAULT_WAIT, &patience, err) != 0) {
        error_prefix(err, "--wait");
        return ERROR_USAGE;
    }
    char *directory = NULL;
    int code = mount_table_resolve(path, &directory, err);
    if (code == 0 && (code = unmount(directory, MIN(patience, INT64_MAX / 2), err)) != 0) {
        error_prefix(err, "%s", path);
    }
    free(directory);
    return code;
}

static const struct command_option options[] = {
    {"wait", 0, "DURATION", "give up waiting after this long; 0 never does (default: 20s)"},
    {0},
};

const struct command command_unmount = {
    .name = "unmount",
    .alias = "umount",
    .operands = "[DIR]",
    .max_operands = 1,
    .summary = "unmount, and wait until everything is durable",
    .details = "Returns when all that was written through the mount is committed and the store is "
               "released. If that cannot be said (a change was lost, the mount's process had died, "
               "there is no quorum, or a container is still writing), it unmounts all the same and "
               "exits with 1. DIR defaults to dss.",
    .examples = "varve unmount /mnt/varve",
    .shared = TAKES_STORE,
    .options = options,
    .run = run_unmount,
};
