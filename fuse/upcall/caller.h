/* What FUSE does not tell about the program behind a request, but /proc does. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Gives `step` the `number` 1 if the upcall's thread is in a system call that makes a path whose
 * last component is the upcall's name, and 0 if it is not or may not be inspected. */
void caller_inspect(struct upcall *upcall, upcall_step_fn *step);
