/* Writing to a file, and making that durable.
 *
 * A write is answered as soon as the session has it. If it then fails, one later write says so, and
 * so does each close until the open file's next fsync. After that the file's writes wait for the
 * leader, so that no more bytes are accepted only to be lost, until an fsync succeeds. An append
 * always waits for the leader, which alone knows where the file ends. */
#include "base/memory.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/requests/handlers.h"
#include "fuse/requests/locking.h"
#include "fuse/requests/privileges.h"
#include "fuse/upcall/notices.h"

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
    vnode_mark_stale(upcall->mount, vnode);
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
    vnode_note_growth(upcall->vnode, upcall->offset + upcall->size);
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

static void fail_write(struct upcall *upcall, const struct op_result *result)
{
    struct open_file *file = mount_handle_of(&upcall->info);
    file->may_roll_back |= file->direct;
    upcall_conclude(upcall, result);
}

static void on_written_through(struct upcall *upcall, const struct op_result *result)
{
    if (result->code != 0) {
        fail_write(upcall, result);
    } else {
        finish_write(upcall, result->number);
    }
}

/* Hands the write to the session. A mapped page is sent even after an earlier failure, as the
 * kernel would not offer it again. */
static void send_write(struct upcall *upcall, const struct op_result *result)
{
    struct vnode *vnode = upcall->vnode;
    const struct op *op = &upcall->op;
    bool mapped = upcall->info.writepage;
    if (result->code != 0 && !mapped) {
        fail_write(upcall, result);
        return;
    }
    bool flushed = vnode->flushed_order == vnode->written.order;
    vnode_note_write(upcall->mount, vnode, upcall->offset + upcall->size);
    if ((op->flags & OP_APPEND) != 0 || (vnode->writes_through && !mapped)) {
        vnode->flushed_order = flushed ? vnode->written.order : vnode->flushed_order;
        upcall_submit(upcall, op, on_written_through);
    } else {
        session_write_op(upcall->mount->session, op);
        finish_write(upcall, upcall->offset);
    }
}

/* libfuse reuses the request's memory, so a write that waits needs its own copy of the bytes. */
static void keep_bytes(struct upcall *upcall)
{
    if (upcall->data.size == 0) {
        buffer_append(&upcall->data, upcall->op.data.data, upcall->op.data.size);
        upcall->op.data = buffer_slice(&upcall->data);
    }
}

/* Fails this write with the error of an earlier one, which the flush has taken from the session. */
static void on_error_taken(struct upcall *upcall, const struct op_result *result)
{
    note_flush(upcall, result);
    send_write(upcall, result);
}

static void admit_write(struct upcall *upcall, const struct op_result *result)
{
    struct session *session = upcall->mount->session;
    bool failed_before = session_error(session, upcall->vnode->id) != 0 && !upcall->info.writepage;
    if (result->code == 0 && failed_before) {
        keep_bytes(upcall);
        upcall_flush(upcall, on_error_taken);
    } else if (result->code == 0 && session_congested(session)) {
        keep_bytes(upcall);
        upcall_await_room(upcall, send_write);
    } else {
        send_write(upcall, result);
    }
}

void mount_write(fuse_req_t req, fuse_ino_t id, const char *data, size_t size, off_t offset,
                 struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    struct open_file *file = mount_handle_of(info);
    file->may_roll_back |= (info->flags & O_DIRECT) != 0;
    upcall->offset = (uint64_t)offset;
    if (upcall->offset >= FS_FILE_SIZE_MAX) {
        upcall_answer(upcall, EFBIG);
        return;
    }
    upcall->size = MIN(size, FS_FILE_SIZE_MAX - upcall->offset);
    bool appends = (info->flags & O_APPEND) != 0 && !info->writepage;
    upcall->op = (struct op){
        .type = OP_WRITE,
        .flags = appends ? OP_APPEND : 0,
        .ino = id,
        .offset = appends ? 0 : upcall->offset,
        .data = slice_of(data, upcall->size),
    };
    if (info->writepage) {
        notices_note_write_back(upcall->mount, upcall->vnode);
        admit_write(upcall, &(struct op_result){0});
        return;
    }
    if (!privileges_drop_is_immediate(upcall)) {
        keep_bytes(upcall);
    }
    privileges_drop(upcall, upcall->mount->request_drops_setid, admit_write);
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
    struct open_file *file = mount_handle_of(info);
    file->closed = true;
    locking_release_owner(upcall_begin(req, id, NULL, info), on_unlocked);
}
