/* Adding, removing and moving names. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Submits `op`, an OP_CREATE or OP_LINK, for the upcall's name in its directory and for its caller.
 * Answers by itself if the directory cannot be changed. */
void names_add(struct upcall *upcall, struct op *op, upcall_step_fn *step);
