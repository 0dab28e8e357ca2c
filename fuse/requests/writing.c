/* Changing a file's content, and making it durable.
 *
 * A write is answered as soon as the session has it. If it then fails, one later write says so, and
 * so does each close until the open file's next fsync. After that the file's writes wait for the
 * leader, so that no more bytes are accepted only to be lost, until an fsync succeeds. An append
 * always waits for the leader, which alone knows where the file ends. */
#include <linux/falloc.h>

#include "base/memory.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/requests/handlers.h"
#include "fuse/requests/locking.h"
#include "fuse/requests/xattrs.h"

/* The kernel takes the count of one copy in 32 bits. */
#define COPY_MAX (1024 * MIB)

static void answer_written(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        fuse_reply_write(upcall->req, upcall->size);
        upcall_end(upcall);
    }
}

/* The session gives an error once, and the close that takes it may be a child process's, which
 * nobody checks. So each open file keeps it until an fsync of its own. */
static void share_error(struct mount *mount, const struct vnode *vnode, int code)
{
    for (struct open_file *file = mount->files; file != NULL; file = file->next) {
        if (file->vnode == vnode && file->error == 0) {
            file->error = code;
        }
    }
}

static void note_flush(struct upcall *upcall, const struct op_result *result)
{
    struct vnode *vnode = upcall->vnode;
    if (result->code == 0) {
        vnode->flushed_order = MAX(vnode->flushed_order, upcall->stamp.order);
        return;
    }
    /* The kernel's pages hold bytes that the leader does not. */
    vnode_doubt(upcall->mount, vnode);
    invalidator_drop_vnode(upcall->mount, vnode);
    if (result->code != EINTR && result->code != ETIMEDOUT) {
        share_error(upcall->mount, vnode, result->code);
        vnode->writes_through = true;
    }
}

static void on_synced_write(struct upcall *upcall, const struct op_result *result)
{
    int code = session_error(upcall->mount->session, upcall->vnode->id);
    answer_written(upcall, result->code != 0 ? result : &(struct op_result){.code = code});
}

/* The kernel follows O_SYNC with an fsync only for writes that go through the page cache. */
static void on_pages_dropped(struct upcall *upcall, const struct op_result *result)
{
    if ((upcall->info.flags & O_DSYNC) != 0) {
        upcall_submit(upcall, &(struct op){.type = OP_SYNC}, on_synced_write);
    } else {
        answer_written(upcall, result);
    }
}

/* The bytes went to `placed`; the kernel believes that they went to the upcall's offset. */
static void finish_write(struct upcall *upcall, uint64_t placed)
{
    const struct open_file *file = mount_handle_of(&upcall->info);
    struct op_result success = {0};
    if (!file->direct || upcall->info.writepage) {
        upcall->vnode->has_pages = true;
        if (placed != upcall->offset) {
            invalidator_drop_vnode(upcall->mount, upcall->vnode);
        }
        answer_written(upcall, &success);
    } else if (upcall->vnode->has_pages) {
        /* Other descriptors may have the last page cached, with zeros where these bytes are. */
        upcall_drop_pages(upcall, MIN(placed, upcall->offset), on_pages_dropped);
    } else {
        on_pages_dropped(upcall, &success);
    }
}

static void on_written_through(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        finish_write(upcall, result->number);
    }
}

static void write_now(struct upcall *upcall, struct slice data)
{
    struct mount *mount = upcall->mount;
    struct vnode *vnode = upcall->vnode;
    bool flushed = vnode->flushed_order == vnode->written.order;
    bool appends = (upcall->info.flags & O_APPEND) != 0 && !upcall->info.writepage;
    vnode_note_write(mount, vnode, upcall->offset + data.size);
    if (appends || (vnode->writes_through && !upcall->info.writepage)) {
        vnode->flushed_order = flushed ? vnode->written.order : vnode->flushed_order;
        struct op op = {.type = OP_WRITE,
                        .flags = appends ? OP_APPEND : 0,
                        .ino = vnode->id,
                        .offset = appends ? 0 : upcall->offset,
                        .data = data};
        upcall_submit(upcall, &op, on_written_through);
    } else {
        session_write(mount->session, vnode->id, upcall->offset, data);
        finish_write(upcall, upcall->offset);
    }
}

