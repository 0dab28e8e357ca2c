/* A receipt: how `varve unmount` learns that a mount's process has finished, and with what outcome.
 *
 * It is a file named after the mount's device. The process locks it for as long as it lives, and
 * writes the outcome last of all. One that is unlocked and empty was left by a process that died.
 */
#pragma once

#include "fuse/mount_table.h"

/* Makes, if need be, the private directory for this user's receipts and logs. The caller frees the
 * path. */
int receipt_prepare(char **directory, struct error *err);

struct receipt {
    char *path;
    int fd; /* -1 if there is no file */
};

/* For the mount's process, after receipt_prepare(). */
int receipt_issue(uint64_t device, struct receipt *receipt, struct error *err);
/* `failure` is NULL if all is durable. The lock stays until the process ends. */
void receipt_complete(struct receipt *receipt, const struct error *failure);

/* For whoever unmounts, before doing so. The file may be missing. */
void receipt_open(const struct mounted *mounted, struct receipt *receipt);
/* Whether the process still runs. Sets `pid`, to 0 if it is in another pid namespace. */
bool receipt_is_pending(const struct receipt *receipt, pid_t *pid);
/* The outcome of a process that has ended; EOWNERDEAD if it left none. */
int receipt_read(const struct receipt *receipt, struct error *err);
void receipt_close(struct receipt *receipt);
