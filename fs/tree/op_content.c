/* The operations that change a file's content or an inode's attributes. */
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/tree/work.h"

/* A clone stops after this many pieces, so that one operation takes bounded memory. */
#define CLONE_MAX_PIECES 4096

static int count_data(struct work *work, const struct pieces *pieces, uint64_t *total)
{
    *total = 0;
    for (size_t i = 0; i < pieces->count; i++) {
        uint64_t bytes = 0;
        int code = blocks_count_data(work->tree->volume, &pieces->items[i], &bytes, work->err);
        if (code != 0) {
            return code;
        }
        *total += bytes;
    }
    return 0;
}

/* By how much the allocated bytes grow if `fresh` replaces the range from `start`. */
static int measure(struct work *work, struct inode *file, uint64_t start,
                   const struct pieces *fresh, int64_t *growth)
{
    uint64_t size = file->dnode.attributes.size;
    struct pieces old = {0};
    if (start < size) {
        inode_collect(file, start, MIN(fresh->length, size - start), &old);
    }
    uint64_t added = 0;
    uint64_t removed = 0;
    int code = count_data(work, fresh, &added);
    if (code == 0) {
        code = count_data(work, &old, &removed);
    }
    pieces_free(&old);
    *growth = (int64_t)added - (int64_t)removed;
    return code;
}

/* Begins the change and lays `fresh` over the file, leaving its size and mtime to the caller.
 * `source` is the file that the pieces come from, or NULL. */
static int replace(struct work *work, struct inode *file, uint64_t start,
                   const struct pieces *fresh, struct inode *source)
{
    if (start > FS_FILE_SIZE_MAX || fresh->length > FS_FILE_SIZE_MAX - start) {
        return EFBIG;
    }
    int64_t growth = 0;
    int code = measure(work, file, start, fresh, &growth);
    if (code == 0) {
        code = work_begin(work, (struct inode *[]){file, source}, 2, growth);
    }
    if (code != 0) {
        return code;
    }
    work_touch(work, file);
    file->dnode.attributes.allocated += (uint64_t)growth;
    for (size_t i = 0; i < fresh->count; i++) {
        const struct piece *piece = &fresh->items[i];
        extents_put(&file->extents, start, piece, work->tree->generation);
        work->tree->current.bytes += EXTENT_OVERHEAD;
        work->tree->current.bytes += piece->kind == PIECE_DATA ? piece->length : 0;
        start += piece->length;
    }
    return 0;
}

/* As replace(), with one piece, which may be empty. */
static int replace_with(struct work *work, struct inode *file, uint64_t start,
                        const struct piece *piece)
{
    struct pieces fresh = {0};
    if (piece->length > 0) {
        pieces_add(&fresh, piece);
    }
    int code = replace(work, file, start, &fresh, NULL);
    pieces_free(&fresh);
    return code;
}

static int replace_with_hole(struct work *work, struct inode *file, uint64_t start, uint64_t length)
{
    return replace_with(work, file, start, &(struct piece){.kind = PIECE_HOLE, .length = length});
}

/* Carries out the OP_DROP_* flags, once the change has begun. */
static void drop_privileges(struct work *work, struct inode *inode)
{
    struct dnode *dnode = &inode->dnode;
    uint32_t flags = work->op->flags;
    dnode->attributes.mode = op_unprivileged_mode(dnode->attributes.mode, flags);
    if ((flags & OP_DROP_CAPABILITY) != 0 && dnode->xattr_count > 0 &&
        !S_ISDIR(dnode->attributes.mode)) {
        uint64_t usage = dnode_usage(dnode);
        dnode_remove_xattr(dnode, slice_of_string(FS_XATTR_CAPABILITY));
        work->tree->used -= usage - dnode_usage(dnode);
    }
}

/* Updates the file's privileges, size and mtime after content has been written up to `end`. */
static void finish_writing(struct work *work, struct inode *file, uint64_t end)
{
    struct attributes *attributes = &file->dnode.attributes;
    drop_privileges(work, file);
    attributes->size = MAX(attributes->size, end);
    attributes->mtime = work->now;
    work->attempt->attributes = *attributes;
}

int op_write(struct work *work)
{
    const struct op *op = work->op;
    struct inode *file = NULL;
    int code = op->data.size > OP_DATA_MAX ? EINVAL : work_get_file(work, op->ino, &file);
    if (code != 0) {
        return code;
    }
    uint64_t start = (op->flags & OP_APPEND) != 0 ? file->dnode.attributes.size : op->offset;
    struct blob *frame = work->attempt->frame;
    bool shared = frame != NULL && op->data.size > frame->size / 2;
    struct piece piece = {
        .kind = PIECE_DATA,
        .offset = shared ? (uint64_t)(op->data.data - frame->data) : 0,
        .length = op->data.size,
        .blob = shared ? blob_ref(frame) : blob_copy(op->data),
    };
    code = replace_with(work, file, start, &piece);
    blob_unref(piece.blob);
    if (code == 0) {
        finish_writing(work, file, piece.length > 0 ? start + piece.length : 0);
        work->attempt->number = start;
    }
    return code;
}

