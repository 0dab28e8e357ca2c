/* Requests that do not wait long for a leader.
 *
 * Every path starts with a check of the root's permissions, also a path into the past, and programs
 * such as ls and df examine a mount point only because it is there. None of that may hang for the
 * whole timeout when there is no quorum. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Submits a read of the base tree. `step` gets its result, or ETIMEDOUT, perhaps at once, if the
 * leader has been silent for MOUNT_PATIENCE_MS. */
void probe_submit(struct upcall *upcall, const struct op *op, upcall_step_fn *step);
/* Finds out in that way whether the leader answers. Success brings the root's vnode up to date. */
void probe_leader(struct upcall *upcall, upcall_step_fn *step);
/* Whether a probe of the present has timed out because there is no leader, and not a slow one. */
bool probe_finds_no_leader(const struct upcall *upcall);
