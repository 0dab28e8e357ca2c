#include "fuse/upcall/upcall.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/estale_retry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/upcall/moves.h"

#define INTERRUPT_POLL_MS 100

struct upcall *upcall_begin_own(struct mount *mount, struct mount_tree *tree)
{
    struct upcall *upcall = NEW(struct upcall);
    upcall->mount = mount;
    upcall->tree = tree;
    upcall->began = runtime_now(mount->runtime);
    tree->references++;
    DL_APPEND(mount->upcalls, upcall);
    return upcall;
}

/* Only notes the signal. libfuse holds the request's lock here, so it cannot be answered yet. */
static void on_signal(fuse_req_t req, void *arg)
{
    (void)req;
    struct upcall *upcall = arg;
    upcall->signalled = true;
    timer_start(upcall->mount->interrupt_timer, 0);
}

struct upcall *upcall_begin(fuse_req_t req, fuse_ino_t id, const char *name,
                            const struct fuse_file_info *info)
{
    struct mount *mount = fuse_req_userdata(req);
    struct vnode *vnode = vnode_find(mount, id);
    assert(vnode != NULL);
    struct upcall *upcall = upcall_begin_own(mount, vnode->tree);
    upcall->req = req;
    mount->unanswered++;
    upcall->vnode = vnode;
    upcall->caller = *fuse_req_ctx(req);
    upcall->name = name != NULL ? memory_string(name) : NULL;
    if (info != NULL) {
        upcall->info = *info;
    }
    vnode->tree->used = upcall->began;
    fuse_req_interrupt_func(req, on_signal, upcall);
    return upcall;
}

struct upcall *upcall_begin_change(fuse_req_t req, fuse_ino_t id, const char *name,
                                   const struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, name, info);
    if (!mount_tree_is_present(upcall->tree)) {
        upcall_answer(upcall, EROFS);
        return NULL;
    }
    return upcall;
}

void upcall_end(struct upcall *upcall)
{
    if (upcall->ends_walk) {
        estale_retry_end(upcall->mount, upcall->caller.pid);
    }
    upcall->tree->references--;
    upcall->mount->unanswered -= upcall->req != NULL;
    DL_DELETE(upcall->mount->upcalls, upcall);
    buffer_free(&upcall->path_check);
    buffer_free(&upcall->data);
    free(upcall->name);
    free(upcall->other_name);
    free(upcall);
}

/* Whether the code must become EIO: programs do not know Varve's own codes, and the kernel takes
 * ENOSYS to mean "never ask again". */
static bool is_foreign(int code)
{
    return code == ERROR_DAMAGED || code == ERROR_MALFORMED || code == ERROR_FORMAT ||
           code == ERROR_NOT_LEADER || code == ENOSYS || code < 0 || code > EHWPOISON;
}

void upcall_answer(struct upcall *upcall, int code)
{
    if (upcall->req != NULL) {
        if (code == ESTALE && mount_tree_is_present(upcall->tree)) {
            upcall->ends_walk = false;
            estale_retry_begin(upcall->mount, upcall->caller.pid, upcall->vnode);
        }
        /* The kernel restarts a lock's wait after EINTR. With no signal to restart it for, the
         * program would get the kernel's private code. */
        if (code == EINTR && upcall->mount->stopping) {
            code = ENOTCONN;
        }
        fuse_reply_err(upcall->req, is_foreign(code) ? EIO : code);
    }
    upcall_end(upcall);
}

static void log_failure(const struct upcall *upcall, const struct op_result *result)
{
    int code = result->code;
    bool serious = is_foreign(code) || code == EIO || code == ETIMEDOUT || code == ERROR_WRONG_KEY;
    if (serious && upcall->vnode != NULL) {
        struct slice cause = result->text.size > 0 ? result->text : slice_of_string(strerror(code));
        char *path = dentry_path(upcall->mount, upcall->vnode);
        log_error("%s%s: %.*s", upcall->mount->settings.directory, path, SLICE_ARGS(cause));
        free(path);
    }
}

bool upcall_failed(struct upcall *upcall, const struct op_result *result)
{
    if (result->code != 0) {
        log_failure(upcall, result);
        upcall_answer(upcall, result->code);
    }
    return result->code != 0;
}

void upcall_conclude(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        upcall_answer(upcall, 0);
    }
}

void upcall_answer_attributes(struct upcall *upcall)
{
    struct stat status;
    double seconds = vnode_tell(upcall->mount, upcall->vnode, &status);
    fuse_reply_attr(upcall->req, &status, seconds);
    upcall_end(upcall);
}

void upcall_answer_entry(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    struct mount *mount = upcall->mount;
    struct vnode *vnode = vnode_acquire(mount, upcall->tree, &result->attributes, upcall->stamp);
    if (upcall->in_retry) {
        estale_retry_reach(mount, vnode);
    }
    struct slice name = slice_of_string(upcall->name);
    struct vnode *displaced = dentry_find(mount, upcall->vnode, name);
    if (displaced != NULL && displaced != vnode) {
        moves_check(mount, displaced);
    }
    struct fuse_entry_param entry;
    dentry_tell(mount, upcall->vnode, name, vnode, upcall->stamp, &entry);
    fuse_reply_entry(upcall->req, &entry);
    upcall_end(upcall);
}

void upcall_check_path(struct upcall *upcall, struct vnode *vnode)
{
    if (vnode != NULL && mount_tree_is_present(vnode->tree) &&
        !estale_retry_covers(upcall->mount, upcall->caller.pid, vnode)) {
        dentry_put_path_check(&upcall->path_check, upcall->mount, vnode);
    }
}

void upcall_check_path_unless_open(struct upcall *upcall)
{
    if (upcall->vnode->opens == 0) {
        upcall->ends_walk = true;
        upcall_check_path(upcall, upcall->vnode);
    }
}