int op_punch(struct work *work)
{
    const struct op *op = work->op;
    struct inode *file = NULL;
    int code = op->length == 0 ? EINVAL : work_get_file(work, op->ino, &file);
    if (code == 0) {
        code = replace_with_hole(work, file, op->offset, op->length);
    }
    if (code == 0) {
        finish_writing(work, file, (op->flags & OP_KEEP_SIZE) != 0 ? 0 : op->offset + op->length);
    }
    return code;
}

/* Collects in `taken` the pieces of the source that one clone copies. */
static void collect_source(const struct op *op, struct inode *source, struct pieces *taken)
{
    uint64_t size = source->dnode.attributes.size;
    if (op->offset2 >= size) {
        return;
    }
    struct pieces all = {0};
    inode_collect(source, op->offset2, MIN(op->length, size - op->offset2), &all);
    for (size_t i = 0; i < MIN(all.count, CLONE_MAX_PIECES); i++) {
        pieces_add(taken, &all.items[i]);
    }
    pieces_free(&all);
}

/* Records the oldest head that the current generation's pieces can come from. A source's extents
 * may be those of a frozen clone, which come from that clone's head. */
static void note_clone(struct tree *tree, const struct inode *source)
{
    bool inherits = tree->frozen.clone_base != 0 && !RB_EMPTY(&source->extents);
    int64_t base = inherits ? tree->frozen.clone_base : tree->head.time;
    if (tree->current.clone_base == 0 || base < tree->current.clone_base) {
        tree->current.clone_base = base;
    }
}

/* The source is claimed like the target: were another session to change it first, a replay would
 * copy different bytes. */
int op_clone(struct work *work)
{
    const struct op *op = work->op;
    struct inode *target = NULL;
    struct inode *source = NULL;
    int code = work_get_file(work, op->ino, &target);
    if (code == 0) {
        code = work_get_file(work, op->ino2, &source);
    }
    if (code != 0) {
        return code;
    }
    struct pieces taken = {0};
    collect_source(op, source, &taken);
    uint64_t length = taken.length;
    code = length > 0 ? replace(work, target, op->offset, &taken, source)
                      : work_begin(work, (struct inode *[]){target, source}, 2, 0);
    pieces_free(&taken);
    if (code != 0) {
        return code;
    }
    if (length > 0) {
        finish_writing(work, target, op->offset + length);
    }
    note_clone(work->tree, source);
    work->attempt->attributes = target->dnode.attributes;
    work->attempt->number = length;
    return 0;
}

/* A shrunk file's old tail is covered with a hole, lest growing again bring it back. */
static int resize(struct work *work, struct inode *file, uint64_t size)
{
    struct attributes *attributes = &file->dnode.attributes;
    if (!S_ISREG(attributes->mode)) {
        return S_ISDIR(attributes->mode) ? EISDIR : EINVAL;
    }
    if (size > FS_FILE_SIZE_MAX) {
        return EFBIG;
    }
    if ((work->op->flags & OP_KEEP_SIZE) != 0) {
        size = MAX(size, attributes->size);
    }
    uint64_t start = MIN(size, attributes->size);
    int code = replace_with_hole(work, file, start, MAX(size, attributes->size) - start);
    if (code == 0) {
        attributes->size = size;
        attributes->mtime = work->now;
    }
    return code;
}

static void set_time(struct work *work, struct timestamp *time, struct timestamp given,
                     uint32_t given_flag, uint32_t now_flag)
{
    if ((work->op->flags & now_flag) != 0) {
        *time = work->now;
    } else if ((work->op->flags & given_flag) != 0) {
        *time = given;
    }
}

int op_setattr(struct work *work)
{
    const struct op *op = work->op;
    struct inode *inode = NULL;
    bool valid = op->atime.nanos < NANOS_PER_SECOND && op->mtime.nanos < NANOS_PER_SECOND;
    int code = valid ? work_get(work, op->ino, &inode) : EINVAL;
    if (code == 0) {
        code = (op->flags & OP_SET_SIZE) != 0 ? resize(work, inode, op->length)
                                              : work_begin(work, &inode, 1, 0);
    }
    if (code != 0) {
        return code;
    }
    work_touch(work, inode);
    drop_privileges(work, inode);
    struct attributes *attributes = &inode->dnode.attributes;
    if ((op->flags & OP_SET_MODE) != 0) {
        attributes->mode = (attributes->mode & S_IFMT) | (op->mode & ALLPERMS);
    }
    if ((op->flags & OP_SET_UID) != 0) {
        attributes->uid = op->uid;
    }
    if ((op->flags & OP_SET_GID) != 0) {
        attributes->gid = op->gid;
    }
    set_time(work, &attributes->atime, op->atime, OP_SET_ATIME, OP_SET_ATIME_NOW);
    set_time(work, &attributes->mtime, op->mtime, OP_SET_MTIME, OP_SET_MTIME_NOW);
    work->attempt->attributes = *attributes;
    return 0;
}
