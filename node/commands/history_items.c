/* The items in the pages of node/commands/history.h, to and from bytes. */
#include "fs/tree/op.h"
#include "node/commands/history.h"

void history_put_commit(struct buffer *out, const struct commit_item *item)
{
    buffer_put_u64(out, (uint64_t)item->time);
    buffer_put_u64(out, (uint64_t)item->previous);
    buffer_put_varint(out, item->version);
    buffer_put_varint(out, item->replica);
    buffer_put_varint(out, item->used);
    buffer_put_varint(out, item->inodes);
    signature_put(out, &item->root);
}

struct commit_item history_read_commit(struct cursor *cursor)
{
    struct commit_item item;
    item.time = (int64_t)cursor_u64(cursor);
    item.previous = (int64_t)cursor_u64(cursor);
    item.version = cursor_varint(cursor);
    item.replica = cursor_varint(cursor);
    item.used = cursor_varint(cursor);
    item.inodes = cursor_varint(cursor);
    item.root = signature_read(cursor);
    return item;
}

void history_put_bucket(struct buffer *out, const struct bucket_item *item)
{
    buffer_put_varint(out, item->index);
    buffer_put_varint(out, item->commits);
    buffer_put_u64(out, (uint64_t)item->last);
}

struct bucket_item history_read_bucket(struct cursor *cursor)
{
    struct bucket_item item;
    item.index = cursor_varint(cursor);
    item.commits = cursor_varint(cursor);
    item.last = (int64_t)cursor_u64(cursor);
    return item;
}

void history_put_version(struct buffer *out, const struct file_version *version, struct slice path)
{
    buffer_put_u64(out, (uint64_t)version->time);
    buffer_put_u64(out, (uint64_t)version->removed);
    op_put_attributes(out, &version->attributes);
    signature_put(out, &version->signature);
    buffer_put_slice(out, path);
}

struct file_version history_read_version(struct cursor *cursor, struct slice *path)
{
    struct file_version version = {.found = true};
    version.time = (int64_t)cursor_u64(cursor);
    version.removed = (int64_t)cursor_u64(cursor);
    version.attributes = op_read_attributes(cursor);
    version.signature = signature_read(cursor);
    *path = cursor_slice(cursor);
    return version;
}

void history_put_difference(struct buffer *out, const struct difference *difference)
{
    buffer_put_u8(out, difference->kind);
    buffer_put_u32(out, difference->type);
    buffer_put_slice(out, difference->path);
    buffer_put_slice(out, difference->old_path);
    buffer_put_u8(out, difference->content_changed);
    buffer_put_varint(out, difference->size);
    buffer_put_varint(out, difference->old_size);
}

struct difference history_read_difference(struct cursor *cursor)
{
    struct difference difference;
    difference.kind = cursor_u8(cursor);
    difference.type = cursor_u32(cursor);
    difference.path = cursor_slice(cursor);
    difference.old_path = cursor_slice(cursor);
    difference.content_changed = cursor_u8(cursor) != 0;
    difference.size = cursor_varint(cursor);
    difference.old_size = cursor_varint(cursor);
    cursor->failed |= difference.kind < DIFFERENCE_ADDED || difference.kind > DIFFERENCE_REMOVED;
    return difference;
}

void history_put_succession_item(struct buffer *out, const struct succession_item *item)
{
    op_put_attributes(out, &item->attributes);
    buffer_put_u8(out, item->living);
    buffer_put_u8(out, item->ancestor);
    buffer_put_u8(out, item->of_heir);
}

struct succession_item history_read_succession_item(struct cursor *cursor)
{
    struct succession_item item;
    item.attributes = op_read_attributes(cursor);
    item.living = cursor_u8(cursor) != 0;
    item.ancestor = cursor_u8(cursor) != 0;
    item.of_heir = cursor_u8(cursor) != 0;
    return item;
}
