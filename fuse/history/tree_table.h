/* The table of the mount's trees. It pins the commit that each tree of the past shows, so that
 * pruning spares it, and frees the trees that have fallen out of use. */
#pragma once

#include "fuse/cache/mount_tree.h"
#include "fuse/upcall/upcall.h"

void tree_table_start(struct mount *mount);
/* No vnode or upcall may be left. */
void tree_table_stop(struct mount *mount);
/* Keeps the commits in use pinned, and frees the trees that are in use no more. */
void tree_table_tick(struct mount *mount);

struct mount_tree *tree_table_at(const struct mount *mount, enum mount_tree_slot slot);
/* The entry `name` of a history directory, or NULL. While it lasts, a relative time stays where it
 * is. */
struct mount_tree *tree_table_find(const struct mount *mount, const struct vnode *history_dir,
                                   const char *name);
/* Makes one that shows the inode `root` at the commit `time`. NULL if there are too many. */
struct mount_tree *tree_table_add(struct mount *mount, const struct vnode *history_dir,
                                  const char *name, int64_t time, uint64_t root);
/* Runs `step` once the tree, which the caller keeps, is safe from pruning; or once it seems that
 * there is no leader, as the past is to be readable without one. */
void tree_table_await_pin(struct upcall *upcall, const struct mount_tree *tree,
                          upcall_step_fn *step);
