#include "fs/tree/op.h"

#include <sys/stat.h>

static void put_timestamp(struct buffer *out, struct timestamp time)
{
    buffer_put_u64(out, (uint64_t)time.seconds);
    buffer_put_u32(out, time.nanos);
}

static struct timestamp read_timestamp(struct cursor *cursor)
{
    struct timestamp time;
    time.seconds = (int64_t)cursor_u64(cursor);
    time.nanos = cursor_u32(cursor);
    return time;
}

uint32_t op_unprivileged_mode(uint32_t mode, uint32_t flags)
{
    uint32_t dropped = (flags & OP_DROP_SETGID) != 0 ? S_ISGID : 0;
    if ((flags & OP_DROP_SETID) != 0) {
        dropped |= S_ISUID | ((mode & S_IXGRP) != 0 ? S_ISGID : 0);
    }
    return S_ISDIR(mode) ? mode : mode & ~dropped;
}

void op_put_attributes(struct buffer *out, const struct attributes *attributes)
{
    buffer_put_varint(out, attributes->ino);
    if (attributes->ino == 0) {
        return;
    }
    buffer_put_u32(out, attributes->mode);
    buffer_put_u32(out, attributes->nlink);
    buffer_put_u32(out, attributes->uid);
    buffer_put_u32(out, attributes->gid);
    buffer_put_varint(out, attributes->rdev);
    buffer_put_varint(out, attributes->size);
    buffer_put_varint(out, attributes->allocated);
    put_timestamp(out, attributes->atime);
    put_timestamp(out, attributes->mtime);
    put_timestamp(out, attributes->ctime);
    buffer_put_varint(out, attributes->version);
    buffer_put_u64(out, attributes->change);
    buffer_put_u8(out, attributes->has_xattrs);
}

struct attributes op_read_attributes(struct cursor *cursor)
{
    struct attributes attributes = {.ino = cursor_varint(cursor)};
    if (attributes.ino == 0) {
        return attributes;
    }
    attributes.mode = cursor_u32(cursor);
    attributes.nlink = cursor_u32(cursor);
    attributes.uid = cursor_u32(cursor);
    attributes.gid = cursor_u32(cursor);
    attributes.rdev = cursor_varint(cursor);
    attributes.size = cursor_varint(cursor);
    attributes.allocated = cursor_varint(cursor);
    attributes.atime = read_timestamp(cursor);
    attributes.mtime = read_timestamp(cursor);
    attributes.ctime = read_timestamp(cursor);
    attributes.version = cursor_varint(cursor);
    attributes.change = cursor_u64(cursor);
    attributes.has_xattrs = cursor_u8(cursor) != 0;
    return attributes;
}

void op_put_step(struct buffer *path_check, const struct op_step *step)
{
    buffer_put_varint(path_check, step->parent);
    buffer_put_slice(path_check, step->name);
    buffer_put_varint(path_check, step->ino);
}

struct op_step op_read_step(struct cursor *cursor)
{
    struct op_step step;
    step.parent = cursor_varint(cursor);
    step.name = cursor_slice(cursor);
    step.ino = cursor_varint(cursor);
    return step;
}

void op_put_entry(struct buffer *out, const struct op_entry *entry)
{
    buffer_put_slice(out, entry->name);
    op_put_attributes(out, &entry->attributes);
}

struct op_entry op_read_entry(struct cursor *cursor)
{
    struct op_entry entry;
    entry.name = cursor_slice(cursor);
    entry.attributes = op_read_attributes(cursor);
    return entry;
}

void op_put_statfs(struct buffer *out, const struct op_statfs *statfs)
{
    buffer_put_varint(out, statfs->size);
    buffer_put_varint(out, statfs->used);
    buffer_put_varint(out, statfs->free);
    buffer_put_varint(out, statfs->stored);
    buffer_put_varint(out, statfs->inodes);
}

struct op_statfs op_read_statfs(struct cursor *cursor)
{
    struct op_statfs statfs;
    statfs.size = cursor_varint(cursor);
    statfs.used = cursor_varint(cursor);
    statfs.free = cursor_varint(cursor);
    statfs.stored = cursor_varint(cursor);
    statfs.inodes = cursor_varint(cursor);
    return statfs;
}

void op_put_lock(struct buffer *out, const struct op_lock *lock)
{
    buffer_put_varint(out, lock->ino);
    buffer_put_u64(out, lock->owner);
    buffer_put_varint(out, lock->start);
    buffer_put_varint(out, lock->end);
    buffer_put_u32(out, lock->pid);
    buffer_put_u8(out, (uint8_t)lock->mode);
    buffer_put_u8(out, lock->flock);
}

struct op_lock op_read_lock(struct cursor *cursor)
{
    struct op_lock lock;
    lock.ino = cursor_varint(cursor);
    lock.owner = cursor_u64(cursor);
    lock.start = cursor_varint(cursor);
    lock.end = cursor_varint(cursor);
    lock.pid = cursor_u32(cursor);
    uint8_t mode = cursor_u8(cursor);
    lock.flock = cursor_u8(cursor) != 0;
    cursor->failed |= mode > LOCK_MODE_EXCLUSIVE || lock.end < lock.start;
    lock.mode = cursor->failed ? LOCK_MODE_NONE : (enum lock_mode)mode;
    return lock;
}

void op_put_notice(struct buffer *out, const struct op_notice *notice)
{
    buffer_put_varint(out, notice->ino);
    buffer_put_slice(out, notice->name);
}

struct op_notice op_read_notice(struct cursor *cursor)
{
    struct op_notice notice;
    notice.ino = cursor_varint(cursor);
    notice.name = cursor_slice(cursor);
    return notice;
}
