#include "fs/tree/tree.h"

#include "base/memory.h"
#include "fs/format/records.h"
#include "fs/tree/work.h"

static int (*const operations[])(struct work *work) = {
    [OP_LOOKUP] = op_lookup,     [OP_GETATTR] = op_getattr,
    [OP_READLINK] = op_readlink, [OP_LIST] = op_list,
    [OP_READ] = op_read,         [OP_SEEK] = op_seek,
    [OP_GETXATTR] = op_getxattr, [OP_LISTXATTR] = op_listxattr,
    [OP_OPEN] = op_open,         [OP_CREATE] = op_create,
    [OP_LINK] = op_link,         [OP_UNLINK] = op_remove,
    [OP_RMDIR] = op_remove,      [OP_RENAME] = op_rename,
    [OP_SETATTR] = op_setattr,   [OP_WRITE] = op_write,
    [OP_PUNCH] = op_punch,       [OP_CLONE] = op_clone,
    [OP_SETXATTR] = op_setxattr, [OP_REMOVEXATTR] = op_removexattr,
};

struct tree *tree_new(struct volume *volume, const struct head *head, size_t cache_bytes)
{
    struct tree *tree = NEW(struct tree);
    tree->volume = volume_ref(volume);
    head_copy(&tree->head, head);
    tree->used = head->used;
    tree->cache_bytes = cache_bytes;
    tree->generation = 1;
    return tree;
}

void tree_free(struct tree *tree)
{
    if (tree == NULL) {
        return;
    }
    inode_free_all(tree);
    head_clear(&tree->head);
    volume_unref(tree->volume);
    free(tree);
}

static bool add_orphan(void *arg, struct slice key, struct slice value)
{
    (void)value;
    uint64_t ino = 0;
    if (record_key_number(key, &ino)) {
        inode_set_orphan(arg, ino, true);
    }
    return true;
}

int tree_load_orphans(struct tree *tree, struct error *err)
{
    struct record_key prefix = record_key(tree->volume->id, RECORD_ORPHAN);
    return store_scan_records(tree->volume->store, record_key_slice(&prefix), slice_of(NULL, 0),
                              SCAN_ASCENDING, add_orphan, tree, err);
}

int tree_apply(struct tree *tree, struct attempt *attempt, struct error *err)
{
    const struct op *op = attempt->op;
    if ((size_t)op->type >= COUNT_OF(operations) || operations[op->type] == NULL) {
        return ENOSYS;
    }
    struct work work = {tree, attempt, op, err, timestamp_of(attempt->outcome.time)};
    /* A replay has passed this check once. A lookup needs it only before it says "no". */
    int code = attempt->replay || op->type == OP_LOOKUP ? 0 : work_check_path(&work);
    if (code == 0) {
        code = operations[op->type](&work);
    }
    inode_trim_cache(tree);
    return code;
}

void attempt_clear(struct attempt *attempt)
{
    buffer_free(&attempt->data);
    pieces_free(&attempt->content);
}

static bool reap(struct tree *tree, uint64_t ino)
{
    struct inode *inode = NULL;
    if (inode_load(tree, ino, &inode, NULL) != 0) {
        return false; /* damaged: it stays an orphan until it is repaired */
    }
    if (inode->dnode.attributes.nlink == 0) {
        inode_own(tree, inode, 0);
        inode->reaped = true;
        inode->changed_in = tree->generation;
        tree->used -= dnode_usage(&inode->dnode);
    }
    inode_set_orphan(tree, ino, false);
    return true;
}

bool tree_reap(struct tree *tree, bool (*is_held)(void *arg, uint64_t ino), void *arg)
{
    size_t count = 0;
    struct orphan *orphan = NULL;
    struct orphan *next = NULL;
    HASH_ITER(hh, tree->orphans, orphan, next) {
        if (count < TREE_REAP_MAX && !is_held(arg, orphan->ino)) {
            count += reap(tree, orphan->ino);
        }
    }
    inode_trim_cache(tree);
    return count == TREE_REAP_MAX;
}

struct tree_stats tree_stats(const struct tree *tree)
{
    int64_t base =
        tree->frozen.clone_base != 0 ? tree->frozen.clone_base : tree->current.clone_base;
    return (struct tree_stats){
        .used = tree->used,
        .active_bytes = tree->current.bytes,
        .active_inodes = tree->current.inodes,
        .frozen_bytes = tree->frozen.bytes,
        .orphans = HASH_COUNT(tree->orphans),
        .oldest_base = base != 0 ? base : tree->head.time,
    };
}
