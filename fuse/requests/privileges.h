/* A change to a file's content or owner takes away its set-ID bits and its capabilities. The leader
 * does that as part of the change, because only it knows the file's newest mode. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Adds the OP_DROP_* flags to the upcall's `op`, which `step` is then to submit. A leader that is
 * too old for those flags gets separate changes before `step` runs. */
void privileges_drop(struct upcall *upcall, bool drops_setid, upcall_step_fn *step);
/* Whether privileges_drop() would run its step before it returns. */
bool privileges_drop_is_immediate(const struct upcall *upcall);
