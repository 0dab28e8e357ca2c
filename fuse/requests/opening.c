/* An open is where close-to-open consistency is made. One round trip checks the names that led to
 * the file, takes a hold, tells whether the kernel's pages are still good, and brings the bytes of
 * a small file. If a name is stale, or the kernel has wrong ideas of the file's size or
 * permissions, the answer is ESTALE and the kernel starts again. */
#include "fuse/requests/opening.h"

#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/estale_retry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/history/past_access.h"
#include "fuse/requests/handlers.h"
#include "fuse/requests/locking.h"
#include "fuse/requests/names.h"
#include "fuse/requests/reading.h"
#include "fuse/requests/sqlite_wal.h"
#include "fuse/upcall/revalidate.h"

#define SMALL_FILE_MAX (64 * KIB)

/* Makes the file and fills in the upcall's `info`, for the answer. */
static struct open_file *attach(struct upcall *upcall, struct vnode *vnode,
                                const struct attributes *attributes)
{
    struct fuse_file_info *info = &upcall->info;
    struct open_file *file = NEW(struct open_file);
    file->vnode = vnode;
    file->serial = ++upcall->mount->order;
    file->readable = (info->flags & O_ACCMODE) != O_WRONLY;
    file->may_roll_back = (info->flags & O_DIRECT) != 0;
    file->writable = (info->flags & O_ACCMODE) != O_RDONLY;
    /* Through the page cache, the kernel would split an append at page boundaries. */
    file->direct = file->writable && (info->flags & O_APPEND) != 0;
    info->fh = (uintptr_t)file;
    info->direct_io = file->direct;
    info->noflush = !mount_tree_is_present(vnode->tree);
    info->keep_cache = vnode_validate_pages(upcall->mount, vnode, attributes);
    file->generation = vnode->generation;
    vnode->opens++;
    vnode->tree->opens++;
    DL_APPEND(upcall->mount->files, file);
    return file;
}

static void detach(struct mount *mount, struct open_file *file)
{
    reading_forget(mount, file);
    locking_release_file(mount, file);
    vnode_settle_pages(file->vnode, file->generation);
    file->vnode->opens--;
    if (file->vnode->opens == 0) {
        file->vnode->writes_through = false;
        file->vnode->written_back = false;
        file->vnode->changed_elsewhere = false;
        sqlite_wal_release(mount, file->vnode);
    }
    if (file->writable) {
        mount->changed_at = runtime_now(mount->runtime);
    }
    file->vnode->tree->opens--;
    if (mount_tree_is_present(file->vnode->tree)) {
        session_release(mount->session, file->vnode->id);
    }
    DL_DELETE(mount->files, file);
    free(file);
}

static bool kernel_is_misled(const struct upcall *upcall, const struct attributes *actual)
{
    const struct vnode *vnode = upcall->vnode;
    bool written_since = vnode->written.order > upcall->stamp.order;
    return (actual->size != vnode->told.size && !written_since) ||
           actual->mode != vnode->told.mode || actual->uid != vnode->told.uid ||
           actual->gid != vnode->told.gid;
}

static void answer_opened(struct upcall *upcall, const struct op_result *result)
{
    (void)result;
    fuse_reply_open(upcall->req, &upcall->info);
    upcall_end(upcall);
}

static void on_opened(struct upcall *upcall, const struct op_result *result)
{
    struct vnode *vnode = upcall->vnode;
    if (result->code == ERROR_DAMAGED && upcall->op.length > 0) {
        /* Open it without its bytes: a damaged file can be overwritten, and read in part. */
        upcall->op.length = 0;
        upcall_submit(upcall, &upcall->op, on_opened);
        return;
    }
    if (upcall_failed(upcall, result)) {
        return;
    }
    if (result->attributes.change != vnode->told.change) {
        invalidator_drop_attributes(upcall->mount, vnode);
        if (kernel_is_misled(upcall, &result->attributes) &&
            estale_retry_is_available(upcall->mount, upcall->caller.pid)) {
            session_release(upcall->mount->session, vnode->id);
            upcall_answer(upcall, ESTALE);
            return;
        }
    }
    struct open_file *file = attach(upcall, vnode, &result->attributes);
    if (result->data.size > 0 && vnode_is_fresh(upcall->mount, vnode)) {
        reading_keep_whole(upcall->mount, file, result->data);
    }
    if (mount_tree_is_present(vnode->tree) && vnode->told.size < vnode_size(vnode)) {
        revalidate_with(upcall, &result->attributes,
                        answer_opened); /* no retry will fetch the size */
    } else {
        answer_opened(upcall, result);
    }
}

static void on_access_checked(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        upcall_submit(upcall, &upcall->op, on_opened);
    }
}

