/* A vnode: an inode that the kernel knows, with what the mount has cached of it. */
#pragma once

#include <uthash.h>

#include "fuse/state.h"

struct vnode {
    uint64_t id; /* the kernel's name for it; see mount_tree_id() */
    struct mount_tree *tree;
    uint64_t lookups; /* the kernel's references */
    size_t opens;

    struct attributes attributes;
    struct stamp learned;
    uint64_t changed_order; /* of its last change, by anyone, other than a write of this mount */
    struct stamp written;   /* this mount's last write */
    uint64_t written_end;   /* how far the writes since `learned` reach */
    uint64_t flushed_order; /* the last write that the leader is known to have answered */
    struct stamp no_capability; /* when it was seen to lack the attribute security.capability */
    /* What the kernel believes. */
    struct {
        uint64_t size, change;
        uint32_t mode, uid, gid;
    } told;

    uint64_t generation;       /* grows whenever the content may have changed */
    uint64_t pages_generation; /* of what is in the kernel's page cache... */
    bool pages_settled;        /* ...once it has surely dropped what is older */
    bool has_pages;            /* it may have anything there at all */

    struct dentry *dentries; /* newest first */
    uint64_t visited_order;  /* by the last path check */
    int64_t rewalked;        /* if not 0, when a retry reached it, and its name is not cached */
    struct lock_owner *lock_owners;
    UT_hash_handle hh;
};

static inline uint64_t vnode_ino(const struct vnode *vnode)
{
    return vnode->id & (FS_INO_LIMIT - 1);
}

/* NULL if the kernel does not know it. */
struct vnode *vnode_find(const struct mount *mount, uint64_t id);
/* Finds or makes the vnode that `attributes` describe, and counts one reference of the kernel. */
struct vnode *vnode_acquire(struct mount *mount, struct mount_tree *tree,
                            const struct attributes *attributes, struct stamp stamp);
void vnode_forget(struct mount *mount, struct vnode *vnode, uint64_t count);
void vnode_forget_all(struct mount *mount);

/* Takes the attributes unless newer ones are known. */
void vnode_learn(struct vnode *vnode, const struct attributes *attributes, struct stamp stamp);
/* It is changing, or has changed: nothing cached so far may be trusted. */
void vnode_doubt(struct mount *mount, struct vnode *vnode);
/* This mount has handed the session a write that ends at `end`. */
void vnode_note_write(struct mount *mount, struct vnode *vnode, uint64_t end);
/* Whether the kernel's pages are those of the leader's `attributes`. If not, the caller must have
 * them dropped, and then call vnode_settle_pages() with the generation of this moment. */
bool vnode_validate_pages(struct mount *mount, struct vnode *vnode,
                          const struct attributes *attributes);
void vnode_settle_pages(struct vnode *vnode, uint64_t generation);

/* For how many more nanoseconds what was learned at `stamp` holds, this mount's writes aside. */
int64_t vnode_trust(const struct mount *mount, const struct vnode *vnode, struct stamp stamp);
/* Whether the cached attributes may be given out. */
bool vnode_is_fresh(const struct mount *mount, const struct vnode *vnode);
/* Fills in what the kernel is about to be told, and returns for how many seconds it holds. */
double vnode_tell(const struct mount *mount, struct vnode *vnode, struct stat *status);
/* Asks for its attributes, so that they are there when the kernel next wants them. */
void vnode_refresh(struct mount *mount, const struct vnode *vnode);
