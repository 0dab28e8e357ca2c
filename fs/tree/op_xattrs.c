/* The operations on extended attributes. */
#include <string.h>

#include "fs/tree/work.h"

/* As the kernel limits listxattr(). */
#define NAMES_MAX 65536

/* Gets the inode, and the attribute or NULL. */
static int find(struct work *work, struct inode **inode, const struct dnode_xattr **xattr)
{
    struct slice name = work->op->name;
    if (name.size == 0 || name.size > FS_XATTR_NAME_MAX) {
        return ERANGE;
    }
    if (memchr(name.data, '\0', name.size) != NULL) {
        return EINVAL;
    }
    int code = work_get(work, work->op->ino, inode);
    if (code == 0) {
        *xattr = dnode_find_xattr(&(*inode)->dnode, name);
    }
    return code;
}

static int64_t size_of(const struct dnode_xattr *xattr)
{
    return xattr != NULL ? (int64_t)(strlen(xattr->name) + xattr->value->size) : 0;
}

int op_getxattr(struct work *work)
{
    struct inode *inode = NULL;
    const struct dnode_xattr *xattr = NULL;
    int code = find(work, &inode, &xattr);
    if (code != 0 || xattr == NULL) {
        return code != 0 ? code : ENODATA;
    }
    buffer_append(&work->attempt->data, xattr->value->data, xattr->value->size);
    return 0;
}

int op_listxattr(struct work *work)
{
    struct inode *inode = NULL;
    int code = work_get(work, work->op->ino, &inode);
    for (size_t i = 0; code == 0 && i < inode->dnode.xattr_count; i++) {
        const char *name = inode->dnode.xattrs[i].name;
        buffer_append(&work->attempt->data, name, strlen(name) + 1);
    }
    return code;
}

static int check_set(const struct op *op, const struct dnode *dnode, const struct dnode_xattr *old,
                     int64_t growth)
{
    if (op->data.size > FS_XATTR_VALUE_MAX) {
        return E2BIG;
    }
    if ((op->flags & (old != NULL ? OP_NO_REPLACE : OP_MUST_EXIST)) != 0) {
        return old != NULL ? EEXIST : ENODATA;
    }
    int64_t total = growth;
    size_t names = old != NULL ? 0 : op->name.size + 1;
    for (size_t i = 0; i < dnode->xattr_count; i++) {
        total += size_of(&dnode->xattrs[i]);
        names += strlen(dnode->xattrs[i].name) + 1;
    }
    return total > FS_XATTR_TOTAL_MAX || names > NAMES_MAX ? ENOSPC : 0;
}

int op_setxattr(struct work *work)
{
    const struct op *op = work->op;
    struct inode *inode = NULL;
    const struct dnode_xattr *old = NULL;
    int code = find(work, &inode, &old);
    int64_t growth = (int64_t)(op->name.size + op->data.size) - size_of(old);
    if (code == 0) {
        code = check_set(op, &inode->dnode, old, growth);
    }
    if (code == 0) {
        code = work_begin(work, &inode, 1, growth);
    }
    if (code != 0) {
        return code;
    }
    work_touch(work, inode);
    dnode_set_xattr(&inode->dnode, op->name, op->data);
    work->tree->current.bytes += op->name.size + op->data.size;
    work->attempt->attributes = inode->dnode.attributes;
    return 0;
}

int op_removexattr(struct work *work)
{
    struct inode *inode = NULL;
    const struct dnode_xattr *old = NULL;
    int code = find(work, &inode, &old);
    if (code == 0) {
        code = old != NULL ? work_begin(work, &inode, 1, -size_of(old)) : ENODATA;
    }
    if (code != 0) {
        return code;
    }
    work_touch(work, inode);
    dnode_remove_xattr(&inode->dnode, work->op->name);
    work->attempt->attributes = inode->dnode.attributes;
    return 0;
}
