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
/* The entry `name` of a history directory that shows the inode `root` at the commit `time`. It is
 * made if need be. NULL if there are too many. */
struct mount_tree *tree_table_obtain(struct mount *mount, const struct vnode *history_dir,
                                     const char *name, int64_t time, uint64_t root);
/* Makes the process a user of the entry, until it has neither looked it up for about two seconds,
 * nor is anything in it open. */
void tree_table_note_user(const struct mount *mount, struct mount_tree *tree, pid_t process);
/* The entry `name` of a history directory of which the process is a user, or NULL. */
struct mount_tree *tree_table_find_used(const struct mount *mount, const struct vnode *history_dir,
                                        const char *name, pid_t process);
/* The number that stat() gives, or will give, for the inode at the commit `time`. */
uint64_t tree_table_number(const struct mount *mount, int64_t time, uint64_t ino);
/* Runs `step` once the tree, which the caller keeps, is safe from pruning; or once it seems that
 * there is no leader, as the past is to be readable without one. */
void tree_table_await_pin(struct upcall *upcall, const struct mount_tree *tree,
                          upcall_step_fn *step);
