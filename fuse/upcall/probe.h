/* Finds out whether the leader answers, by asking it for the root's attributes.
 *
 * Every path starts with a check of the root's permissions, also a path into the past. So that the
 * past stays readable with no quorum, that one check does not wait for a leader for long. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Runs `step` with 0 once the root's vnode is up to date, and with ETIMEDOUT, perhaps at once, if
 * the leader has been silent for MOUNT_PATIENCE_MS. */
void probe_leader(struct upcall *upcall, upcall_step_fn *step);
