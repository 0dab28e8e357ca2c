/* An exit status file: how `varve unmount` learns that a mount's process has finished, and with
 * what outcome.
 *
 * It is a file named after the mount's device. The process locks it for as long as it lives, and
 * writes the outcome last of all. One that is unlocked and empty was left by a process that died.
 */
#pragma once

#include "fuse/host/mount_table.h"

/* Makes, if need be, the private directory for this user's exit status files and logs. The caller
 * frees the path. */
int exit_status_file_prepare(char **directory, struct error *err);

struct exit_status_file {
    char *path;
    int fd; /* -1 if there is no file */
};

/* For the mount's process, after exit_status_file_prepare(). */
int exit_status_file_issue(uint64_t device, struct exit_status_file *status_file,
                           struct error *err);
/* Says whether the process still serves programs that write, although it has been unmounted. It
 * does so by unlocking the file's first byte. */
void exit_status_file_set_lingering(const struct exit_status_file *status_file, bool lingering);
/* `failure` is NULL if all is durable. The lock stays until the process ends. */
void exit_status_file_complete(struct exit_status_file *status_file, const struct error *failure);

/* For whoever unmounts, before doing so. The file may be missing. */
void exit_status_file_open(const struct mounted *mounted, struct exit_status_file *status_file);
/* Whether the process still runs. Sets `pid`, to 0 if it is in another pid namespace. */
bool exit_status_file_is_pending(const struct exit_status_file *status_file, pid_t *pid);
bool exit_status_file_is_lingering(const struct exit_status_file *status_file);
/* The outcome of a process that has ended; EOWNERDEAD if it left none. */
int exit_status_file_read(const struct exit_status_file *status_file, struct error *err);
void exit_status_file_close(struct exit_status_file *status_file);
