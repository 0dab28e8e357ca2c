#include "fuse/portal.h"

#include <string.h>

#include "base/moment.h"
#include "fuse/caller.h"
#include "fuse/dentry.h"
#include "fuse/invalidator.h"
#include "fuse/outlook.h"
#include "fuse/past.h"
#include "fuse/vnode.h"

bool portal_is_named(const struct upcall *upcall)
{
    return upcall->outlook->slot == OUTLOOK_BASE &&
           (strcmp(upcall->name, PORTAL_NAME) == 0 || strcmp(upcall->name, FS_RESERVED_NAME) == 0);
}

/* Whoever may write to the directory must get as far as portal_make_real(). */
static struct attributes describe(const struct vnode *directory, const struct outlook *outlook)
{
    struct attributes attributes = directory->attributes;
    if (outlook->slot == OUTLOOK_RESERVED_PORTAL) {
        attributes.mode &= ~(uint32_t)(S_IWUSR | S_IWGRP | S_IWOTH);
    }
    attributes.nlink = 1; /* to find(1): the subdirectories are not counted */
    attributes.size = 0;
    return attributes;
}

static void answer_entry(struct upcall *upcall, struct outlook *outlook,
                         const struct attributes *attributes)
{
    struct mount *mount = upcall->mount;
    struct stamp stamp = mount_stamp(mount);
    struct vnode *vnode = vnode_acquire(mount, outlook, attributes, stamp);
    struct fuse_entry_param entry;
    dentry_tell(mount, upcall->vnode, slice_of_string(upcall->name), vnode, stamp, &entry);
    outlook->used = stamp.time;
    fuse_reply_entry(upcall->req, &entry);
    upcall_end(upcall);
}

static void answer_portal(struct upcall *upcall, enum outlook_slot slot)
{
    struct outlook *outlook = outlook_at(upcall->mount, slot);
    struct attributes attributes = describe(upcall->vnode, outlook);
    answer_entry(upcall, outlook, &attributes);
}

/* The kernel refuses to make a name that it finds, so to a caller that is making it there is none.
 */
static void on_inspected(struct upcall *upcall, const struct op_result *result)
{
    if (result->number != 0) {
        dentry_remove(upcall->mount, upcall->vnode, slice_of_string(PORTAL_NAME));
        upcall_answer(upcall, ENOENT);
    } else {
        answer_portal(upcall, OUTLOOK_PORTAL);
    }
}

void portal_answer(struct upcall *upcall)
{
    if (strcmp(upcall->name, FS_RESERVED_NAME) == 0) {
        answer_portal(upcall, OUTLOOK_RESERVED_PORTAL);
    } else {
        caller_inspect(upcall, on_inspected);
    }
}

void portal_refresh(struct mount *mount, struct vnode *portal)
{
    const struct vnode *directory = vnode_find(mount, vnode_ino(portal));
    if (directory != NULL) {
        struct attributes attributes = describe(directory, portal->outlook);
        vnode_learn(portal, &attributes, mount_stamp(mount));
    }
}

static void on_root_read(struct upcall *upcall, const struct op_result *result)
{
    struct outlook *outlook = upcall->context;
    outlook->references--;
    if (!upcall_failed(upcall, result)) {
        answer_entry(upcall, outlook, &result->attributes);
    }
}

static void on_pinned(struct upcall *upcall, const struct op_result *result)
{
    const struct outlook *outlook = upcall->context;
    if (result->code != 0) {
        on_root_read(upcall, result);
    } else {
        struct op op = {.type = OP_GETATTR, .view = outlook_time(outlook), .ino = outlook->root};
        upcall_submit(upcall, &op, on_root_read);
    }
}

static void answer_outlook(struct upcall *upcall, struct outlook *outlook)
{
    outlook->references++;
    upcall->context = outlook;
    outlook_await_pin(upcall, outlook, on_pinned);
}

static void on_located(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    /* Another lookup may have been quicker. */
    struct outlook *outlook = outlook_find(upcall->mount, upcall->vnode, upcall->name);
    if (outlook == NULL) {
        outlook = outlook_add(upcall->mount, upcall->vnode, upcall->name, (int64_t)result->number,
                              result->attributes.ino);
    }
    if (outlook != NULL) {
        answer_outlook(upcall, outlook);
    } else {
        upcall_answer(upcall, ENFILE);
    }
}

void portal_look_within(struct upcall *upcall)
{
    struct outlook *outlook = outlook_find(upcall->mount, upcall->vnode, upcall->name);
    if (outlook != NULL) {
        answer_outlook(upcall, outlook);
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

void portal_make_real(struct upcall *upcall)
{
    struct mount *mount = upcall->mount;
    struct vnode *directory = vnode_find(mount, vnode_ino(upcall->vnode));
    int64_t time = 0;
    bool is_time = moment_parse(upcall->name, moment_now(), &time, NULL) != EINVAL;
    if (upcall->outlook->slot != OUTLOOK_PORTAL || is_time || directory == NULL ||
        !outlook_is_present(directory->outlook)) {
        upcall_answer(upcall, EROFS);
        return;
    }
    struct op op = {
        .type = OP_CREATE,
        .ino = directory->id,
        .name = slice_of_string(PORTAL_NAME),
        .mode = S_IFDIR | (ACCESSPERMS & ~upcall->caller.umask),
        .uid = upcall->caller.uid,
        .gid = upcall->caller.gid,
    };
    vnode_doubt(mount, directory);
    invalidator_drop_attributes(mount, directory);
    upcall_submit(upcall, &op, on_made_real);
}
