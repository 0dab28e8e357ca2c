/* Allocating, punching and copying ranges of a file. The kernel does not say whether the caller of
 * these may keep a file's set-ID bits, so only root does. */
#include <linux/falloc.h>

#include "base/memory.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/open_file.h"
#include "fuse/requests/handlers.h"
#include "fuse/requests/privileges.h"

/* The kernel takes the count of one copy in 32 bits. */
#define COPY_MAX (1024 * MIB)
/* Databases allocate less than this all the time, and are spared two round trips. */
#define CHECKED_ALLOCATION_MIN MIB

/* The upcall's offset is the size that the file is to have at least. */
static void on_allocated(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == 0) {
        vnode_note_growth(upcall->vnode, upcall->offset);
    }
    upcall_conclude(upcall, result);
}

static void on_cloned(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        vnode_note_growth(upcall->vnode,
                          result->number > 0 ? upcall->op.offset + result->number : 0);
        fuse_reply_write(upcall->req, result->number);
        upcall_end(upcall);
    }
}

static void submit(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        upcall_submit(upcall, &upcall->op, upcall->op.type == OP_CLONE ? on_cloned : on_allocated);
    }
}

static void change_range(struct upcall *upcall)
{
    bool privileged = (upcall->vnode->attributes.mode & (S_ISUID | S_ISGID)) != 0;
    if (upcall->op.type == OP_SETATTR && upcall->op.flags == 0 && !privileged) {
        upcall_answer(upcall, 0);
    } else {
        privileges_drop(upcall, upcall->caller.uid != 0, submit);
    }
}

/* The upcall's size is that of the range. It may cover all the bytes that the file already has. */
static void on_space(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    struct cursor cursor = cursor_of(result->data);
    if (upcall->size > op_read_statfs(&cursor).free + upcall->vnode->attributes.allocated) {
        upcall_answer(upcall, ENOSPC);
    } else {
        change_range(upcall);
    }
}

static void on_attributes(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        upcall_submit(upcall, &(struct op){.type = OP_STATFS}, on_space);
    }
}

/* Space cannot be reserved where every write makes new objects, so allocating only sets the size.
 * Programs allocate to learn early whether a file will fit, so one that cannot is refused. */
void mount_fallocate(fuse_req_t req, fuse_ino_t id, int mode, off_t offset, off_t length,
                     struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    bool keep_size = (mode & FALLOC_FL_KEEP_SIZE) != 0;
    int action = mode & ~FALLOC_FL_KEEP_SIZE;
    uint64_t end = (uint64_t)offset + (uint64_t)length;
    upcall->offset = keep_size ? 0 : end;
    struct op *op = &upcall->op;
    *op = (struct op){.type = OP_SETATTR, .ino = id};
    if (action == FALLOC_FL_PUNCH_HOLE || action == FALLOC_FL_ZERO_RANGE) {
        op->type = OP_PUNCH;
        op->flags = keep_size ? OP_KEEP_SIZE : 0;
        op->offset = (uint64_t)offset;
        op->length = (uint64_t)length;
    } else if (action == 0 && !keep_size) {
        op->flags = OP_SET_SIZE | OP_KEEP_SIZE;
        op->length = end;
    } else if (action != 0) {
        upcall_answer(upcall, EOPNOTSUPP);
        return;
    }
    upcall->size = (size_t)length;
    if (action == 0 && upcall->size >= CHECKED_ALLOCATION_MIN && end <= FS_FILE_SIZE_MAX) {
        upcall_submit(upcall, &(struct op){.type = OP_GETATTR, .ino = id}, on_attributes);
    } else {
        change_range(upcall);
    }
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
    upcall->op = (struct op){
        .type = OP_CLONE,
        .ino = to,
        .offset = (uint64_t)to_offset,
        .ino2 = from,
        .offset2 = (uint64_t)from_offset,
        .length = MIN(length, COPY_MAX),
    };
    privileges_drop(upcall, upcall->caller.uid != 0, submit);
}
