/* A tree: one tree of the mount, with its own range of the kernel's node ids.
 *
 * The base is what was mounted. The history directories are the directories `.history` and
 * `.varve-history` within each of its directories. Each entry of a history directory that is in use
 * is one more tree: the kernel allows a directory only one name, so two ways into the same commit
 * cannot share vnodes. They do share inode numbers. */
#pragma once

#include "fuse/upcall.h"

#define HISTORY_DIR_NAME ".history"

enum mount_tree_slot {
    MOUNT_TREE_BASE = 0,
    MOUNT_TREE_HISTORY_DIR = 1,
    MOUNT_TREE_RESERVED_HISTORY_DIR = 2,
    MOUNT_TREE_FIRST_ENTRY = 3,
};

struct mount_tree {
    uint64_t slot;
    struct pinned_commit *commit; /* NULL for the present and the history directories */
    size_t references;            /* vnodes and upcalls */
    int64_t used;                 /* when the kernel last asked about it */
    /* Only for an entry of a history directory. */
    uint64_t history_dir; /* the vnode's id */
    char *name;
    uint64_t root; /* the inode that the entry is */
    int64_t swept; /* when the kernel was last asked to let go of it */
};

void mount_tree_start(struct mount *mount);
/* No vnode or upcall may be left. */
void mount_tree_stop(struct mount *mount);
/* Keeps the commits in use pinned, and frees the trees that are in use no more. */
void mount_tree_tick(struct mount *mount);

struct mount_tree *mount_tree_at(const struct mount *mount, enum mount_tree_slot slot);
/* The entry `name` of a history directory, or NULL. While it lasts, a relative time stays where it
 * is. */
struct mount_tree *mount_tree_find(const struct mount *mount, const struct vnode *history_dir,
                                   const char *name);
/* Makes one that shows the inode `root` at the commit `time`. NULL if there are too many. */
struct mount_tree *mount_tree_add(struct mount *mount, const struct vnode *history_dir,
                                  const char *name, int64_t time, uint64_t root);
/* Runs `step` once the tree, which the caller keeps, is safe from pruning; or once it seems that
 * there is no leader, as the past is to be readable without one. */
void mount_tree_await_pin(struct upcall *upcall, const struct mount_tree *tree,
                          upcall_step_fn *step);

static inline bool mount_tree_is_present(const struct mount_tree *tree)
{
    return tree->slot == MOUNT_TREE_BASE && tree->commit == NULL;
}

static inline bool mount_tree_is_history_dir(const struct mount_tree *tree)
{
    return tree->slot == MOUNT_TREE_HISTORY_DIR || tree->slot == MOUNT_TREE_RESERVED_HISTORY_DIR;
}

/* The kernel's node id of an inode. In the base it is the inode's own number. */
static inline uint64_t mount_tree_id(const struct mount_tree *tree, uint64_t ino)
{
    return tree->slot * FS_INO_LIMIT + ino;
}

/* The number that stat() gives. */
uint64_t mount_tree_number(const struct mount_tree *tree, uint64_t ino);
/* The `view` of its operations. */
int64_t mount_tree_time(const struct mount_tree *tree);
