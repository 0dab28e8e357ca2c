#include "fuse/requests/locking.h"

#include <stdlib.h>
#include <sys/file.h>
#include <utlist.h>

#include "base/memory.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/requests/handlers.h"
#include "fuse/requests/sqlite_wal.h"
#include "fuse/upcall/revalidate.h"

/* An owner that may hold locks on a vnode. The mount must drop a process's locks at each close, and
 * this list spares the round trip for the many closes that have none. */
struct lock_owner {
    uint64_t owner;
    const struct open_file *file; /* that they were taken through */
    uint32_t kind;                /* OP_FLOCK or 0 */
    struct lock_owner *next;
};

static void remember(const struct upcall *upcall)
{
    const struct open_file *file = mount_handle_of(&upcall->info);
    struct lock_owner wanted = {upcall->op.owner, file, upcall->op.flags & OP_FLOCK, NULL};
    const struct lock_owner *known;
    LL_FOREACH(upcall->vnode->lock_owners, known) {
        if (known->owner == wanted.owner && known->file == file && known->kind == wanted.kind) {
            return;
        }
    }
    struct lock_owner *added = memory_copy(&wanted, sizeof wanted);
    LL_PREPEND(upcall->vnode->lock_owners, added);
}

/* Returns whether the owner was known. */
static bool forget(struct vnode *vnode, uint64_t owner, uint32_t kind)
{
    bool found = false;
    for (struct lock_owner **link = &vnode->lock_owners; *link != NULL;) {
        struct lock_owner *known = *link;
        if (known->owner == owner && known->kind == kind) {
            *link = known->next;
            free(known);
            found = true;
        } else {
            link = &known->next;
        }
    }
    return found;
}

static void unlock_all(struct upcall *upcall, const struct vnode *vnode, uint64_t owner,
                       uint32_t kind, upcall_step_fn *step)
{
    struct op op = {.type = OP_LOCK, .flags = kind, .ino = vnode->id, .owner = owner};
    upcall_submit(upcall, &op, step);
}

void locking_release_owner(struct upcall *upcall, upcall_step_fn *step)
{
    if (forget(upcall->vnode, upcall->info.lock_owner, 0)) {
        unlock_all(upcall, upcall->vnode, upcall->info.lock_owner, 0, step);
    } else {
        step(upcall, &(struct op_result){0});
    }
}

static bool is_known(const struct vnode *vnode, uint64_t owner, uint32_t kind)
{
    const struct lock_owner *known = vnode->lock_owners;
    while (known != NULL && (known->owner != owner || known->kind != kind)) {
        known = known->next;
    }
    return known != NULL;
}

/* The kernel names an owner by an address, which it can reuse before the release arrives. So an
 * owner that has also locked through another file keeps its locks until that one is released. */
void locking_release_file(struct mount *mount, const struct open_file *file)
{
    struct vnode *vnode = file->vnode;
    for (struct lock_owner **link = &vnode->lock_owners; *link != NULL;) {
        struct lock_owner *known = *link;
        if (known->file != file) {
            link = &known->next;
            continue;
        }
        *link = known->next;
        /* The end of the session drops every lock. */
        if (!mount->stopping && !is_known(vnode, known->owner, known->kind)) {
            unlock_all(upcall_begin_own(mount, vnode->tree), vnode, known->owner, known->kind,
                       upcall_conclude);
        }
        free(known);
    }
}

/* The new holder must see all that the last one wrote. */
static void on_locked(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    remember(upcall); /* again, as another thread may have closed the file meanwhile */
    revalidate_with(upcall, &result->attributes, upcall_conclude);
}

static void on_unlocked(struct upcall *upcall, const struct op_result *result)
{
    if (result->code != 0) {
        remember(upcall);
    }
    upcall_conclude(upcall, result);
}

static void take_lock(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        remember(upcall);
        upcall_submit(upcall, &upcall->op, on_locked);
    }
}

/* Earlier writes reach the leader first, so releasing a lock publishes them. */
static void set_lock(struct upcall *upcall, bool wait)
{
    struct op *op = &upcall->op;
    if (!mount_tree_is_present(upcall->tree)) {
        upcall_answer(upcall, 0); /* nobody can write to the past */
    } else if (op->mode == LOCK_MODE_NONE) {
        if (op->offset == 0 && op->length == 0) {
            forget(upcall->vnode, op->owner, op->flags & OP_FLOCK);
        }
        upcall_submit(upcall, op, on_unlocked);
    } else {
        op->flags |= wait ? OP_WAIT : 0;
        if (sqlite_wal_is_joining(upcall)) {
            sqlite_wal_claim(upcall, take_lock);
        } else {
            take_lock(upcall, &(struct op_result){0});
        }
    }
}

static struct upcall *begin_range(fuse_req_t req, fuse_ino_t id, const struct fuse_file_info *info,
                                  const struct flock *lock, enum op_type type)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    upcall->op = (struct op){
        .type = type,
        .ino = id,
        .owner = info->lock_owner,
        .pid = (uint32_t)lock->l_pid,
        .offset = (uint64_t)lock->l_start,
        .length = (uint64_t)lock->l_len,
        .mode = lock->l_type == F_WRLCK   ? LOCK_MODE_EXCLUSIVE
                : lock->l_type == F_RDLCK ? LOCK_MODE_SHARED
                                          : LOCK_MODE_NONE,
    };
    return upcall;
}

void mount_setlk(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info, struct flock *lock,
                 int wait)
{
    set_lock(begin_range(req, id, info, lock, OP_LOCK), wait != 0);
}

void mount_flock(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info, int operation)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    const struct open_file *file = mount_handle_of(info);
    upcall->op = (struct op){
        .type = OP_LOCK,
        .flags = OP_FLOCK,
        .ino = id,
        .owner = file->serial, /* unlike the kernel's number, it is never reused */
        .pid = (uint32_t)upcall->caller.pid,
        .mode = (operation & LOCK_EX) != 0   ? LOCK_MODE_EXCLUSIVE
                : (operation & LOCK_SH) != 0 ? LOCK_MODE_SHARED
                                             : LOCK_MODE_NONE,
    };
    set_lock(upcall, (operation & LOCK_NB) == 0);
}

static void on_tested(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    struct flock answer = {.l_type = F_UNLCK};
    if (result->data.size > 0) {
        struct cursor cursor = cursor_of(result->data);
        struct op_lock lock = op_read_lock(&cursor);
        answer.l_type = lock.mode == LOCK_MODE_EXCLUSIVE ? F_WRLCK : F_RDLCK;
        answer.l_start = (off_t)lock.start;
        answer.l_len = lock.end >= INT64_MAX ? 0 : (off_t)(lock.end - lock.start + 1);
        answer.l_pid = (pid_t)lock.pid;
    }
    fuse_reply_lock(upcall->req, &answer);
    upcall_end(upcall);
}

void mount_getlk(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info, struct flock *lock)
{
    struct upcall *upcall = begin_range(req, id, info, lock, OP_TEST_LOCK);
    if (mount_tree_is_present(upcall->tree)) {
        upcall_submit(upcall, &upcall->op, on_tested);
    } else {
        on_tested(upcall, &(struct op_result){0});
    }
}
