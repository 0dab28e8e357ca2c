#include "fs/tree/inode.h"

#include <assert.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"

/* What a claimed inode counts towards its generation's bytes: itself, and its frozen copy. */
#define CLAIM_OVERHEAD 1024

static size_t memory_of(const struct inode *inode)
{
    const struct dnode *dnode = &inode->dnode;
    size_t bytes = sizeof *inode + (dnode->map != NULL ? dnode->map->memory : 0);
    for (size_t i = 0; i < dnode->link_count; i++) {
        bytes += 64 + strlen(dnode->links[i].name);
    }
    for (size_t i = 0; i < dnode->xattr_count; i++) {
        bytes += 128 + strlen(dnode->xattrs[i].name) + dnode->xattrs[i].value->size;
    }
    return bytes + (dnode->target != NULL ? strlen(dnode->target) : 0);
}

static void enter_cache(struct tree *tree, struct inode *inode)
{
    inode->cached_bytes = memory_of(inode);
    tree->clean_bytes += inode->cached_bytes;
    DL_APPEND(tree->clean, inode);
}

static void leave_cache(struct tree *tree, struct inode *inode)
{
    tree->clean_bytes -= inode->cached_bytes;
    DL_DELETE(tree->clean, inode);
}

static void inode_free(struct inode *inode)
{
    entries_drop(&inode->entries, UINT64_MAX);
    extents_drop(&inode->extents, UINT64_MAX);
    dnode_clear(&inode->dnode);
    free(inode);
}

static void destroy(struct tree *tree, struct inode *inode)
{
    assert(tree->inodes != NULL);
    HASH_DEL(tree->inodes, inode);
    inode_free(inode);
}

static struct inode *adopt(struct tree *tree, uint64_t ino, const struct dnode *dnode)
{
    struct inode *inode = NEW(struct inode);
    inode->ino = ino;
    inode->dnode = *dnode;
    HASH_ADD(hh, tree->inodes, ino, sizeof ino, inode);
    enter_cache(tree, inode);
    return inode;
}

struct inode *inode_add(struct tree *tree, uint64_t ino)
{
    return adopt(tree, ino, &(struct dnode){.attributes.ino = ino});
}

int inode_load(struct tree *tree, uint64_t ino, struct inode **inode, struct error *err)
{
    struct inode *found = NULL;
    HASH_FIND(hh, tree->inodes, &ino, sizeof ino, found);
    if (found == NULL) {
        struct dnode dnode = {0};
        struct signature signature;
        struct error failure;
        int code = head_load_dnode(tree->volume, &tree->head, ino, &dnode, &signature, &failure);
        if (code != 0) {
            return code == ENOENT ? ESTALE : error_set(err, code, "%s", failure.message);
        }
        found = adopt(tree, ino, &dnode);
        found->stored = signature;
        found->stored_as_orphan = dnode.attributes.nlink == 0;
    } else if (found->generation == 0) {
        DL_DELETE(tree->clean, found);
        DL_APPEND(tree->clean, found);
    }
    *inode = found;
    return 0;
}

void inode_own(struct tree *tree, struct inode *inode, uint64_t session)
{
    if (session != 0) {
        inode->owner = session;
    }
    if (inode->generation == tree->generation) {
        return;
    }
    if (inode->generation == 0) {
        leave_cache(tree, inode);
    }
    inode->generation = tree->generation;
    tree->current.bytes += CLAIM_OVERHEAD + memory_of(inode);
    tree->current.inodes++;
    DL_APPEND(tree->active, inode);
}

void inode_settle(struct tree *tree, struct inode *inode)
{
    if (inode->reaped) {
        destroy(tree, inode);
        return;
    }
    inode->owner = 0;
    inode->generation = 0;
    enter_cache(tree, inode);
}

void inode_set_orphan(struct tree *tree, uint64_t ino, bool orphan)
{
    struct orphan *entry = NULL;
    HASH_FIND(hh, tree->orphans, &ino, sizeof ino, entry);
    if (orphan && entry == NULL) {
        entry = NEW(struct orphan);
        entry->ino = ino;
        HASH_ADD(hh, tree->orphans, ino, sizeof ino, entry);
    } else if (!orphan && entry != NULL) {
        HASH_DEL(tree->orphans, entry);
        free(entry);
    }
}

void inode_trim_cache(struct tree *tree)
{
    while (tree->clean != NULL && tree->clean_bytes > tree->cache_bytes) {
        struct inode *oldest = tree->clean;
        leave_cache(tree, oldest);
        destroy(tree, oldest);
    }
}

void inode_free_all(struct tree *tree)
{
    struct inode *inode = tree->inodes;
    HASH_CLEAR(hh, tree->inodes);
    while (inode != NULL) {
        struct inode *next = inode->hh.next;
        inode_free(inode);
        inode = next;
    }
    while (tree->orphans != NULL) {
        inode_set_orphan(tree, tree->orphans->ino, false);
    }
}

void inode_collect(struct inode *inode, uint64_t start, uint64_t length, struct pieces *out)
{
    extents_collect(&inode->extents, inode->dnode.map, start, length, out);
}
