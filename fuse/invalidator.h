/* Tells the kernel what others have changed.
 *
 * To drop a name or a page the kernel takes locks that a program may hold while it waits for the
 * mount, so those calls are made on other threads. Names and pages have one each: a write waits for
 * pages to go while it holds a lock that a name may be waiting for. */
#pragma once

#include "fuse/upcall.h"

void invalidator_start(struct mount *mount);
/* It must be idle. */
void invalidator_stop(struct mount *mount);
bool invalidator_is_idle(const struct mount *mount);
/* Whether it has so much to do that what can wait should. */
bool invalidator_is_busy(const struct mount *mount);
/* Makes up for the notices that it had no room for. */
void invalidator_tick(struct mount *mount);

/* A session_notice_fn. */
void invalidator_hear(void *mount, const struct op_notice *notice);

/* Soon, unless the queue is full. */
void invalidator_drop_name(struct mount *mount, uint64_t parent, struct slice name);
/* At once. A request of the kernel for the vnode must be in progress. */
void invalidator_drop_attributes(struct mount *mount, const struct vnode *vnode);
/* Drops the attributes of the upcall's vnode and its pages from `offset` on, then runs `step`. The
 * upcall's request must be one that has no page locked. */
void invalidator_drop_pages(struct upcall *upcall, uint64_t offset, upcall_step_fn *step);
/* The same for all pages, without waiting. */
void invalidator_drop_vnode(struct mount *mount, const struct vnode *vnode);
