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

static void answer_cached(struct upcall *upcall)
{
    struct stat status;
    double seconds = vnode_tell(upcall->mount, upcall->vnode, &status);
    fuse_reply_attr(upcall->req, &status, seconds);
    upcall_end(upcall);
}

static void on_attributes(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        answer_cached(upcall);
    }
}

/* Reports an inode that is gone, and has no name left to retry, as unlinked. A program can still
 * use it without a hold: as its working directory, an open FIFO or an O_PATH descriptor. */
static void on_fetched(struct upcall *upcall, const struct op_result *result)
{
    struct vnode *vnode = upcall->vnode;
    if (result->code == ESTALE && vnode->dentries == NULL && mount_tree_is_present(vnode->tree)) {
        vnode->attributes.nlink = 0;
        answer_cached(upcall);
    } else {
        on_attributes(upcall, result);
    }
}

static void on_root_probed(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ETIMEDOUT) {
        answer_cached(upcall);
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
        answer_cached(upcall);
    } else if (id == FUSE_ROOT_ID) {
        probe_leader(upcall, on_root_probed);
    } else {
        upcall_submit(upcall, &(struct op){.type = OP_GETATTR, .ino = vnode_ino(upcall->vnode)},
                      on_fetched);
    }
}

static uint32_t flags_of(int which)
{
    static const struct {
        int kernel;
        uint32_t ours;
    } pairs[] = {
        {FUSE_SET_ATTR_MODE, OP_SET_MODE},
        {FUSE_SET_ATTR_UID, OP_SET_UID},
        {FUSE_SET_ATTR_GID, OP_SET_GID},
        {FUSE_SET_ATTR_SIZE, OP_SET_SIZE},
        {FUSE_SET_ATTR_ATIME, OP_SET_ATIME},
        {FUSE_SET_ATTR_MTIME, OP_SET_MTIME},
        {FUSE_SET_ATTR_ATIME_NOW, OP_SET_ATIME_NOW},
        {FUSE_SET_ATTR_MTIME_NOW, OP_SET_MTIME_NOW},
    };
    uint32_t flags = 0;
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        flags |= (which & pairs[i].kernel) != 0 ? pairs[i].ours : 0;
    }
    return flags;
}

void mount_setattr(fuse_req_t req, fuse_ino_t id, struct stat *values, int which,
                   struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin_change(req, id, NULL, info);
    if (upcall == NULL) {
        return;
    }
    struct op op = {
        .type = OP_SETATTR,
        .flags = flags_of(which),
        .ino = id,
        .mode = values->st_mode,
        .uid = values->st_uid,
        .gid = values->st_gid,
        .length = (uint64_t)values->st_size,
        .atime = {values->st_atim.tv_sec, (uint32_t)values->st_atim.tv_nsec},
        .mtime = {values->st_mtim.tv_sec, (uint32_t)values->st_mtim.tv_nsec},
    };
    upcall_check_path_unless_open(upcall);
    upcall_submit(upcall, &op, on_attributes);
}

static void on_space(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    struct cursor cursor = cursor_of(result->data);
    struct op_statfs space = op_read_statfs(&cursor);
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

void mount_statfs(fuse_req_t req, fuse_ino_t id)
{
    upcall_submit(upcall_begin(req, id, NULL, NULL), &(struct op){.type = OP_STATFS}, on_space);
}