/* The vnode of an inode in the upcall's tree, or NULL. A history directory's operations name
 * inodes of other trees, so they have none. */
static struct vnode *vnode_of(const struct upcall *upcall, uint64_t ino)
{
    if (mount_tree_is_history_dir(upcall->tree)) {
        return NULL;
    }
    return vnode_find(upcall->mount, mount_tree_id(upcall->tree, ino));
}

static void on_done(void *arg, const struct op_result *result)
{
    struct upcall *upcall = arg;
    upcall->pending = NULL;
    struct vnode *vnode = result->code == 0 ? vnode_of(upcall, result->attributes.ino) : NULL;
    if (vnode != NULL) {
        vnode_learn(vnode, &result->attributes, upcall->stamp);
    }
    struct vnode *stale = result->code == ESTALE ? vnode_of(upcall, result->number) : NULL;
    if (stale != NULL) {
        dentry_fade_all(upcall->mount, stale);
        moves_check(upcall->mount, stale);
    }
    upcall->step(upcall, result);
}

static void start_waiting(struct upcall *upcall, struct session_request *pending,
                          upcall_step_fn *step)
{
    upcall->pending = pending;
    upcall->step = step;
    if (upcall->signalled || upcall->mount->stopping) {
        timer_start(upcall->mount->interrupt_timer, 0);
    }
}

static void note_change(struct upcall *upcall, uint64_t ino)
{
    struct vnode *vnode = vnode_of(upcall, ino);
    if (vnode != NULL) {
        vnode_mark_stale(upcall->mount, vnode);
    }
}

void upcall_submit(struct upcall *upcall, const struct op *op, upcall_step_fn *step)
{
    struct op sent = *op;
    sent.path_check = buffer_slice(&upcall->path_check);
    if (op_is_read(op->type) && op->view == 0) {
        sent.view = upcall->tree->view;
    }
    if (op_is_change(op->type) && op->type != OP_WRITE) {
        upcall->mount->changed_at = upcall->began;
        note_change(upcall, op->ino);
    }
    if (op->type == OP_LINK || op->type == OP_RENAME) {
        note_change(upcall, op->ino2);
    }
    log_debug("operation %d on inode %" PRIu64, (int)op->type, op->ino);
    upcall->stamp = mount_stamp(upcall->mount);
    start_waiting(upcall, session_submit(upcall->mount->session, &sent, on_done, upcall), step);
    upcall->path_check.size = 0;
}

void upcall_flush(struct upcall *upcall, upcall_step_fn *step)
{
    /* A flush gives the attributes as of the last write, so it takes that write's stamp. */
    upcall->stamp = upcall->vnode->written;
    struct session *session = upcall->mount->session;
    start_waiting(upcall, session_flush(session, vnode_ino(upcall->vnode), on_done, upcall), step);
}

void upcall_await_room(struct upcall *upcall, upcall_step_fn *step)
{
    start_waiting(upcall, session_await_room(upcall->mount->session, on_done, upcall), step);
}

static void on_pages_dropped(void *arg)
{
    struct upcall *upcall = arg;
    upcall->step(upcall, &(struct op_result){0});
}

void upcall_drop_pages(struct upcall *upcall, uint64_t offset, upcall_step_fn *step)
{
    upcall->step = step;
    invalidator_drop_pages(upcall->mount, upcall->vnode, offset, on_pages_dropped, upcall);
}

void upcall_park(struct upcall *upcall, struct upcall **queue, upcall_step_fn *step)
{
    upcall->queue = queue;
    DL_APPEND2(*queue, upcall, queue_prev, queue_next);
    start_waiting(upcall, NULL, step);
}

static void unpark(struct upcall **queue, struct upcall *upcall, const struct op_result *result)
{
    DL_DELETE2(*queue, upcall, queue_prev, queue_next);
    upcall->queue = NULL;
    upcall->step(upcall, result);
}

void upcall_wake(struct upcall **queue, int code)
{
    upcall_wake_with(queue, &(struct op_result){.code = code});
}

void upcall_wake_with(struct upcall **queue, const struct op_result *result)
{
    /* A step may park again, or free the queue's owner. */
    struct upcall *woken = *queue;
    *queue = NULL;
    while (woken != NULL) {
        unpark(&woken, woken, result);
    }
}

/* Ends a signalled wait with EINTR, but only once it has outlasted a failover. The kernel reports
 * every signal, even a child's exit or a timer, and programs do not expect EINTR from a file. */
static void interrupt_parked(struct upcall *upcall)
{
    struct mount *mount = upcall->mount;
    int64_t waited = runtime_now(mount->runtime) - upcall->began;
    if (mount->stopping || waited > MOUNT_PATIENCE_MS * NANOS_PER_MS) {
        unpark(upcall->queue, upcall, &(struct op_result){.code = EINTR});
    } else {
        timer_start(mount->interrupt_timer, INTERRUPT_POLL_MS);
    }
}

void upcall_interrupt_due(void *arg)
{
    struct mount *mount = arg;
    struct upcall *upcall, *next;
    DL_FOREACH_SAFE(mount->upcalls, upcall, next) {
        if (!upcall->signalled && !mount->stopping) {
            continue;
        }
        if (upcall->queue != NULL) {
            interrupt_parked(upcall);
        } else if (upcall->pending != NULL) {
            session_interrupt(mount->session, upcall->pending);
        }
    }
}

bool upcall_thread_is_waiting(const struct mount *mount, pid_t thread)
{
    const struct upcall *upcall;
    DL_FOREACH(mount->upcalls, upcall) {
        if (upcall->req != NULL && upcall->caller.pid == thread) {
            return true;
        }
    }
    return false;
}
