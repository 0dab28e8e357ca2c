/* A retry: the kernel's second attempt at a system call that got ESTALE.
 *
 * The kernel looks every name up afresh and tries again, but only once. That attempt must not fail
 * because the program started from a directory that has moved, nor because another mount keeps
 * replacing the file. So the thread's next operation has no path check if this very walk reached
 * its inode, and the file that the walk found is held meanwhile.
 *
 * The kernel does not say whether it is retrying, so the mount assumes it of any thread that has
 * just had ESTALE. That is safe because a name that a retry reached is not cached: whoever uses it
 * has just looked it up. */
#pragma once

#include "fuse/cache/vnode.h"

/* The thread's request about `vnode` is about to be answered with ESTALE. */
void estale_retry_begin(struct mount *mount, pid_t thread, const struct vnode *vnode);
/* Whether answering ESTALE would start a retry, rather than fail one. */
bool estale_retry_is_available(const struct mount *mount, pid_t thread);
/* Whether the thread's lookup in `directory` is a step of a retry. */
bool estale_retry_continues(struct mount *mount, pid_t thread, const struct vnode *directory);
/* Notes that such a lookup has found `vnode`. */
void estale_retry_reach(const struct mount *mount, struct vnode *vnode);
/* Takes over one OP_HOLD, and keeps it until the retry ends or holds something else. */
void estale_retry_hold(struct mount *mount, pid_t thread, uint64_t ino);
/* Whether the thread's path to `vnode` needs no checking. */
bool estale_retry_covers(const struct mount *mount, pid_t thread, const struct vnode *vnode);
/* Whether the kernel must not cache the name of `vnode` that it is about to be given. */
bool estale_retry_forbids_caching(struct vnode *vnode, int64_t now);
/* Ends the thread's retry, if it has one. */
void estale_retry_end(struct mount *mount, pid_t thread);

/* Ends the retries that are over a second old, unless their thread waits for an answer. Ends all of
 * them if the mount is stopping. */
void estale_retry_tick(struct mount *mount,
                       bool (*is_waiting)(const struct mount *mount, pid_t thread));
