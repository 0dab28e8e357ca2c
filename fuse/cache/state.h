/* The state that all parts of a mount share. Only the loop's thread uses it. */
#pragma once

#define FUSE_USE_VERSION 35

#include <fuse_lowlevel.h>

#include "client/session/session.h"
#include "client/varve.h"
#include "fuse/host/settings.h"

/* The oldest that cached names and attributes may be, counted from when they were asked for. */
#define MOUNT_CACHE_NANOS NANOS_PER_SECOND
/* A wait for the leader that lasts this long, more than a failover, suggests that there is none. */
#define MOUNT_PATIENCE_MS 2500

/* When a request was given to the session. Its answer reflects every change of a lower `order`. */
struct stamp {
    uint64_t order;
    int64_t time;
};

struct mount {
    struct mount_settings settings;
    struct runtime *runtime;
    struct session *session;
    struct fuse_session *fuse;
    struct device *device;
    uint64_t device_number;
    bool stopping;
    uint64_t order; /* of the last stamp */
    int64_t
        changed_at; /* when a program last changed anything, or closed a file that it could write */

    /* See kernel_flags.h. */
    uint64_t greeting_id;
    uint64_t added_flags;
    bool request_drops_setid; /* the request that is being dispatched */

    struct upcall *upcalls;
    size_t unanswered; /* upcalls that the kernel waits for */
    struct timer *interrupt_timer;

    struct vnode *vnodes;     /* by id */
    uint64_t doubted_order;   /* attributes that are older than this are not trusted */
    uint64_t forgotten_order; /* the last change to any vnode that has been forgotten */

    struct dentry *dentries; /* by parent and name, oldest first */
    struct dentry *fading;   /* soonest first */
    struct estale_retry *retries;

    struct open_file *files;
    struct listing *listings;
    struct positions *positions;        /* by the directory's id */
    struct positions *closed_positions; /* oldest first */
    size_t position_bytes;
    struct window *windows; /* oldest first */
    size_t window_bytes;

    struct mount_tree *base; /* the tree that was mounted */
    struct tree_table *trees;
    /* The list of snapshots, as it was last seen. */
    struct {
        uint64_t digest;
        int64_t changed; /* by the wall clock, when it was first seen so; 0 if never */
        int64_t seen;
    } snapshots;
    struct invalidator *invalidator;
    bool missed_notices; /* an open file may have changed without the kernel being told */
    bool sizes_in_doubt; /* some vnode has `size_in_doubt` */
    size_t overdue_probes;
    struct op_statfs space;   /* as last known; `size` is 0 until then */
    struct worker *walker;    /* walks the paths of directories that have moved */
    struct worker *inspector; /* reads /proc */
};

static inline struct stamp mount_stamp(struct mount *mount)
{
    return (struct stamp){++mount->order, runtime_now(mount->runtime)};
}

/* What an open or an opendir put in the kernel's file handle. */
static inline void *mount_handle_of(const struct fuse_file_info *info)
{
    return (void *)(uintptr_t)info->fh;
}
