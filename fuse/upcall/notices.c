#include "fuse/upcall/notices.h"

#include "fuse/cache/dentry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/upcall/upcall.h"

static void on_directory_checked(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ENOENT ||
        (result->code == 0 && result->attributes.ino != upcall->op.ino2)) {
        invalidator_drop_name(upcall->mount, upcall->op.ino, slice_of_string(upcall->name));
    }
    upcall_end(upcall);
}

/* Drops a directory's name only if the leader confirms that it has changed. The kernel may already
 * have seen the change, and getcwd() fails in a directory whose name has been dropped. */
static void check_directory(struct mount *mount, const struct vnode *parent, struct slice name,
                            const struct vnode *child)
{
    struct upcall *upcall = upcall_begin_own(mount, parent->tree);
    upcall->name = slice_to_string(name);
    upcall->op = (struct op){.ino = parent->id, .ino2 = child->id};
    struct op op = {.type = OP_LOOKUP, .ino = parent->id, .name = name};
    upcall_submit(upcall, &op, on_directory_checked);
}

static void hear_of_name(struct mount *mount, const struct vnode *parent, struct slice name)
{
    if (!dentry_is_cached(mount, parent, name) || mount->stopping) {
        return;
    }
    const struct vnode *child = dentry_find(mount, parent, name);
    if (S_ISDIR(child->attributes.mode)) {
        check_directory(mount, parent, name, child);
    } else {
        invalidator_drop_name(mount, parent->id, name);
    }
}

void notices_hear(void *arg, const struct op_notice *notice)
{
    struct mount *mount = arg;
    if (notice->ino == 0) {
        mount->doubted_order = ++mount->order;
        mount->missed_notices = true;
        notices_tick(mount);
        return;
    }
    struct vnode *vnode = vnode_find(mount, notice->ino);
    if (vnode == NULL || !mount_tree_is_present(vnode->tree)) {
        return;
    }
    vnode_doubt(mount, vnode);
    if (notice->name.size > 0) {
        hear_of_name(mount, vnode, notice->name);
    } else {
        invalidator_drop_vnode(mount, vnode);
    }
}

void notices_tick(struct mount *mount)
{
    if (!mount->missed_notices || invalidator_is_busy(mount)) {
        return;
    }
    mount->missed_notices = false;
    struct vnode *vnode, *next;
    HASH_ITER(hh, mount->vnodes, vnode, next) {
        if (vnode->opens > 0 && mount_tree_is_present(vnode->tree)) {
            vnode_doubt(mount, vnode);
            invalidator_drop_vnode(mount, vnode);
        }
    }
}
