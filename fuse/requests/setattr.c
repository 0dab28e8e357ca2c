/* Changing an inode's mode, owner, times and size.
 *
 * When a direct write past the end of a file fails, the kernel rolls it back: it truncates the file
 * to the size that it has cached. That would cut off what other mounts have appended, and it is
 * never needed, as a write that fails has changed nothing. The request looks exactly like that of
 * ftruncate(), so only the caller's system call tells the two apart. */
#include <sys/syscall.h>

#include "base/memory.h"
#include "fuse/cache/open_file.h"
#include "fuse/requests/handlers.h"
#include "fuse/requests/privileges.h"
#include "fuse/upcall/caller.h"
#include "fuse/upcall/revalidate.h"

static const long writing_calls[] = {
    SYS_write,     SYS_writev,   SYS_pwrite64, SYS_pwritev,         SYS_pwritev2,
    SYS_io_submit, SYS_sendfile, SYS_splice,   SYS_copy_file_range,
};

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

static void on_changed(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        upcall_answer_attributes(upcall);
    }
}

static void submit(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        if (upcall->ends_walk) {
            upcall_check_path(upcall, upcall->vnode);
        } else {
            upcall_check_path_unless_open(upcall);
        }
        upcall_submit(upcall, &upcall->op, on_changed);
    }
}

static void change_with_privileges(struct upcall *upcall)
{
    privileges_drop(upcall, (upcall->op.flags & OP_DROP_SETID) != 0, submit);
}

static void on_size_raised(struct upcall *upcall, const struct op_result *result)
{
    struct vnode *vnode = vnode_find(upcall->mount, upcall->op.ino);
    if (vnode != NULL) {
        vnode_note_growth(vnode, upcall->op.length);
    }
    upcall_conclude(upcall, result);
}

/* The truncation is right if the file has that size already. Otherwise it is refused: the kernel
 * ignores that after a rollback, and a program that did mean it can try again. */
static void on_size_compared(struct upcall *upcall, const struct op_result *result)
{
    if (result->code != 0 || result->attributes.size == upcall->op.length) {
        on_changed(upcall, result);
        return;
    }
    /* The answer cannot wait for this: the kernel writes no page back while it truncates. */
    struct upcall *own = upcall_begin_own(upcall->mount, upcall->tree);
    own->op = (struct op){.ino = upcall->vnode->id, .length = result->attributes.size};
    revalidate_with(own, &result->attributes, on_size_raised);
    upcall_answer(upcall, EAGAIN);
}

static bool is_writing_call(long number)
{
    for (size_t i = 0; i < COUNT_OF(writing_calls); i++) {
        if (writing_calls[i] == number) {
            return true;
        }
    }
    return false;
}

/* The best guess for a caller that may not be inspected. */
static bool looks_like_rollback(const struct upcall *upcall)
{
    const struct open_file *file = mount_handle_of(&upcall->info);
    const struct vnode *vnode = upcall->vnode;
    return file->may_roll_back && upcall->op.length >= vnode->told.least_size &&
           upcall->op.length <= vnode->told.size;
}

static void on_call_known(struct upcall *upcall, const struct op_result *result)
{
    long number = result->code == 0 ? (long)result->number : -1;
    uint64_t ino = upcall->vnode->id;
    if (is_writing_call(number)) {
        upcall_submit(upcall, &(struct op){.type = OP_GETATTR, .ino = ino}, on_changed);
    } else if (number != SYS_ftruncate && looks_like_rollback(upcall)) {
        struct op touch = {.type = OP_SETATTR, .flags = OP_SET_MTIME_NOW, .ino = ino};
        upcall_submit(upcall, &touch, on_size_compared);
    } else {
        change_with_privileges(upcall);
    }
}

/* An open file gets no path check by default. But truncate() does follow a path, and must not empty
 * a file that another mount has just renamed, as in rotating a log. */
static void on_path_call_known(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == 0 && result->number == SYS_truncate) {
        upcall->ends_walk = true;
    }
    change_with_privileges(upcall);
}

/* The kernel sends a request that sets nothing before a write to a privileged file, which drops the
 * privileges by itself, and for chown(-1, -1), with which only the owner and root may drop them. */
static bool empty_request_drops_setid(const struct upcall *upcall)
{
    return upcall->caller.uid == 0 || upcall->caller.uid == upcall->vnode->attributes.uid;
}

void mount_setattr(fuse_req_t req, fuse_ino_t id, struct stat *values, int which,
                   struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin_change(req, id, NULL, info);
    if (upcall == NULL) {
        return;
    }
    uint32_t flags = flags_of(which);
    bool drops_setid =
        flags == 0 ? empty_request_drops_setid(upcall) : upcall->mount->request_drops_setid;
    upcall->op = (struct op){
        .type = OP_SETATTR,
        .flags = flags | (drops_setid ? OP_DROP_SETID : 0),
        .ino = id,
        .mode = values->st_mode,
        .uid = values->st_uid,
        .gid = values->st_gid,
        .length = (uint64_t)values->st_size,
        .atime = {values->st_atim.tv_sec, (uint32_t)values->st_atim.tv_nsec},
        .mtime = {values->st_mtim.tv_sec, (uint32_t)values->st_mtim.tv_nsec},
    };
    if (flags == OP_SET_SIZE && info != NULL) {
        caller_system_call(upcall, on_call_known);
    } else if ((flags & OP_SET_SIZE) != 0 && upcall->vnode->opens > 0) {
        caller_system_call(upcall, on_path_call_known);
    } else if (drops_setid || (flags & (OP_SET_SIZE | OP_SET_UID | OP_SET_GID)) != 0) {
        change_with_privileges(upcall);
    } else {
        submit(upcall, &(struct op_result){0});
    }
}
