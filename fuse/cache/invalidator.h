/* Makes the kernel drop names, attributes and pages that it has cached.
 *
 * To drop a name or a page, the kernel takes locks that a program may hold while it waits for the
 * mount, so those calls are made on worker threads. Names and pages have a thread each, because a
 * write can wait for pages to be dropped while it holds the lock that dropping a name needs. */
#pragma once

#include "fuse/cache/vnode.h"

void invalidator_start(struct mount *mount);
/* The invalidator must be idle. */
void invalidator_stop(struct mount *mount);
bool invalidator_is_idle(const struct mount *mount);
/* Whether the queue is so long that optional work should wait. */
bool invalidator_is_busy(const struct mount *mount);

/* Drops the name soon, unless the queue is full. */
void invalidator_drop_name(struct mount *mount, uint64_t parent, struct slice name);
/* Drops the name, then calls `done` on the loop. */
void invalidator_drop_name_then(struct mount *mount, uint64_t parent, struct slice name,
                                runtime_fn *done, void *arg);
/* Drops the vnode's attributes at once. A request of the kernel for it must be in progress. */
void invalidator_drop_attributes(struct mount *mount, const struct vnode *vnode);
/* Drops the vnode's attributes and its pages from `offset` on, then calls `done` on the loop. */
void invalidator_drop_pages(struct mount *mount, const struct vnode *vnode, uint64_t offset,
                            runtime_fn *done, void *arg);
/* Drops the vnode's attributes and all its pages soon, unless the queue is full. */
void invalidator_drop_vnode(struct mount *mount, const struct vnode *vnode);
/* As invalidator_drop_pages() of all pages, and also raises the kernel's size of the file to
 * vnode_size(). sendfile(), splice() and copy_file_range() go by that size without asking. */
void invalidator_refresh(struct mount *mount, struct vnode *vnode, runtime_fn *done, void *arg);