/* A mapped page is taken even if there is no room, as the kernel would not offer it again. */
static void on_room(struct upcall *upcall, const struct op_result *result)
{
    if (upcall->info.writepage || !upcall_failed(upcall, result)) {
        write_now(upcall, buffer_slice(&upcall->data));
    }
}

/* Fails this write with the error of an earlier one, which the flush has taken from the session. */
static void on_error_taken(struct upcall *upcall, const struct op_result *result)
{
    note_flush(upcall, result);
    on_room(upcall, result);
}

/* A write takes away a file's privileges, which the kernel sees to only within the page cache.
 * These go ahead of the write in the session's order, so nothing needs to wait for them. */
static void drop_privileges(const struct upcall *upcall)
{
    struct mount *mount = upcall->mount;
    const struct vnode *vnode = upcall->vnode;
    uint32_t mode = vnode->attributes.mode;
    bool runs_as_group = (mode & S_IXGRP) != 0;
    uint32_t kept = mode & ~(uint32_t)(S_ISUID | (runs_as_group ? S_ISGID : 0));
    if (kept != mode && upcall->caller.uid != 0) {
        struct op op = {.type = OP_SETATTR, .flags = OP_SET_MODE, .ino = vnode->id, .mode = kept};
        upcall_submit(upcall_begin_own(mount, vnode->tree), &op, upcall_conclude);
        invalidator_drop_attributes(mount, vnode);
    }
    if (vnode->attributes.has_xattrs) {
        struct op op = {
            .type = OP_REMOVEXATTR,
            .ino = vnode->id,
            .name = slice_of_string(XATTR_CAPABILITY),
        };
        upcall_submit(upcall_begin_own(mount, vnode->tree), &op, upcall_conclude);
    }
}

void mount_write(fuse_req_t req, fuse_ino_t id, const char *data, size_t size, off_t offset,
                 struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    struct session *session = upcall->mount->session;
    const struct open_file *file = mount_handle_of(info);
    upcall->offset = (uint64_t)offset;
    if (upcall->offset >= FS_FILE_SIZE_MAX) {
        upcall_answer(upcall, EFBIG);
        return;
    }
    upcall->size = MIN(size, FS_FILE_SIZE_MAX - upcall->offset);
    if (file->direct && !info->writepage) {
        drop_privileges(upcall);
    }
    if (session_error(session, id) != 0 && !info->writepage) {
        buffer_append(&upcall->data, data, upcall->size);
        upcall_flush(upcall, on_error_taken);
    } else if (session_congested(session)) {
        buffer_append(&upcall->data, data, upcall->size);
        upcall_await_room(upcall, on_room);
    } else {
        write_now(upcall, slice_of(data, upcall->size));
    }
}

static void conclude_fsync(struct upcall *upcall, const struct op_result *result)
{
    struct op_result kept = {0};
    if (S_ISREG(upcall->vnode->attributes.mode)) {
        struct open_file *file = mount_handle_of(&upcall->info);
        kept.code = file->error;
        file->error = 0;
    }
    if (kept.code == 0 && result->code == 0) {
        upcall->vnode->writes_through = false;
    }
    upcall_conclude(upcall, kept.code != 0 ? &kept : result);
}

static void on_fsync_flushed(struct upcall *upcall, const struct op_result *result)
{
    note_flush(upcall, result);
    conclude_fsync(upcall, result);
}

static void on_fsync_synced(struct upcall *upcall, const struct op_result *result)
{
    if (session_error(upcall->mount->session, upcall->vnode->id) != 0) {
        upcall_flush(upcall, on_fsync_flushed);
    } else {
        conclude_fsync(upcall, result);
    }
}

