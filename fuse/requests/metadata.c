/* The attributes of an inode, and of the volume. */
#include "base/memory.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/history/history_dir.h"
#include "fuse/requests/handlers.h"
#include "fuse/upcall/probe.h"
#include "fuse/upcall/upcall.h"

#define STATFS_BLOCK_SIZE 4096

static void on_attributes(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        upcall_answer_attributes(upcall);
    }
}

/* Reports an inode that is gone, and has no name left to retry, as unlinked. A program can still
 * use it without a hold: as its working directory, an open FIFO or an O_PATH descriptor. */
static void on_fetched(struct upcall *upcall, const struct op_result *result)
{
    struct vnode *vnode = upcall->vnode;
    if (result->code == ESTALE && vnode->dentries == NULL && mount_tree_is_present(vnode->tree)) {
        vnode->attributes.nlink = 0;
        upcall_answer_attributes(upcall);
    } else {
        on_attributes(upcall, result);
    }
}

static void on_root_probed(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ETIMEDOUT) {
        upcall_answer_attributes(upcall);
    } else {
        on_attributes(upcall, result);
    }
}

void mount_getattr(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    if (mount_tree_is_history_dir(upcall->tree)) {
        history_dir_answer_attributes(upcall);
    } else if (vnode_is_fresh(upcall->mount, upcall->vnode)) {
        upcall_answer_attributes(upcall);
    } else if (id == FUSE_ROOT_ID) {
        probe_leader(upcall, on_root_probed);
    } else {
        upcall_submit(upcall, &(struct op){.type = OP_GETATTR, .ino = vnode_ino(upcall->vnode)},
                      on_fetched);
    }
}

static void answer_space(struct upcall *upcall)
{
    struct op_statfs space = upcall->mount->space;
    /* Inodes have no limit of their own, but programs take zero free inodes for a full disk. */
    uint64_t free_blocks = space.free / STATFS_BLOCK_SIZE;
    uint64_t free_inodes = FS_INO_LIMIT / STATFS_BLOCK_SIZE;
    struct statvfs status = {
        .f_bsize = STATFS_BLOCK_SIZE,
        .f_frsize = STATFS_BLOCK_SIZE,
        .f_blocks = space.size / STATFS_BLOCK_SIZE,
        .f_bfree = free_blocks,
        .f_bavail = free_blocks,
        .f_files = space.inodes + free_inodes,
        .f_ffree = free_inodes,
        .f_namemax = FS_NAME_MAX,
    };
    fuse_reply_statfs(upcall->req, &status);
    upcall_end(upcall);
}

static void on_space(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        struct cursor cursor = cursor_of(result->data);
        upcall->mount->space = op_read_statfs(&cursor);
        answer_space(upcall);
    }
}

static void on_space_probed(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ETIMEDOUT && upcall->mount->space.size != 0) {
        answer_space(upcall);
    } else if (result->code == ETIMEDOUT && !probe_finds_no_leader(upcall)) {
        upcall_submit(upcall, &upcall->op, on_space);
    } else {
        on_space(upcall, result);
    }
}

void mount_statfs(fuse_req_t req, fuse_ino_t id)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, NULL);
    upcall->op = (struct op){.type = OP_STATFS};
    if (id == FUSE_ROOT_ID) {
        probe_submit(upcall, &upcall->op, on_space_probed);
    } else {
        upcall_submit(upcall, &upcall->op, on_space);
    }
}
