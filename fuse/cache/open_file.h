/* An open regular file: one of the kernel's file descriptions. An open file of the present has a
 * hold on its inode, which keeps the inode alive if it is unlinked. */
#pragma once

#include "fuse/cache/vnode.h"

struct open_file {
    struct vnode *vnode;
    uint64_t serial; /* not 0, and never used again */
    bool readable;
    bool writable;
    bool closed;         /* a descriptor of it has been closed; others, or a mapping, may remain */
    bool direct;         /* it bypasses the kernel's page cache */
    bool may_roll_back;  /* the kernel may be undoing a direct write; see setattr.c */
    uint64_t generation; /* of the vnode, when it was opened */
    int error;           /* a write has failed, and no fsync of this file has said so yet */

    /* See reading.c. */
    struct window *windows; /* by offset */
    uint64_t next_offset;   /* where a sequential reader goes on */
    uint64_t streak;        /* how many bytes it has read in sequence */

    struct open_file *prev, *next;
};
