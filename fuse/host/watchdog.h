/* The watchdog: a child process that aborts the kernel's connection if the mount is killed.
 *
 * The kernel does that by itself when the last thread of the mount has gone. But a thread that is
 * dropping a name or a page can be waiting, unkillably, for a lock that a program holds while it
 * waits for the mount. Only an abort from outside frees the two. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

/* Watches the calling thread, which must outlive the mount on `device`. Returns 0 if the system
 * gives this user no way to abort a connection. */
pid_t watchdog_start(uint64_t device);
/* Accepts 0. */
void watchdog_stop(pid_t watchdog);
/* Aborts the connection of the mount on `device` at once, if this user may. */
void watchdog_abort(uint64_t device);
