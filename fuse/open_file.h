/* An open regular file: one of the kernel's file descriptions. In the present it holds its inode.
 */
#pragma once

#include "fuse/upcall.h"

struct open_file {
    struct vnode *vnode;
    bool writable;
    bool direct;         /* it bypasses the kernel's page cache */
    uint64_t generation; /* of the vnode, when it was opened */
    int error;           /* a write has failed, and no fsync of this file has said so yet */

    /* See reading.c. */
    struct window *windows; /* by offset */
    uint64_t next_offset;   /* where a sequential reader goes on */
    uint64_t streak;        /* how many bytes it has read in sequence */

    struct open_file *prev, *next;
};

/* Frees those that the kernel never released. */
void open_file_free_all(struct mount *mount);
