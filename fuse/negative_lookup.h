/* A name is missing from a directory that has moved or gone, so the caller may have meant another.
 *
 * ESTALE sends the kernel there. But mkdir(), link() and their kin do not retry when it is the last
 * lookup that fails, so that answer is kept for when "no" could be wrong. After "no" they go on to
 * their change, whose path check gets ESTALE in a way that they do retry. */
#pragma once

#include "fuse/upcall.h"

/* Gives `step` ENOENT or ESTALE, as the answer to the upcall's lookup; or another failure. */
void negative_lookup_answer(struct upcall *upcall, upcall_step_fn *step);
