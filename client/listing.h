/* Reads a directory's entries, a page at a time, and an inode's extended attributes. These block;
 * a failure's message is only the cause. */
#pragma once

#include "client/handle.h"

/* Set the first three fields, and `name` to start after it; leave the rest zero. */
struct listing {
    struct varve *handle;
    int64_t view;
    uint64_t ino;
    /* The entry. The name is a valid one, whatever the store holds. */
    char name[FS_NAME_MAX + 1];
    struct attributes attributes; /* `ino` is 0 past the end */

    struct reply page;
    struct cursor rest;
};

/* Moves to the next entry. */
int listing_next(struct listing *listing, struct error *err);
void listing_close(struct listing *listing);

int listing_visit_xattrs(struct varve *handle, int64_t view, uint64_t ino, varve_xattr_fn *visit,
                         void *arg, struct error *err);
