#include "fuse/requests/privileges.h"

#include "fuse/cache/invalidator.h"
#include "fuse/upcall/caller.h"

static bool has_setid(const struct vnode *vnode)
{
    return (vnode->attributes.mode & (S_ISUID | S_ISGID)) != 0;
}

/* Linux keeps a set-group-ID bit that runs nothing only for members of the file's group. */
static bool loses_idle_setgid(const struct upcall *upcall)
{
    const struct attributes *known = &upcall->vnode->attributes;
    return (known->mode & (S_ISGID | S_IXGRP)) == S_ISGID && upcall->caller.uid != 0 &&
           caller_membership(upcall, known->gid) == NO_MEMBER;
}

/* This goes ahead of the change in the session's order, so nothing needs to wait for it. */
static void remove_capability(struct mount *mount, struct vnode *vnode)
{
    if (vnode->attributes.has_xattrs && !S_ISDIR(vnode->attributes.mode) &&
        vnode_trust(mount, vnode, vnode->no_capability) == 0) {
        struct op op = {
            .type = OP_REMOVEXATTR,
            .ino = vnode->id,
            .name = slice_of_string(FS_XATTR_CAPABILITY),
        };
        upcall_submit(upcall_begin_own(mount, vnode->tree), &op, upcall_conclude);
        vnode->no_capability = mount_stamp(mount);
    }
}

static void on_mode_fetched(struct upcall *upcall, const struct op_result *result)
{
    uint32_t kept = op_unprivileged_mode(result->attributes.mode, upcall->op.flags);
    if (result->code != 0 || kept == result->attributes.mode) {
        upcall->resume(upcall, result);
    } else {
        struct op op = {
            .type = OP_SETATTR, .flags = OP_SET_MODE, .ino = upcall->vnode->id, .mode = kept};
        upcall_submit(upcall, &op, upcall->resume);
    }
}

bool privileges_drop_is_immediate(const struct upcall *upcall)
{
    return session_leader_drops_privileges(upcall->mount->session) || !has_setid(upcall->vnode);
}

void privileges_drop(struct upcall *upcall, bool drops_setid, upcall_step_fn *step)
{
    struct mount *mount = upcall->mount;
    struct vnode *vnode = upcall->vnode;
    upcall->op.flags |= OP_DROP_CAPABILITY;
    if (drops_setid) {
        upcall->op.flags |= OP_DROP_SETID | (loses_idle_setgid(upcall) ? OP_DROP_SETGID : 0);
    }
    if (drops_setid && has_setid(vnode)) {
        /* After a write the kernel keeps the mode, and would run the file with it. */
        vnode_mark_stale(mount, vnode);
        invalidator_drop_attributes(mount, vnode);
    }
    if (!session_leader_drops_privileges(mount->session)) {
        remove_capability(mount, vnode);
    }
    if (privileges_drop_is_immediate(upcall) || !drops_setid) {
        step(upcall, &(struct op_result){0});
    } else {
        upcall->resume = step;
        upcall_submit(upcall, &(struct op){.type = OP_GETATTR, .ino = vnode->id}, on_mode_fetched);
    }
}
