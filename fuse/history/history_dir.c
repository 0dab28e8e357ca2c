#include "fuse/history/history_dir.h"

#include <string.h>

#include "base/moment.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/history/past.h"
#include "fuse/history/tree_table.h"
#include "fuse/upcall/caller.h"

bool history_dir_is_named(const struct upcall *upcall)
{
    return upcall->tree->slot == MOUNT_TREE_BASE && (strcmp(upcall->name, HISTORY_DIR_NAME) == 0 ||
                                                     strcmp(upcall->name, FS_RESERVED_NAME) == 0);
}

/* A history directory has its directory's attributes. `.history` keeps the write permissions, so
 * that the kernel lets a request reach history_dir_make_real(). */
static struct attributes describe(const struct vnode *directory, const struct mount_tree *tree)
{
    struct attributes attributes = directory->attributes;
    if (tree->slot == MOUNT_TREE_RESERVED_HISTORY_DIR) {
        attributes.mode &= ~(uint32_t)(S_IWUSR | S_IWGRP | S_IWOTH);
    }
    attributes.nlink = 1; /* tells find(1) that subdirectories are not counted */
    attributes.size = 0;
    return attributes;
}

static void answer_entry(struct upcall *upcall, struct mount_tree *tree,
                         const struct attributes *attributes)
{
    struct mount *mount = upcall->mount;
    struct stamp stamp = mount_stamp(mount);
    struct vnode *vnode = vnode_acquire(mount, tree, attributes, stamp);
    struct fuse_entry_param entry;
    dentry_tell(mount, upcall->vnode, slice_of_string(upcall->name), vnode, stamp, &entry);
    tree->used = stamp.time;
    fuse_reply_entry(upcall->req, &entry);
    upcall_end(upcall);
}

static void answer_history_dir(struct upcall *upcall, enum mount_tree_slot slot)
{
    struct mount_tree *tree = tree_table_at(upcall->mount, slot);
    struct attributes attributes = describe(upcall->vnode, tree);
    answer_entry(upcall, tree, &attributes);
}

/* Hides `.history` from a caller that is creating it, as the kernel would answer EEXIST. */
static void on_inspected(struct upcall *upcall, const struct op_result *result)
{
    if (result->number != 0) {
        dentry_remove(upcall->mount, upcall->vnode, slice_of_string(HISTORY_DIR_NAME));
        upcall_answer(upcall, ENOENT);
    } else {
        answer_history_dir(upcall, MOUNT_TREE_HISTORY_DIR);
    }
}

void history_dir_answer(struct upcall *upcall)
{
    if (strcmp(upcall->name, FS_RESERVED_NAME) == 0) {
        answer_history_dir(upcall, MOUNT_TREE_RESERVED_HISTORY_DIR);
    } else {
        caller_inspect(upcall, on_inspected);
    }
}

void history_dir_refresh(struct mount *mount, struct vnode *history_dir)
{
    const struct vnode *directory = vnode_find(mount, vnode_ino(history_dir));
    if (directory != NULL) {
        struct attributes attributes = describe(directory, history_dir->tree);
        vnode_learn(history_dir, &attributes, mount_stamp(mount));
    }
}

static void on_root_read(struct upcall *upcall, const struct op_result *result)
{
    struct mount_tree *tree = upcall->context;
    tree->references--;
    if (!upcall_failed(upcall, result)) {
        answer_entry(upcall, tree, &result->attributes);
    }
}

static void on_pinned(struct upcall *upcall, const struct op_result *result)
{
    const struct mount_tree *tree = upcall->context;
    if (result->code != 0) {
        on_root_read(upcall, result);
    } else {
        struct op op = {.type = OP_GETATTR, .view = tree->view, .ino = tree->root};
        upcall_submit(upcall, &op, on_root_read);
    }
}

static void answer_mount_tree(struct upcall *upcall, struct mount_tree *tree)
{
    tree->references++;
    upcall->context = tree;
    tree_table_await_pin(upcall, tree, on_pinned);
}

static void on_located(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    /* Another lookup may have been quicker. */
    struct mount_tree *tree = tree_table_find(upcall->mount, upcall->vnode, upcall->name);
    if (tree == NULL) {
        tree = tree_table_add(upcall->mount, upcall->vnode, upcall->name, (int64_t)result->number,
                              result->attributes.ino);
    }
    if (tree != NULL) {
        answer_mount_tree(upcall, tree);
    } else {
        upcall_answer(upcall, ENFILE);
    }
}

void history_dir_look_within(struct upcall *upcall)
{
    struct mount_tree *tree = tree_table_find(upcall->mount, upcall->vnode, upcall->name);
    if (tree != NULL) {
        answer_mount_tree(upcall, tree);
    } else {
        past_locate(upcall, vnode_ino(upcall->vnode), upcall->name, on_located);
    }
}

static void on_made_real(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == 0 || result->code == EEXIST) {
        upcall_answer(upcall, ESTALE);
    } else {
        upcall_conclude(upcall, result);
    }
}

void history_dir_make_real(struct upcall *upcall)
{
    struct mount *mount = upcall->mount;
    struct vnode *directory = vnode_find(mount, vnode_ino(upcall->vnode));
    int64_t time = 0;
    bool is_time = moment_parse(upcall->name, moment_now(), &time, NULL) != EINVAL;
    if (upcall->tree->slot != MOUNT_TREE_HISTORY_DIR || is_time || directory == NULL ||
        !mount_tree_is_present(directory->tree)) {
        upcall_answer(upcall, EROFS);
        return;
    }
    struct op op = {
        .type = OP_CREATE,
        .ino = directory->id,
        .name = slice_of_string(HISTORY_DIR_NAME),
        .mode = S_IFDIR | (ACCESSPERMS & ~upcall->caller.umask),
        .uid = upcall->caller.uid,
        .gid = upcall->caller.gid,
    };
    vnode_doubt(mount, directory);
    invalidator_drop_attributes(mount, directory);
    upcall_submit(upcall, &op, on_made_real);
}
