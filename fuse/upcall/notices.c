#include "fuse/upcall/notices.h"

#include "fuse/cache/dentry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/upcall/moves.h"

static void hear_of_name(struct mount *mount, const struct vnode *parent, struct slice name)
{
    struct vnode *child = dentry_find(mount, parent, name);
    if (child != NULL && S_ISDIR(child->attributes.mode) && mount_tree_is_present(child->tree)) {
        moves_check(mount, child);
    } else if (dentry_is_cached(mount, parent, name) && !mount->stopping) {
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
