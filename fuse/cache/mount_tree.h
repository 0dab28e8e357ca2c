/* A mount tree: one of the trees that a mount shows, with its own range of the kernel's node ids.
 *
 * The base is the tree that was mounted. Two more hold the history directories, `.history` and
 * `.varve-history`, of all its directories. Each entry of a history directory that is in use is a
 * tree too. The kernel allows a directory only one name, so two paths into the same commit cannot
 * share vnodes, but they do share inode numbers. */
#pragma once

#include "fuse/cache/state.h"

enum mount_tree_slot {
    MOUNT_TREE_BASE = 0,
    MOUNT_TREE_HISTORY_DIR = 1,
    MOUNT_TREE_RESERVED_HISTORY_DIR = 2,
    MOUNT_TREE_FIRST_ENTRY = 3,
};

struct mount_tree {
    uint64_t slot;
    struct pinned_commit *commit; /* NULL for the present and the history directories */
    int64_t view;                 /* of its operations: the commit's time, or VARVE_PRESENT */
    uint64_t tag;                 /* the high bits of its inode numbers */
    size_t references;            /* vnodes and upcalls */
    size_t opens;                 /* files and directories */
    int64_t used;                 /* when the kernel last asked about it */
    /* Only for an entry of a history directory. */
    uint64_t history_dir; /* the vnode's id */
    char *name;
    uint64_t root;           /* the inode that the entry is */
    uint32_t generation;     /* tells its file handles from those of the slot's earlier trees */
    struct tree_user *users; /* the processes for which its name stays where it is */
    size_t user_count;
    int64_t swept; /* when the kernel was last asked to let go of it */
};

static inline bool mount_tree_is_present(const struct mount_tree *tree)
{
    return tree->slot == MOUNT_TREE_BASE && tree->commit == NULL;
}

static inline bool mount_tree_is_history_dir(const struct mount_tree *tree)
{
    return tree->slot == MOUNT_TREE_HISTORY_DIR || tree->slot == MOUNT_TREE_RESERVED_HISTORY_DIR;
}

/* Whether the inode is an entry of a history directory. */
static inline bool mount_tree_is_entry(const struct mount_tree *tree, uint64_t ino)
{
    return tree->slot >= MOUNT_TREE_FIRST_ENTRY && tree->root == ino;
}

/* The kernel's node id of an inode. In the base it is the inode's own number. */
static inline uint64_t mount_tree_id(const struct mount_tree *tree, uint64_t ino)
{
    return tree->slot * FS_INO_LIMIT + ino;
}

/* The inode number that stat() gives. */
static inline uint64_t mount_tree_number(const struct mount_tree *tree, uint64_t ino)
{
    return tree->tag * FS_INO_LIMIT + ino;
}
