/* What FUSE does not tell about the program behind a request, but /proc does. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* Whether the thread, which is waiting for the mount, is in a system call that makes a path whose
 * last component is `name`. False also if the thread may not be inspected. It can block on the
 * thread's memory, so it is not for the loop. */
bool caller_is_making(pid_t thread, const char *name);