void mount_open(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info)
{
    int access = info->flags & O_ACCMODE;
    struct upcall *upcall = access == O_RDONLY ? upcall_begin(req, id, NULL, info)
                                               : upcall_begin_change(req, id, NULL, info);
    if (upcall == NULL) {
        return;
    }
    struct vnode *vnode = upcall->vnode;
    bool cached = vnode->has_pages && vnode->pages_generation == vnode->generation;
    bool reads = access != O_WRONLY && (info->flags & (O_DIRECT | O_APPEND)) == 0;
    upcall->op = (struct op){
        .type = OP_OPEN,
        .flags = mount_tree_is_present(vnode->tree) ? OP_HOLD : 0,
        .ino = vnode_ino(vnode),
        .length = reads && !cached ? SMALL_FILE_MAX : 0,
    };
    upcall->ends_walk = true;
    upcall_check_path(upcall, vnode);
    past_access_check_open(upcall, on_access_checked);
}

static void answer_created(struct upcall *upcall, const struct attributes *attributes)
{
    struct mount *mount = upcall->mount;
    struct vnode *vnode = vnode_acquire(mount, upcall->tree, attributes, upcall->stamp);
    struct fuse_entry_param entry;
    dentry_tell(mount, upcall->vnode, slice_of_string(upcall->name), vnode, upcall->stamp, &entry);
    attach(upcall, vnode, attributes);
    fuse_reply_create(upcall->req, &entry, &upcall->info);
    upcall_end(upcall);
}

static void on_created(struct upcall *upcall, const struct op_result *result);

static void create(struct upcall *upcall)
{
    struct op op = {.type = OP_CREATE, .flags = OP_HOLD, .mode = upcall->op.mode};
    names_add(upcall, &op, on_created);
}

static void on_rival_emptied(struct upcall *upcall, const struct op_result *result)
{
    if (result->code != 0) {
        session_release(upcall->mount->session, upcall->op.ino);
    }
    if (!upcall_failed(upcall, result)) {
        answer_created(upcall, &result->attributes);
    }
}

static void on_rival_held(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ESTALE) {
        create(upcall);
    } else if (result->code == 0 && (upcall->info.flags & O_TRUNC) != 0) {
        struct op op = {.type = OP_SETATTR,
                        .flags = OP_SET_SIZE | OP_DROP_SETID | OP_DROP_CAPABILITY,
                        .ino = upcall->op.ino};
        upcall_submit(upcall, &op, on_rival_emptied);
    } else if (!upcall_failed(upcall, result)) {
        answer_created(upcall, &result->attributes);
    }
}

/* Checks the caller's permissions, which the kernel skips for a file that it believes to be new.
 * When in doubt it refuses. */
static bool may_open(const struct upcall *upcall, const struct attributes *file)
{
    const struct fuse_ctx *caller = &upcall->caller;
    int flags = upcall->info.flags;
    uint32_t wanted = ((flags & O_ACCMODE) != O_WRONLY ? S_IROTH : 0) |
                      ((flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC) != 0 ? S_IWOTH : 0);
    uint32_t granted = caller->uid == file->uid   ? file->mode >> 6
                       : caller->gid == file->gid ? file->mode >> 3
                                                  : file->mode & (file->mode >> 3);
    return S_ISREG(file->mode) && (file->mode & (S_ISUID | S_ISGID)) == 0 &&
           (caller->uid == 0 || (granted & wanted) == wanted);
}

static void on_rival_found(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ENOENT) {
        create(upcall);
    } else if (result->code == 0 && !may_open(upcall, &result->attributes)) {
        upcall_answer(upcall, ESTALE);
    } else if (!upcall_failed(upcall, result)) {
        upcall->op.ino = result->attributes.ino;
        struct op op = {.type = OP_OPEN, .flags = OP_HOLD, .ino = upcall->op.ino};
        upcall_submit(upcall, &op, on_rival_held);
    }
}

/* Without O_EXCL, opens the rival: a file that another mount has given the name since the kernel's
 * lookup. That is done here if possible, because the kernel would retry only once. */
static void on_created(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == EEXIST && (upcall->info.flags & O_EXCL) == 0) {
        struct op op = {
            .type = OP_LOOKUP,
            .ino = upcall->vnode->id,
            .name = slice_of_string(upcall->name),
        };
        upcall_submit(upcall, &op, on_rival_found);
    } else if (!upcall_failed(upcall, result)) {
        answer_created(upcall, &result->attributes);
    }
}

void mount_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
                  struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, parent, name, info);
    upcall->op.mode = S_IFREG | (mode & ALLPERMS);
    create(upcall);
}

void mount_release(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info)
{
    (void)id;
    detach(fuse_req_userdata(req), mount_handle_of(info));
    fuse_reply_err(req, 0);
}

void opening_free_all(struct mount *mount)
{
    struct open_file *file, *next;
    DL_FOREACH_SAFE(mount->files, file, next) {
        detach(mount, file);
    }
}
