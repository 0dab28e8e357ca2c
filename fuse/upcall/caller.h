/* What FUSE does not tell about the program behind a request, but /proc does. */
#pragma once

#include "fuse/upcall/upcall.h"

enum membership {
    MEMBERSHIP_UNKNOWN,
    MEMBER,
    NO_MEMBER,
};

/* Whether the caller of the upcall, which is a request of the kernel, is in the group. */
enum membership caller_membership(const struct upcall *upcall, gid_t group);
/* The process that the caller's thread belongs to; the thread itself if that is unknown. */
pid_t caller_process(const struct upcall *upcall);

/* A question about a thread that is looking `name` up. It is asked on a worker, as the thread's
 * memory may be a mapping of this very mount. */
typedef bool caller_question_fn(pid_t thread, const char *name);
/* Asks about the upcall's caller and name, and gives `step` the answer as `number`. */
void caller_inspect(struct upcall *upcall, caller_question_fn *question, upcall_step_fn *step);

/* What the system call of a thread wants with a name that it is looking up. */
enum name_use {
    NAME_USE_UNKNOWN, /* the thread may not be inspected */
    NAME_PASSED,      /* the name does not end the path, or the call is not one of those known */
    NAME_EXAMINED,    /* it ends an absolute path, or one from the working directory */
    NAME_EXAMINED_AT, /* it ends a path from a descriptor */
    NAME_MADE,
};

/* The rest are for questions. */
enum name_use caller_use_of(pid_t thread, const char *name);
/* Whether the use is NAME_MADE. */
caller_question_fn caller_is_making;
/* Reads the thread's `file` in /proc from `offset`, and puts a NUL after it. Returns the count of
 * bytes read, which is 0 after a failure. */
size_t caller_read(pid_t thread, const char *file, off_t offset, char *text, size_t size);
/* The number after `field`, such as "PPid", in the thread's status; or 0. */
pid_t caller_read_id(pid_t thread, const char *field);
/* Gives `step` the system call that the upcall's thread is in as its `number`, or EPERM if the
 * thread may not be inspected. */
void caller_system_call(struct upcall *upcall, upcall_step_fn *step);
