/* Takes the leader's notices of what other clients have changed, and has the kernel drop what it
 * has cached of that. */
#pragma once

#include "fuse/cache/vnode.h"

/* A session_notice_fn. */
void notices_hear(void *mount, const struct op_notice *notice);
/* Gives the kernel the sizes of the changed files that are open for reading. If notices were
 * missed, it treats every open file as changed. */
void notices_tick(struct mount *mount);
/* The kernel has written a page of a shared mapping back. If another client changes the file while
 * it is open, before or after that, the log gets a warning. */
void notices_note_write_back(const struct mount *mount, struct vnode *vnode);
