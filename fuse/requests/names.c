#include "fuse/requests/names.h"

#include <stdio.h>

#include "base/memory.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/history/history_dir.h"
#include "fuse/requests/handlers.h"

/* Fetches the attributes, so that they are cached when the kernel next asks for them. */
static void prefetch_attributes(struct mount *mount, const struct vnode *vnode)
{
    struct op op = {.type = OP_GETATTR, .ino = vnode_ino(vnode)};
    upcall_submit(upcall_begin_own(mount, vnode->tree), &op, upcall_conclude);
}

/* Submits a change to the upcall's name, and fetches the directory's attributes in the same round
 * trip, because the kernel wants them before its next change. */
static void submit_in_directory(struct upcall *upcall, struct op *op, upcall_step_fn *step)
{
    op->ino = upcall->vnode->id;
    op->name = slice_of_string(upcall->name);
    upcall->ends_walk = true;
    /* bind() is the one call that the kernel does not retry after ESTALE. */
    if (op->type != OP_CREATE || !S_ISSOCK(op->mode)) {
        upcall_check_path(upcall, upcall->vnode);
    }
    upcall_submit(upcall, op, step);
    prefetch_attributes(upcall->mount, upcall->vnode);
}

void names_add(struct upcall *upcall, struct op *op, upcall_step_fn *step)
{
    if (mount_tree_is_present(upcall->tree)) {
        op->uid = upcall->caller.uid;
        op->gid = upcall->caller.gid;
        submit_in_directory(upcall, op, step);
    } else if (op->type == OP_CREATE && mount_tree_is_history_dir(upcall->tree)) {
        history_dir_make_real(upcall);
    } else {
        upcall_answer(upcall, EROFS);
    }
}

void mount_mknod(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode, dev_t rdev)
{
    struct op op = {.type = OP_CREATE, .mode = mode, .rdev = rdev};
    names_add(upcall_begin(req, parent, name, NULL), &op, upcall_answer_entry);
}

void mount_mkdir(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode)
{
    mount_mknod(req, parent, name, S_IFDIR | (mode & ALLPERMS), 0);
}

void mount_symlink(fuse_req_t req, const char *target, fuse_ino_t parent, const char *name)
{
    struct op op = {
        .type = OP_CREATE,
        .mode = S_IFLNK | ACCESSPERMS,
        .data = slice_of_string(target),
    };
    names_add(upcall_begin(req, parent, name, NULL), &op, upcall_answer_entry);
}

void mount_link(fuse_req_t req, fuse_ino_t id, fuse_ino_t parent, const char *name)
{
    struct upcall *upcall = upcall_begin_change(req, parent, name, NULL);
    if (upcall == NULL) {
        return;
    }
    struct vnode *file = vnode_find(upcall->mount, id);
    if (!mount_tree_is_present(file->tree)) {
        upcall_answer(upcall, EXDEV);
        return;
    }
    upcall_check_path(upcall, file);
    names_add(upcall, &(struct op){.type = OP_LINK, .ino2 = id}, upcall_answer_entry);
}

/* Adds the name's cached inode to the path check, because the kernel has checked permissions
 * against that inode. Returns false if the name is a history directory's. */
static bool aim_at(struct upcall *upcall, const struct vnode *directory, const char *name)
{
    struct vnode *target = dentry_find(upcall->mount, directory, slice_of_string(name));
    upcall_check_path(upcall, target);
    return target == NULL || !mount_tree_is_history_dir(target->tree);
}

static void on_removed(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == 0) {
        dentry_remove(upcall->mount, upcall->vnode, slice_of_string(upcall->name));
    }
    upcall_conclude(upcall, result);
}

static void remove_name(fuse_req_t req, fuse_ino_t parent, const char *name, enum op_type type)
{
    struct upcall *upcall = upcall_begin_change(req, parent, name, NULL);
    if (upcall == NULL) {
        return;
    }
    if (aim_at(upcall, upcall->vnode, name)) {
        submit_in_directory(upcall, &(struct op){.type = type}, on_removed);
    } else {
        upcall_answer(upcall, EROFS);
    }
}

void mount_unlink(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    remove_name(req, parent, name, OP_UNLINK);
}

void mount_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    remove_name(req, parent, name, OP_RMDIR);
}

/* Does to the dentries what the kernel is about to do to its own. */
static void on_renamed(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    struct mount *mount = upcall->mount;
    struct slice from = slice_of_string(upcall->name);
    struct slice to = slice_of_string(upcall->other_name);
    struct vnode *moved = dentry_find(mount, upcall->vnode, from);
    struct vnode *displaced = dentry_find(mount, upcall->other, to);
    dentry_remove(mount, upcall->vnode, from);
    dentry_remove(mount, upcall->other, to);
    moved = moved != NULL ? moved : vnode_find(mount, result->attributes.ino);
    if (moved != NULL) {
        dentry_add(mount, upcall->other, to, moved);
    }
    if (displaced != NULL) {
        vnode_mark_stale(mount, displaced);
        if ((upcall->op.flags & OP_EXCHANGE) != 0) {
            dentry_add(mount, upcall->vnode, from, displaced);
        }
    }
    upcall_answer(upcall, 0);
}

void mount_rename(fuse_req_t req, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                  const char *new_name, unsigned flags)
{
    struct upcall *upcall = upcall_begin_change(req, parent, name, NULL);
    if (upcall == NULL) {
        return;
    }
    upcall->other = vnode_find(upcall->mount, new_parent);
    upcall->other_name = memory_string(new_name);
    if ((flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_EXCHANGE)) != 0) {
        upcall_answer(upcall, EINVAL);
        return;
    }
    if (!mount_tree_is_present(upcall->other->tree) || !aim_at(upcall, upcall->vnode, name)) {
        upcall_answer(upcall, EROFS);
        return;
    }
    aim_at(upcall, upcall->other, new_name);
    upcall_check_path(upcall, upcall->other);
    upcall->op = (struct op){
        .type = OP_RENAME,
        .flags = ((flags & RENAME_NOREPLACE) != 0 ? OP_NO_REPLACE : 0) |
                 ((flags & RENAME_EXCHANGE) != 0 ? OP_EXCHANGE : 0),
        .ino2 = new_parent,
        .name2 = slice_of_string(upcall->other_name),
    };
    submit_in_directory(upcall, &upcall->op, on_renamed);
    if (new_parent != parent) {
        prefetch_attributes(upcall->mount, upcall->other);
    }
}
