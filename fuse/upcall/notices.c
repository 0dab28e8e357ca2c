#include "fuse/upcall/notices.h"

#include <stdlib.h>

#include "base/log.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/open_file.h"
#include "fuse/upcall/moves.h"
#include "fuse/upcall/revalidate.h"

static void hear_of_name(struct mount *mount, const struct vnode *parent, struct slice name)
{
    struct vnode *child = dentry_find(mount, parent, name);
    if (child != NULL && S_ISDIR(child->attributes.mode) && mount_tree_is_present(child->tree)) {
        moves_check(mount, child);
    } else if (dentry_is_cached(mount, parent, name) && !mount->stopping) {
        invalidator_drop_name(mount, parent->id, name);
    }
}

/* Sets one of the two facts, and warns when both have come true. */
static void note_sharing(const struct mount *mount, struct vnode *vnode, bool *fact)
{
    bool is_news = !*fact;
    *fact = true;
    if (is_news && vnode->written_back && vnode->changed_elsewhere) {
        char *path = dentry_path(mount, vnode);
        log_warning(
            "%s%s: it is written through a shared mapping here, and another mount has changed it; "
            "mappings are not shared between mounts, so one may overwrite the other's changes",
            mount->settings.directory, path);
        free(path);
    }
}

void notices_note_write_back(const struct mount *mount, struct vnode *vnode)
{
    note_sharing(mount, vnode, &vnode->written_back);
}

static void hear_of_inode(struct mount *mount, struct vnode *vnode)
{
    invalidator_drop_vnode(mount, vnode);
    if (vnode->opens > 0) {
        vnode->size_in_doubt = true;
        mount->sizes_in_doubt = true;
    }
}

static void make_up_for_missed(struct mount *mount)
{
    if (!mount->missed_notices || invalidator_is_busy(mount)) {
        return;
    }
    mount->missed_notices = false;
    struct vnode *vnode, *next;
    HASH_ITER(hh, mount->vnodes, vnode, next) {
        if (vnode->opens > 0 && mount_tree_is_present(vnode->tree)) {
            vnode_mark_stale(mount, vnode);
            hear_of_inode(mount, vnode);
        }
    }
}

void notices_hear(void *arg, const struct op_notice *notice)
{
    struct mount *mount = arg;
    if (notice->ino == 0) {
        mount->doubted_order = ++mount->order;
        mount->missed_notices = true;
        make_up_for_missed(mount);
        return;
    }
    struct vnode *vnode = vnode_find(mount, notice->ino);
    if (vnode == NULL || !mount_tree_is_present(vnode->tree)) {
        return;
    }
    vnode_mark_stale(mount, vnode);
    if (notice->name.size > 0) {
        hear_of_name(mount, vnode, notice->name);
    } else {
        hear_of_inode(mount, vnode);
    }
    if (vnode->opens > 0 && S_ISREG(vnode->attributes.mode)) {
        note_sharing(mount, vnode, &vnode->changed_elsewhere);
    }
}

/* This waits for the tick because asking makes a busy writer commit, which brings another notice.
 */
static void fetch_sizes(struct mount *mount)
{
    mount->sizes_in_doubt = false;
    for (const struct open_file *file = mount->files; file != NULL; file = file->next) {
        struct vnode *vnode = file->vnode;
        if (file->readable && vnode->size_in_doubt) {
            vnode->size_in_doubt = false;
            if (!vnode_is_fresh(mount, vnode) || vnode->told.size < vnode_size(vnode)) {
                revalidate_inode(upcall_begin_own(mount, vnode->tree), vnode->id, upcall_conclude);
            }
        }
    }
}

void notices_tick(struct mount *mount)
{
    make_up_for_missed(mount);
    if (mount->sizes_in_doubt && !invalidator_is_busy(mount)) {
        fetch_sizes(mount);
    }
}
