/* The operations of a tree, and the steps that they share.
 *
 * An operation first gets and checks all that it needs, then calls work_begin(), and only then
 * changes anything. Nothing can fail after that, and no inode leaves the cache before it ends. */
#pragma once

#include "fs/tree/inode.h"

/* One operation under way. */
struct work {
    struct tree *tree;
    struct attempt *attempt;
    const struct op *op;
    struct error *err;
    struct timestamp now;
};

/* ERROR_MUST_WAIT if another session owns it. */
int work_get(struct work *work, uint64_t ino, struct inode **inode);
/* The same, with ENOTDIR. */
int work_get_directory(struct work *work, uint64_t ino, struct inode **inode);
/* The same, with EISDIR or EINVAL for all but a regular file. */
int work_get_file(struct work *work, uint64_t ino, struct inode **inode);
/* The child_value() of a name, or 0. Waits only if another session has changed that very name. */
int work_find(struct work *work, struct inode *directory, struct slice name, uint64_t *value);
int work_check_name(struct slice name);
int work_check_path(struct work *work);

/* The last check. `inodes` are all that the outcome depends on, with NULL for one that is absent,
 * and `growth` is the usage that will be added, or freed if it is negative. */
int work_begin(struct work *work, struct inode *const *inodes, size_t count, int64_t growth);
/* Call it for each inode that changes: sets its ctime, version and change. */
void work_touch(struct work *work, struct inode *inode);

int op_lookup(struct work *work);
int op_getattr(struct work *work);
int op_readlink(struct work *work);
int op_list(struct work *work);
int op_read(struct work *work);
int op_seek(struct work *work);
int op_open(struct work *work);

int op_create(struct work *work);
int op_link(struct work *work);
int op_remove(struct work *work);
int op_rename(struct work *work);

int op_setattr(struct work *work);
int op_write(struct work *work);
int op_punch(struct work *work);
int op_clone(struct work *work);

int op_getxattr(struct work *work);
int op_listxattr(struct work *work);
int op_setxattr(struct work *work);
int op_removexattr(struct work *work);
