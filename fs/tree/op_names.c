/* The operations that add, remove and move names. */
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/tree/work.h"

/* A name in a directory, and what is there. */
struct place {
    struct inode *directory;
    struct slice name;
    struct inode *child; /* NULL if the name is free */
};

static bool is_directory(const struct inode *inode)
{
    return S_ISDIR(inode->dnode.attributes.mode);
}

static int find_place(struct work *work, uint64_t directory, struct slice name, struct place *place)
{
    *place = (struct place){.name = name};
    uint64_t value = 0;
    int code = work_check_name(name);
    if (code == 0) {
        code = work_get_directory(work, directory, &place->directory);
    }
    if (code == 0) {
        code = place->directory->dnode.attributes.nlink == 0
                   ? ENOENT
                   : work_find(work, place->directory, name, &value);
    }
    return code == 0 && value != 0 ? work_get(work, child_ino(value), &place->child) : code;
}

/* For a name that is about to be filled. */
static int find_target(struct work *work, uint64_t directory, struct slice name,
                       struct place *place)
{
    if (slice_equal(name, slice_of_string(FS_RESERVED_NAME))) {
        return error_set(work->err, EPERM, "the name " FS_RESERVED_NAME " is reserved");
    }
    return find_place(work, directory, name, place);
}

static void set_entry(struct work *work, const struct place *place, uint64_t value)
{
    work_touch(work, place->directory);
    place->directory->dnode.attributes.mtime = work->now;
    entries_put(&place->directory->entries, place->name, value, work->tree->generation);
    work->tree->current.bytes += ENTRY_OVERHEAD + place->name.size;
}

static void attach(struct work *work, const struct place *place, struct inode *child)
{
    struct attributes *parent = &place->directory->dnode.attributes;
    set_entry(work, place, child_value(child->ino, child->dnode.attributes.mode));
    parent->size++;
    work_touch(work, child);
    dnode_add_link(&child->dnode, place->directory->ino, place->name);
    if (is_directory(child)) {
        parent->nlink++;
    } else {
        child->dnode.attributes.nlink++;
    }
}

static void detach(struct work *work, const struct place *place)
{
    struct attributes *parent = &place->directory->dnode.attributes;
    set_entry(work, place, 0);
    parent->size--;
    work_touch(work, place->child);
    dnode_remove_link(&place->child->dnode, place->directory->ino, place->name);
    if (is_directory(place->child)) {
        parent->nlink--;
    } else {
        place->child->dnode.attributes.nlink--;
    }
}

/* Detaches for good. With its last name gone the inode is an orphan, until tree_reap(). */
static void drop(struct work *work, const struct place *place)
{
    detach(work, place);
    if (place->child->dnode.link_count == 0) {
        place->child->dnode.attributes.nlink = 0;
        inode_set_orphan(work->tree, place->child->ino, true);
    }
}

static int check_new_inode(struct work *work)
{
    const struct op *op = work->op;
    uint32_t mode = op->mode;
    bool unnamed = (op->flags & OP_UNNAMED) != 0;
    if (!file_type_valid(mode) || mode > (S_IFMT | ALLPERMS) ||
        (unnamed && (S_ISDIR(mode) || (op->flags & OP_HOLD) == 0))) {
        return EINVAL;
    }
    if (S_ISLNK(mode)) {
        if (op->data.size == 0 || op->data.size > FS_SYMLINK_MAX) {
            return op->data.size == 0 ? ENOENT : ENAMETOOLONG;
        }
        if (memchr(op->data.data, '\0', op->data.size) != NULL) {
            return EINVAL;
        }
    }
    uint64_t ino = work->attempt->outcome.new_ino;
    if (ino >= FS_INO_LIMIT) {
        return error_set(work->err, ENOSPC, "the volume has run out of inode numbers");
    }
    if (work->attempt->replay) {
        struct inode *taken = NULL;
        int code = inode_load(work->tree, ino, &taken, work->err);
        if (code != ESTALE || ino == 0) {
            return code != 0 ? code : EINVAL;
        }
    }
    return 0;
}

static struct inode *new_inode(struct work *work, const struct attributes *parent)
{
    const struct op *op = work->op;
    struct inode *inode = inode_add(work->tree, work->attempt->outcome.new_ino);
    inode_own(work->tree, inode, work->attempt->session);
    work_touch(work, inode);
    inode->dnode.identity = (struct identity){work->attempt->session, work->attempt->sequence};

    struct attributes *attributes = &inode->dnode.attributes;
    attributes->mode = op->mode;
    attributes->uid = op->uid;
    attributes->gid = op->gid;
    attributes->atime = work->now;
    attributes->mtime = work->now;
    if ((parent->mode & S_ISGID) != 0) {
        attributes->gid = parent->gid;
        attributes->mode |= S_ISDIR(op->mode) ? S_ISGID : 0;
    }
    if (S_ISDIR(op->mode)) {
        attributes->nlink = 2;
    } else if (S_ISLNK(op->mode)) {
        inode->dnode.target = slice_to_string(op->data);
        attributes->size = op->data.size;
        work->tree->current.bytes += op->data.size;
    } else if (S_ISCHR(op->mode) || S_ISBLK(op->mode)) {
        attributes->rdev = op->rdev;
    }
    return inode;
}

