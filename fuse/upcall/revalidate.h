/* Brings the kernel's pages and size of an open file of the present in line with the leader's. The
 * upcall's request must have no page locked. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Goes by the file's attributes, which the leader has just given, and then runs `step`. */
void revalidate_with(struct upcall *upcall, const struct attributes *attributes,
                     upcall_step_fn *step);
/* Asks the leader for them first. `step` gets the failure if that fails. */
void revalidate_inode(struct upcall *upcall, uint64_t ino, upcall_step_fn *step);
