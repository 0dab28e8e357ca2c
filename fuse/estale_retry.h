/* A retry: the kernel's second attempt at a system call that got ESTALE.
 *
 * It looks every name up afresh and then tries again, but only once, so that attempt must not fail
 * for the same reason: not because the program started from a directory that has moved, nor because
 * another mount keeps replacing the file. So the thread's next operation goes without a path check
 * if this very walk reached its inode, and the file that the walk found is held meanwhile.
 *
 * The kernel does not say whether it is retrying. That is safe, because a name that a retry
 * reached is not cached: whoever uses it has just looked it up. */
#pragma once

#include "fuse/upcall.h"

/* The upcall is about to be answered with ESTALE. */
void estale_retry_begin(const struct upcall *upcall);
/* Whether answering ESTALE would start a retry, rather than fail one. */
bool estale_retry_is_available(const struct upcall *upcall);
/* Whether a lookup in the upcall's vnode is a step of a retry. */
bool estale_retry_continues(const struct upcall *upcall);
/* That lookup has found `vnode`. */
void estale_retry_reach(const struct upcall *upcall, struct vnode *vnode);
/* Takes over one OP_HOLD, and keeps it until the retry ends or holds something else. */
void estale_retry_hold(const struct upcall *upcall, uint64_t ino);
/* Whether the way to `vnode` needs no checking. */
bool estale_retry_covers(const struct upcall *upcall, const struct vnode *vnode);
/* Whether the kernel must not cache the name of `vnode` that it is about to be given. */
bool estale_retry_forbids_caching(struct vnode *vnode, int64_t now);
/* Ends the caller's retry, if it has one. */
void estale_retry_end(const struct upcall *upcall);

/* Ends the retries that have come to nothing; all of them if the mount is stopping. */
void estale_retry_tick(struct mount *mount);
