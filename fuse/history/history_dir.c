#include "fuse/history/history_dir.h"

#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/moment.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/history/copiers.h"
#include "fuse/history/past.h"
#include "fuse/history/past_access.h"
#include "fuse/history/tree_table.h"
#include "fuse/upcall/caller.h"

bool history_dir_is_named(const struct upcall *upcall)
{
    return upcall->tree->slot == MOUNT_TREE_BASE &&
           (strcmp(upcall->name, upcall->mount->settings.history_name) == 0 ||
            strcmp(upcall->name, FS_RESERVED_NAME) == 0);
}

/* A history directory has its directory's attributes, but its times are those of the list of
 * snapshots. `.history` keeps the write permissions, so that the kernel lets a request reach
 * history_dir_make_real(). */
static struct attributes describe(const struct mount *mount, const struct vnode *directory,
                                  const struct mount_tree *tree)
{
    struct attributes attributes = directory->attributes;
    if (tree->slot == MOUNT_TREE_RESERVED_HISTORY_DIR) {
        attributes.mode &= ~(uint32_t)(S_IWUSR | S_IWGRP | S_IWOTH);
    }
    attributes.nlink = 1; /* tells find(1) that subdirectories are not counted */
    attributes.size = 0;
    attributes.mtime = attributes.ctime = timestamp_of(mount->snapshots.changed);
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
    if (mount_tree_is_history_dir(tree)) {
        entry.attr_timeout = 0; /* its times are brought up to date only on request */
    }
    tree->used = stamp.time;
    fuse_reply_entry(upcall->req, &entry);
    upcall_end(upcall);
}

static void answer_history_dir(struct upcall *upcall, enum mount_tree_slot slot)
{
    struct mount_tree *tree = tree_table_at(upcall->mount, slot);
    struct attributes attributes = describe(upcall->mount, upcall->vnode, tree);
    answer_entry(upcall, tree, &attributes);
}

static void on_inspected(struct upcall *upcall, const struct op_result *result)
{
    if (result->number != 0) {
        dentry_remove(upcall->mount, upcall->vnode, slice_of_string(upcall->name));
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
        caller_inspect(upcall, copiers_need_name, on_inspected);
    }
}

/* A failure to list the snapshots leaves the times as they were, and the past within reach. */
static void on_snapshots_watched(struct upcall *upcall, const struct op_result *result)
{
    (void)result;
    struct mount *mount = upcall->mount;
    const struct vnode *directory = vnode_find(mount, vnode_ino(upcall->vnode));
    if (directory != NULL) {
        struct attributes attributes = describe(mount, directory, upcall->tree);
        vnode_learn(upcall->vnode, &attributes, mount_stamp(mount));
    }
    struct stat status;
    vnode_tell(mount, upcall->vnode, &status);
    fuse_reply_attr(upcall->req, &status, 0);
    upcall_end(upcall);
}

void history_dir_answer_attributes(struct upcall *upcall)
{
    const struct mount *mount = upcall->mount;
    bool known = mount->snapshots.changed != 0;
    if ((known && upcall->began - mount->snapshots.seen < MOUNT_CACHE_NANOS) ||
        mount->overdue_probes > 0) {
        on_snapshots_watched(upcall, &(struct op_result){0});
    } else {
        past_watch_snapshots(upcall, on_snapshots_watched);
    }
}

static void on_root_checked(struct upcall *upcall, const struct op_result *result)
{
    struct mount_tree *tree = upcall->context;
    tree->references--;
    if (!upcall_failed(upcall, result)) {
        answer_entry(upcall, tree, &result->attributes);
    }
}

static void on_root_read(struct upcall *upcall, const struct op_result *result)
{
    const struct mount_tree *tree = upcall->context;
    if (result->code != 0) {
        on_root_checked(upcall, result);
    } else {
        past_access_check_root(upcall, tree->view, &result->attributes, on_root_checked);
    }
}

static void on_pinned(struct upcall *upcall, const struct op_result *result)
{
    const struct mount_tree *tree = upcall->context;
    if (result->code != 0) {
        on_root_checked(upcall, result);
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

/* A time such as `-10m` stays where it is for a process that is using it, so that a copy of a tree
 * is of one moment. Returns that tree, or NULL. */
static struct mount_tree *keep_using(const struct upcall *upcall, pid_t process)
{
    struct mount_tree *tree =
        tree_table_find_used(upcall->mount, upcall->vnode, upcall->name, process);
    if (tree != NULL) {
        tree_table_note_user(upcall->mount, tree, process);
    }
    return tree;
}

static void on_located(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ENOENT) {
        dentry_remove(upcall->mount, upcall->vnode, slice_of_string(upcall->name));
    }
    if (upcall_failed(upcall, result)) {
        return;
    }
    bool is_time = result->data.size == 0;
    pid_t process = is_time ? caller_process(upcall) : 0;
    struct mount_tree *tree = is_time ? keep_using(upcall, process) : NULL;
    if (tree == NULL) {
        tree = tree_table_obtain(upcall->mount, upcall->vnode, upcall->name,
                                 (int64_t)result->number, result->attributes.ino);
    }
    if (tree == NULL) {
        upcall_answer(upcall, ENFILE);
        return;
    }
    if (is_time) {
        tree_table_note_user(upcall->mount, tree, process);
    }
    answer_mount_tree(upcall, tree);
}

/* A name that could be a snapshot's is asked about each time, unless there is no leader to ask. */
void history_dir_look_within(struct upcall *upcall)
{
    const struct mount *mount = upcall->mount;
    struct mount_tree *tree = NULL;
    if (moment_is_reserved(upcall->name)) {
        tree = keep_using(upcall, caller_process(upcall));
    } else if (mount->overdue_probes > 0) {
        const struct vnode *known =
            dentry_find(mount, upcall->vnode, slice_of_string(upcall->name));
        tree = known != NULL ? known->tree : NULL;
    }
    if (tree != NULL) {
        answer_mount_tree(upcall, tree);
    } else {
        past_locate(upcall, vnode_ino(upcall->vnode), on_located);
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

static void refuse_change(struct upcall *upcall)
{
    if (upcall->tree->slot == MOUNT_TREE_HISTORY_DIR) {
        char *path = dentry_path(upcall->mount, upcall->vnode);
        log_warning("%s%s: a program tried to change the history directory; to free its name, "
                    "mount with -o history_name=NAME or none",
                    upcall->mount->settings.directory, path);
        free(path);
    }
    upcall_answer(upcall, EROFS);
}

void history_dir_make_real(struct upcall *upcall)
{
    struct mount *mount = upcall->mount;
    const char *name = mount->settings.history_name;
    struct vnode *directory = vnode_find(mount, vnode_ino(upcall->vnode));
    /* Whoever makes `.history/.history` was copying a file, and took this for its destination. */
    bool is_astray = strcmp(upcall->name, name) == 0;
    if (upcall->tree->slot != MOUNT_TREE_HISTORY_DIR || moment_is_reserved(upcall->name) ||
        is_astray || directory == NULL || !mount_tree_is_present(directory->tree)) {
        refuse_change(upcall);
        return;
    }
    struct op op = {
        .type = OP_CREATE,
        .ino = directory->id,
        .name = slice_of_string(name),
        .mode = S_IFDIR | (ACCESSPERMS & ~upcall->caller.umask),
        .uid = upcall->caller.uid,
        .gid = upcall->caller.gid,
    };
    vnode_mark_stale(mount, directory);
    invalidator_drop_attributes(mount, directory);
    upcall_submit(upcall, &op, on_made_real);
}