int op_create(struct work *work)
{
    const struct op *op = work->op;
    bool unnamed = (op->flags & OP_UNNAMED) != 0;
    struct place place = {0};
    int code = unnamed ? work_get_directory(work, op->ino, &place.directory)
                       : find_target(work, op->ino, op->name, &place);
    if (code == 0) {
        code = place.child != NULL ? EEXIST : check_new_inode(work);
    }
    if (code == 0) {
        code = work_begin(work, &place.directory, 1, DNODE_OVERHEAD);
    }
    if (code != 0) {
        return code;
    }
    struct inode *inode = new_inode(work, &place.directory->dnode.attributes);
    if (unnamed) {
        inode_set_orphan(work->tree, inode->ino, true);
    } else {
        attach(work, &place, inode);
    }
    work->attempt->attributes = inode->dnode.attributes;
    return 0;
}

static int check_link(const struct op *op, const struct place *place, const struct inode *file)
{
    if (place->child != NULL && ((op->flags & OP_REPLACE) == 0 || place->child == file)) {
        return EEXIST;
    }
    if (place->child != NULL && is_directory(place->child)) {
        return EISDIR;
    }
    if (is_directory(file)) {
        return EPERM;
    }
    return file->dnode.link_count >= FS_LINK_MAX ? EMLINK : 0;
}

int op_link(struct work *work)
{
    const struct op *op = work->op;
    struct place place;
    struct inode *file = NULL;
    int code = find_target(work, op->ino, op->name, &place);
    if (code == 0) {
        code = work_get(work, op->ino2, &file);
    }
    if (code == 0) {
        code = check_link(op, &place, file);
    }
    if (code == 0) {
        code = work_begin(work, (struct inode *[]){place.directory, place.child, file}, 3, 0);
    }
    if (code != 0) {
        return code;
    }
    if (place.child != NULL) {
        drop(work, &place);
    }
    attach(work, &place, file);
    inode_set_orphan(work->tree, file->ino, false);
    work->attempt->attributes = file->dnode.attributes;
    return 0;
}

/* Whether `victim` may go, for a caller that expects a directory or that expects none. */
static int check_victim(const struct inode *victim, bool directory)
{
    if (is_directory(victim) != directory) {
        return directory ? ENOTDIR : EISDIR;
    }
    return directory && victim->dnode.attributes.size > 0 ? ENOTEMPTY : 0;
}

int op_remove(struct work *work)
{
    struct place place;
    int code = find_place(work, work->op->ino, work->op->name, &place);
    if (code == 0) {
        code = place.child == NULL ? ENOENT : check_victim(place.child, work->op->type == OP_RMDIR);
    }
    if (code == 0) {
        code = work_begin(work, (struct inode *[]){place.directory, place.child}, 2, 0);
    }
    if (code != 0) {
        return code;
    }
    drop(work, &place);
    work->attempt->attributes = place.child->dnode.attributes;
    return 0;
}

/* EINVAL if moving what is at `from` to `to` would put a directory inside itself. */
static int check_no_loop(struct work *work, const struct place *from, const struct place *to)
{
    if (!is_directory(from->child) || from->directory == to->directory) {
        return 0;
    }
    struct inode *ancestor = to->directory;
    while (ancestor != from->child) {
        if (ancestor->dnode.link_count == 0) {
            return 0;
        }
        int code = work_get(work, ancestor->dnode.links[0].parent, &ancestor);
        if (code != 0) {
            return code;
        }
    }
    return EINVAL;
}

static int check_rename(struct work *work, const struct place *from, const struct place *to)
{
    bool exchange = (work->op->flags & OP_EXCHANGE) != 0;
    bool no_replace = (work->op->flags & OP_NO_REPLACE) != 0;
    if (exchange && no_replace) {
        return EINVAL;
    }
    if (from->child == NULL || (exchange && to->child == NULL)) {
        return ENOENT;
    }
    if (no_replace && to->child != NULL) {
        return EEXIST;
    }
    int code = check_no_loop(work, from, to);
    if (code != 0 || to->child == NULL || to->child == from->child) {
        return code;
    }
    return exchange ? check_no_loop(work, to, from)
                    : check_victim(to->child, is_directory(from->child));
}

int op_rename(struct work *work)
{
    const struct op *op = work->op;
    struct place from;
    struct place to;
    int code = find_place(work, op->ino, op->name, &from);
    if (code == 0) {
        code = find_target(work, op->ino2, op->name2, &to);
    }
    if (code == 0) {
        code = check_rename(work, &from, &to);
    }
    if (code == 0) {
        struct inode *inodes[] = {from.directory, from.child, to.directory, to.child};
        code = work_begin(work, inodes, COUNT_OF(inodes), 0);
    }
    if (code != 0) {
        return code;
    }
    /* POSIX: between two names of one file, rename does nothing. */
    if (from.child != to.child) {
        detach(work, &from);
        if ((op->flags & OP_EXCHANGE) != 0) {
            detach(work, &to);
            attach(work, &from, to.child);
        } else if (to.child != NULL) {
            drop(work, &to);
        }
        attach(work, &to, from.child);
    }
    work->attempt->attributes = from.child->dnode.attributes;
    return 0;
}
