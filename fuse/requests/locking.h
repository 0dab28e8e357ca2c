/* POSIX range locks and flock(), which the leader keeps for all mounts. */
#pragma once

#include "fuse/cache/open_file.h"
#include "fuse/upcall/upcall.h"

/* A close() drops the POSIX locks that its process has on the file. Runs `step` when they are gone,
 * at once if it has none. */
void locking_release_owner(struct upcall *upcall, upcall_step_fn *step);
/* Drops the locks that belong to the open file itself: those of flock() and F_OFD_SETLK. */
void locking_release_file(struct mount *mount, const struct open_file *file);
