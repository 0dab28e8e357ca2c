/* A dentry: a name that the kernel has been given, and may use for a second without asking again.
 *
 * The kernel says only which inode it wants to open or change, not by which path. So the operation
 * carries a path check of all the names that could have led there, and the leader refuses it with
 * ESTALE if one no longer holds; estale_retry.h goes on from there. A name that is known to be
 * wrong fades: it stays in path checks until the kernel can no longer have it. */
#pragma once

#include "fuse/cache/vnode.h"

/* The vnode that the kernel was last told has this name, or NULL. */
struct vnode *dentry_find(const struct mount *mount, const struct vnode *parent, struct slice name);
/* Whether the kernel may still use the name without asking. */
bool dentry_is_cached(const struct mount *mount, const struct vnode *parent, struct slice name);
/* The directory in which `vnode` was last seen, or NULL. Sets `name`, until the next change here.
 */
struct vnode *dentry_parent(const struct mount *mount, const struct vnode *vnode,
                            struct slice *name);
/* Its path as last seen: empty for the root, with "?" for what is unknown. The caller frees it. */
char *dentry_path(const struct mount *mount, const struct vnode *vnode);

/* Records the name and fills in what the kernel is about to be told, as of `stamp`. */
void dentry_tell(struct mount *mount, const struct vnode *parent, struct slice name,
                 struct vnode *vnode, struct stamp stamp, struct fuse_entry_param *entry);

/* The kernel has given the vnode this name by itself, in a rename. */
void dentry_add(struct mount *mount, const struct vnode *parent, struct slice name,
                struct vnode *vnode);
/* The kernel has dropped the name by itself. */
void dentry_remove(struct mount *mount, const struct vnode *parent, struct slice name);
/* The kernel has dropped `count` references to the vnode. Its names go with the last one. */
void dentry_forget_vnode(struct mount *mount, struct vnode *vnode, uint64_t count);
/* Frees every vnode and every name. */
void dentry_forget_all(struct mount *mount);
/* Someone else has removed the name. */
void dentry_fade(struct mount *mount, const struct vnode *parent, struct slice name);
/* One of the vnode's names is wrong. Those that the kernel looks up again stay. */
void dentry_fade_all(struct mount *mount, struct vnode *vnode);
/* Drops the names that have faded, and asks the kernel to give up some if it has too many. */
void dentry_tick(struct mount *mount);

/* Appends a step for each name that could have led to `vnode`, except those that are already in
 * the path check of the next operation. */
void dentry_put_path_check(struct buffer *out, const struct mount *mount, struct vnode *vnode);
