/* The operations that only read a tree. */
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/tree/work.h"

/* Each entry may cost a read from the store, and the loop must not stall. */
#define LIST_MAX_ENTRIES 1024

int op_lookup(struct work *work)
{
    struct inode *directory = NULL;
    struct inode *child = NULL;
    uint64_t value = 0;
    int code = work_check_name(work->op->name);
    if (code == 0) {
        code = inode_load(work->tree, work->op->ino, &directory, work->err);
    }
    if (code == 0) {
        code = S_ISDIR(directory->dnode.attributes.mode)
                   ? work_find(work, directory, work->op->name, &value)
                   : ENOTDIR;
    }
    if (code == ESTALE || (code == 0 && value == 0)) {
        int stale = work_check_path(work);
        return stale != 0 ? stale : code != 0 ? code : ENOENT;
    }
    if (code == 0) {
        code = work_get(work, child_ino(value), &child);
    }
    if (code == 0) {
        work->attempt->attributes = child->dnode.attributes;
    }
    return code;
}

int op_getattr(struct work *work)
{
    struct inode *inode = NULL;
    int code = work_get(work, work->op->ino, &inode);
    if (code == 0) {
        const struct dnode *dnode = &inode->dnode;
        work->attempt->attributes = dnode->attributes;
        work->attempt->number = dnode->link_count > 0 ? dnode->links[0].parent : inode->ino;
    }
    return code;
}

int op_readlink(struct work *work)
{
    struct inode *inode = NULL;
    int code = work_get(work, work->op->ino, &inode);
    if (code != 0) {
        return code;
    }
    if (inode->dnode.target == NULL) {
        return EINVAL;
    }
    struct slice target = slice_of_string(inode->dnode.target);
    buffer_append(&work->attempt->data, target.data, target.size);
    return 0;
}

struct listing {
    struct work *work;
    uint64_t room;
    bool complete;
    int code;
};

static bool list_child(void *arg, struct slice name, uint64_t value)
{
    struct listing *listing = arg;
    struct attempt *attempt = listing->work->attempt;
    if (listing->room == 0) {
        listing->complete = false;
        return false;
    }
    struct inode *child = NULL;
    struct op_entry entry = {name, {.ino = child_ino(value), .mode = child_type(value)}};
    int code = work_get(listing->work, child_ino(value), &child);
    if (code == 0) {
        entry.attributes = child->dnode.attributes;
    } else if (code != ERROR_DAMAGED || !attempt->repaired) {
        listing->code = code;
        return false;
    }
    op_put_entry(&attempt->data, &entry);
    listing->room--;
    return true;
}

int op_list(struct work *work)
{
    const struct op *op = work->op;
    struct inode *directory = NULL;
    int code = work_get_directory(work, op->ino, &directory);
    if (code != 0) {
        return code;
    }
    uint64_t most = op->length != 0 ? MIN(op->length, LIST_MAX_ENTRIES) : LIST_MAX_ENTRIES;
    struct listing listing = {work, most, true, 0};
    code = entries_list(&directory->entries, work->tree->volume, directory->dnode.map, op->name,
                        list_child, &listing, work->err);
    work->attempt->attributes = directory->dnode.attributes;
    work->attempt->number = listing.complete;
    return code != 0 ? code : listing.code;
}

int op_read(struct work *work)
{
    const struct op *op = work->op;
    struct inode *file = NULL;
    int code = op->length > OP_DATA_MAX ? EINVAL : work_get_file(work, op->ino, &file);
    if (code != 0) {
        return code;
    }
    uint64_t size = file->dnode.attributes.size;
    if (op->offset < size) {
        inode_collect(file, op->offset, MIN(op->length, size - op->offset),
                      &work->attempt->content);
    }
    work->attempt->attributes = file->dnode.attributes;
    return 0;
}

int op_open(struct work *work)
{
    struct inode *inode = NULL;
    int code = work_get(work, work->op->ino, &inode);
    if (code != 0) {
        return code;
    }
    const struct attributes *attributes = &inode->dnode.attributes;
    if (S_ISREG(attributes->mode) && attributes->size <= MIN(work->op->length, OP_DATA_MAX)) {
        inode_collect(inode, 0, attributes->size, &work->attempt->content);
    }
    work->attempt->attributes = *attributes;
    return 0;
}

int op_seek(struct work *work)
{
    const struct op *op = work->op;
    struct inode *file = NULL;
    int code = work_get_file(work, op->ino, &file);
    if (code != 0) {
        return code;
    }
    uint64_t size = file->dnode.attributes.size;
    if (op->offset >= size) {
        return ENXIO;
    }
    bool want_data = (op->flags & OP_SEEK_HOLE) == 0;
    struct pieces rest = {0};
    inode_collect(file, op->offset, size - op->offset, &rest);
    uint64_t at = op->offset;
    for (size_t i = 0; i < rest.count && code == 0; i++) {
        uint64_t distance = 0;
        code = blocks_seek(work->tree->volume, &rest.items[i], want_data, &distance, work->err);
        at += distance;
        if (distance < rest.items[i].length) {
            break;
        }
    }
    pieces_free(&rest);
    work->attempt->number = at;
    return code == 0 && want_data && at == size ? ENXIO : code;
}
