#include "fuse/cache/vnode.h"

#include <assert.h>
#include <stdlib.h>

#include "base/memory.h"
#include "fuse/cache/mount_tree.h"

/* What programs are told to read and write at a time. */
#define PREFERRED_IO_SIZE (128 * KIB)
#define SECTOR_SIZE 512

struct vnode *vnode_find(const struct mount *mount, uint64_t id)
{
    struct vnode *vnode = NULL;
    HASH_FIND(hh, mount->vnodes, &id, sizeof id, vnode);
    return vnode;
}

struct vnode *vnode_acquire(struct mount *mount, struct mount_tree *tree,
                            const struct attributes *attributes, struct stamp stamp)
{
    uint64_t id = mount_tree_id(tree, attributes->ino);
    struct vnode *vnode = vnode_find(mount, id);
    if (vnode == NULL) {
        vnode = NEW(struct vnode);
        vnode->id = id;
        vnode->tree = tree;
        vnode->generation = 1;
        vnode->changed_order = mount->forgotten_order;
        tree->references++;
        HASH_ADD(hh, mount->vnodes, id, sizeof id, vnode);
    }
    vnode->lookups++;
    vnode_learn(vnode, attributes, stamp);
    return vnode;
}

void vnode_forget(struct mount *mount, struct vnode *vnode, uint64_t count)
{
    vnode->lookups -= MIN(count, vnode->lookups);
    if (vnode->lookups > 0) {
        return;
    }
    uint64_t last_change = MAX(vnode->changed_order, vnode->written.order);
    mount->forgotten_order = MAX(mount->forgotten_order, last_change);
    assert(vnode->dentries == NULL);
    vnode->tree->references--;
    HASH_DEL(mount->vnodes, vnode);
    free(vnode);
}

void vnode_learn(struct vnode *vnode, const struct attributes *attributes, struct stamp stamp)
{
    if (stamp.order < vnode->learned.order) {
        return;
    }
    if (attributes->change != vnode->attributes.change) {
        vnode->generation++;
    }
    vnode->attributes = *attributes;
    vnode->learned = stamp;
}

void vnode_mark_stale(struct mount *mount, struct vnode *vnode)
{
    vnode->changed_order = ++mount->order;
    vnode->generation++;
}

static bool has_newer_writes(const struct vnode *vnode)
{
    return vnode->written.order > vnode->learned.order;
}

void vnode_note_write(struct mount *mount, struct vnode *vnode, uint64_t end)
{
    vnode->written_end = has_newer_writes(vnode) ? MAX(vnode->written_end, end) : end;
    vnode->written = mount_stamp(mount);
    vnode->told.size = MAX(vnode->told.size, end);
    vnode->generation++;
}

void vnode_note_growth(struct vnode *vnode, uint64_t end)
{
    vnode->told.size = MAX(vnode->told.size, end);
    vnode->told.least_size = MAX(vnode->told.least_size, end);
}

uint64_t vnode_size(const struct vnode *vnode)
{
    uint64_t size = vnode->attributes.size;
    return has_newer_writes(vnode) ? MAX(size, vnode->written_end) : size;
}

bool vnode_validate_pages(struct mount *mount, struct vnode *vnode,
                          const struct attributes *attributes)
{
    if (attributes->change != vnode->attributes.change) {
        vnode_mark_stale(mount, vnode);
    }
    bool valid = vnode->pages_settled && vnode->pages_generation == vnode->generation;
    vnode->pages_generation = vnode->generation;
    vnode->pages_settled = valid;
    return valid;
}

void vnode_settle_pages(struct vnode *vnode, uint64_t generation)
{
    if (vnode->pages_generation == generation) {
        vnode->pages_settled = true;
    }
}

int64_t vnode_trust(const struct mount *mount, const struct vnode *vnode, struct stamp stamp)
{
    if (vnode->tree->commit != NULL) {
        return stamp.order != 0 ? MOUNT_CACHE_NANOS : 0;
    }
    if (stamp.order <= MAX(vnode->changed_order, mount->doubted_order)) {
        return 0;
    }
    int64_t left = stamp.time + MOUNT_CACHE_NANOS - runtime_now(mount->runtime);
    return MAX(left, 0);
}

static int64_t attributes_trust(const struct mount *mount, const struct vnode *vnode)
{
    return has_newer_writes(vnode) ? 0 : vnode_trust(mount, vnode, vnode->learned);
}

bool vnode_is_fresh(const struct mount *mount, const struct vnode *vnode)
{
    return attributes_trust(mount, vnode) > 0;
}

static struct timespec timespec_of(struct timestamp time)
{
    return (struct timespec){time.seconds, time.nanos};
}

double vnode_tell(const struct mount *mount, struct vnode *vnode, struct stat *status)
{
    const struct attributes *known = &vnode->attributes;
    /* A smaller size would make the kernel cut off what has been written since. */
    uint64_t size = vnode_size(vnode);
    *status = (struct stat){
        .st_ino = mount_tree_number(vnode->tree, known->ino),
        .st_mode = known->mode,
        .st_nlink = known->nlink,
        .st_uid = known->uid,
        .st_gid = known->gid,
        .st_rdev = known->rdev,
        .st_size = (off_t)size,
        .st_blksize = PREFERRED_IO_SIZE,
        .st_blocks = (blkcnt_t)((known->allocated + SECTOR_SIZE - 1) / SECTOR_SIZE),
        .st_atim = timespec_of(known->atime),
        .st_mtim = timespec_of(known->mtime),
        .st_ctim = timespec_of(known->ctime),
    };
    vnode->told.size = size;
    vnode->told.least_size = size;
    vnode->told.change = known->change;
    vnode->told.mode = known->mode;
    vnode->told.uid = known->uid;
    vnode->told.gid = known->gid;
    return (double)attributes_trust(mount, vnode) / (double)NANOS_PER_SECOND;
}
