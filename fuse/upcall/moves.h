/* Follows directories that another client has moved.
 *
 * The kernel finds `..` and a working directory's path in its own tree of names, without asking,
 * and FUSE has no message that moves a name. But the kernel moves a directory when it meets it
 * under another name. So if a program is still using the directory, the mount has its new path
 * walked. */
#pragma once

#include "fuse/cache/vnode.h"

/* Makes sure that the kernel has the vnode in the right place, if it is a directory of the present.
 * Its name is dropped only if it is wrong, as getcwd() fails while a directory has none. */
void moves_check(struct mount *mount, struct vnode *vnode);