void mount_fsync(fuse_req_t req, fuse_ino_t id, int data_only, struct fuse_file_info *info)
{
    (void)data_only;
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    if (mount_tree_is_present(upcall->tree)) {
        upcall_submit(upcall, &(struct op){.type = OP_SYNC}, on_fsync_synced);
    } else {
        upcall_answer(upcall, 0);
    }
}

static void conclude_close(struct upcall *upcall, const struct op_result *result)
{
    const struct open_file *file = mount_handle_of(&upcall->info);
    if (!upcall_failed(upcall, result)) {
        upcall_answer(upcall, file->writable ? file->error : 0);
    }
}

static void on_close_flushed(struct upcall *upcall, const struct op_result *result)
{
    note_flush(upcall, result);
    conclude_close(upcall, result);
}

static void on_close_synced(struct upcall *upcall, const struct op_result *result)
{
    if (session_error(upcall->mount->session, upcall->vnode->id) != 0) {
        upcall_flush(upcall, on_close_flushed);
    } else {
        conclude_close(upcall, result);
    }
}

static void on_unlocked(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    const struct open_file *file = mount_handle_of(&upcall->info);
    const struct vnode *vnode = upcall->vnode;
    bool unanswered = vnode->written.order > vnode->flushed_order;
    if (file->writable && upcall->mount->settings.commit_on_close) {
        upcall_submit(upcall, &(struct op){.type = OP_SYNC}, on_close_synced);
    } else if (file->writable &&
               (unanswered || session_error(upcall->mount->session, vnode->id) != 0)) {
        upcall_flush(upcall, on_close_flushed);
    } else {
        conclude_close(upcall, result);
    }
}

/* Each close(). The leader has every write when it returns, so an open anywhere sees them. */
void mount_flush(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info)
{
    locking_release_owner(upcall_begin(req, id, NULL, info), on_unlocked);
}

/* Space cannot be reserved where every write makes new objects, so allocating only sets the size.
 */
void mount_fallocate(fuse_req_t req, fuse_ino_t id, int mode, off_t offset, off_t length,
                     struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    bool keep_size = (mode & FALLOC_FL_KEEP_SIZE) != 0;
    int action = mode & ~FALLOC_FL_KEEP_SIZE;
    uint64_t end = (uint64_t)offset + (uint64_t)length;
    struct op op = {.ino = id};
    if (action == FALLOC_FL_PUNCH_HOLE || action == FALLOC_FL_ZERO_RANGE) {
        op.type = OP_PUNCH;
        op.flags = keep_size ? OP_KEEP_SIZE : 0;
        op.offset = (uint64_t)offset;
        op.length = (uint64_t)length;
    } else if (action == 0 && !keep_size) {
        op.type = OP_SETATTR;
        op.flags = OP_SET_SIZE | OP_KEEP_SIZE;
        op.length = end;
    } else {
        upcall_answer(upcall, action == 0 ? 0 : EOPNOTSUPP);
        return;
    }
    upcall_submit(upcall, &op, upcall_conclude);
}

static void on_cloned(struct upcall *upcall, const struct op_result *result)
{
    upcall->size = result->number;
    answer_written(upcall, result);
}

void mount_copy_file_range(fuse_req_t req, fuse_ino_t from, off_t from_offset,
                           struct fuse_file_info *from_info, fuse_ino_t to, off_t to_offset,
                           struct fuse_file_info *to_info, size_t length, int flags)
{
    (void)flags;
    struct upcall *upcall = upcall_begin(req, to, NULL, to_info);
    const struct open_file *source = mount_handle_of(from_info);
    if (!mount_tree_is_present(source->vnode->tree)) {
        upcall_answer(upcall, EXDEV); /* the kernel then copies the bytes */
        return;
    }
    struct op op = {
        .type = OP_CLONE,
        .ino = to,
        .offset = (uint64_t)to_offset,
        .ino2 = from,
        .offset2 = (uint64_t)from_offset,
        .length = MIN(length, COPY_MAX),
    };
    upcall_submit(upcall, &op, on_cloned);
}
