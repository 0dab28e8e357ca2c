/* A vnode: an inode that the kernel knows, with what the mount has cached of it. */
#pragma once

#include <uthash.h>

#include "fuse/cache/state.h"

/* See fuse/upcall/moves.h. */
enum move_check {
    MOVE_CHECK_NONE,
    MOVE_CHECK_RUNNING,
    MOVE_CHECK_AGAIN, /* running, and there is cause for another */
};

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
    bool writes_through;    /* a write behind has failed, and no fsync has succeeded since */
    struct stamp no_capability; /* when it was seen to lack the attribute security.capability */
    /* What the kernel believes. */
    struct {
        uint64_t size, change;
        uint64_t least_size; /* its size is this or more: it may lag behind `size` */
        uint32_t mode, uid, gid;
    } told;

    uint64_t generation;       /* grows whenever the content may have changed */
    uint64_t pages_generation; /* the generation that the kernel's pages belong to */
    bool pages_settled;        /* the kernel has dropped all older pages */
    bool has_pages;            /* the kernel may have any page of it cached */

    struct dentry *dentries; /* newest first */
    uint64_t visited_order;  /* by the last path check */
    int64_t retried_at;      /* if not 0, when a retry reached it, and its name is not cached */
    enum move_check move_check;
    struct lock_owner *lock_owners;
    bool size_in_doubt; /* it is open, and another client has changed it; see notices.h */

    /* Since it was last closed. */
    bool written_back; /* the kernel has written it from a shared mapping */
    bool changed_elsewhere;

    /* See sqlite_wal.h. */
    bool wal_claimed;
    bool wal_refused; /* the last claim was refused, which has been logged */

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
/* Drops `count` references, and frees the vnode with the last. By then it must have no dentries:
 * see dentry_forget_vnode(). */
void vnode_forget(struct mount *mount, struct vnode *vnode, uint64_t count);

/* Takes the attributes unless newer ones are known. */
void vnode_learn(struct vnode *vnode, const struct attributes *attributes, struct stamp stamp);
/* Stops trusting all that is cached of the vnode, because it is changing or has changed. */
void vnode_mark_stale(struct mount *mount, struct vnode *vnode);
/* This mount has handed the session a write that ends at `end`. */
void vnode_note_write(struct mount *mount, struct vnode *vnode, uint64_t end);
/* The kernel is about to raise its size of the file to `end`, if that is more. */
void vnode_note_growth(struct vnode *vnode, uint64_t end);
/* The newest size that is known, with this mount's writes. */
uint64_t vnode_size(const struct vnode *vnode);
/* Whether the kernel's pages are those of the leader's `attributes`. If not, the caller must have
 * them dropped, and then call vnode_settle_pages() with the generation of this moment. */
bool vnode_validate_pages(struct mount *mount, struct vnode *vnode,
                          const struct attributes *attributes);
void vnode_settle_pages(struct vnode *vnode, uint64_t generation);

/* For how many more nanoseconds an answer of `stamp` may be used, ignoring this mount's writes. */
int64_t vnode_trust(const struct mount *mount, const struct vnode *vnode, struct stamp stamp);
/* Whether the cached attributes may be given out. */
bool vnode_is_fresh(const struct mount *mount, const struct vnode *vnode);
/* Fills in what the kernel is about to be told, and returns for how many seconds it holds. */
double vnode_tell(const struct mount *mount, struct vnode *vnode, struct stat *status);
