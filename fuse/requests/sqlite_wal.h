/* Keeps an SQLite database in WAL mode on one mount at a time.
 *
 * Its users coordinate through a shared mapping of the file NAME-shm, which two kernels cannot
 * share, so users on two mounts would overwrite each other's transactions. FUSE does not report a
 * mapping. But each user first locks one byte of that file, and that lock is refused while another
 * mount has the file claimed. SQLite then tries again for some seconds, and fails. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Whether the upcall's `op` is that lock. */
bool sqlite_wal_is_joining(const struct upcall *upcall);
/* Claims the upcall's file for this mount. `step` gets EAGAIN if another mount has it. */
void sqlite_wal_claim(struct upcall *upcall, upcall_step_fn *step);
/* Gives up the claim, if there is one, on a file that is no longer open. */
void sqlite_wal_release(struct mount *mount, struct vnode *vnode);
