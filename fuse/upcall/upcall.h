/* An upcall: one request of the kernel, from its arrival to its answer, as a chain of steps that
 * each wait for the session. Work that the mount starts by itself is an upcall with no request. */
#pragma once

#include "fuse/cache/state.h"

struct upcall;

/* Ends the upcall, or makes it wait again. The result is valid only during the call. */
typedef void upcall_step_fn(struct upcall *upcall, const struct op_result *result);

struct upcall {
    struct mount *mount;
    fuse_req_t req;          /* NULL if the kernel did not ask */
    struct vnode *vnode;     /* the request's, which the kernel keeps until the answer */
    struct mount_tree *tree; /* of the inodes that operations name */
    struct fuse_ctx caller;
    int64_t began;
    struct stamp stamp; /* of the last operation */
    struct buffer path_check;
    bool ends_walk; /* it ends the caller's retry, if any; see estale_retry.h */
    bool in_retry;  /* it is a lookup within a retry */
    bool signalled; /* the caller has had a signal */

    /* The request's arguments, for the steps. The upcall owns the names and the data. */
    struct fuse_file_info info;
    struct op op;
    struct vnode *other;
    char *name;
    char *other_name;
    struct buffer data;
    size_t size;
    uint64_t offset;
    void *context;

    upcall_step_fn *step;
    upcall_step_fn *resume;      /* the step to go on with after a helper's own steps */
    upcall_step_fn *revalidated; /* the same for revalidate.h, which such helpers use */
    struct session_request *pending;
    struct upcall **queue; /* the queue that it is parked in, or NULL */
    struct upcall *prev, *next;
    struct upcall *queue_prev, *queue_next;
};

/* `name` and `info` may be NULL. */
struct upcall *upcall_begin(fuse_req_t req, fuse_ino_t id, const char *name,
                            const struct fuse_file_info *info);
/* The same for a change: NULL, after answering EROFS, unless the vnode is of the present. */
struct upcall *upcall_begin_change(fuse_req_t req, fuse_ino_t id, const char *name,
                                   const struct fuse_file_info *info);
/* Begins work that the kernel did not ask for. The tree is kept until it ends. */
struct upcall *upcall_begin_own(struct mount *mount, struct mount_tree *tree);

/* Frees an upcall whose request has been answered. */
void upcall_end(struct upcall *upcall);
/* Answers with 0 or an errno value, and ends. */
void upcall_answer(struct upcall *upcall, int code);
/* Answers with the cached attributes of the upcall's vnode, and ends. */
void upcall_answer_attributes(struct upcall *upcall);
/* If the result is a failure, answers with it and returns true. */
bool upcall_failed(struct upcall *upcall, const struct op_result *result);
/* A last step: answers with the result's code. */
upcall_step_fn upcall_conclude;
/* A last step: answers with the entry that the result describes, under the upcall's name. */
upcall_step_fn upcall_answer_entry;

/* Adds the cached paths to `vnode`, which may be NULL, to the upcall's path check. */
void upcall_check_path(struct upcall *upcall, struct vnode *vnode);
/* The same for a change to the upcall's own vnode, unless that is open. The request may then come
 * from fchmod() or its kin, which follow no path and which the kernel does not retry. */
void upcall_check_path_unless_open(struct upcall *upcall);

/* Runs `op` in the upcall's tree, and uses up the upcall's path check. The vnodes that it changes,
 * and those that its result describes, are kept up to date. */
void upcall_submit(struct upcall *upcall, const struct op *op, upcall_step_fn *step);
/* session_flush() of the upcall's vnode, and session_await_room(). */
void upcall_flush(struct upcall *upcall, upcall_step_fn *step);
void upcall_await_room(struct upcall *upcall, upcall_step_fn *step);
/* invalidator_drop_pages() of the upcall's vnode. The request must have no page locked. */
void upcall_drop_pages(struct upcall *upcall, uint64_t offset, upcall_step_fn *step);

/* Waits in `queue` until upcall_wake(). If it is interrupted first, `step` gets EINTR. */
void upcall_park(struct upcall *upcall, struct upcall **queue, upcall_step_fn *step);
/* Runs the step of everything that is in the queue now, with `code`. */
void upcall_wake(struct upcall **queue, int code);
void upcall_wake_with(struct upcall **queue, const struct op_result *result);

/* The mount's interrupt timer: ends the waits that a signal, or the mount's end, cuts short. */
void upcall_interrupt_due(void *mount);
/* Whether the thread has a request that is not answered yet. */
bool upcall_thread_is_waiting(const struct mount *mount, pid_t thread);
