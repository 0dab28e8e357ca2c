/* An outlook: one tree of the mount, with its own range of the kernel's node ids.
 *
 * The base is what was mounted. The portals are the directories `.history` and `.varve-history`
 * within each of its directories. Each entry of a portal that is in use is one more outlook: the
 * kernel allows a directory only one name, so two ways into the same commit cannot share vnodes.
 * They do share inode numbers. */
#pragma once

#include "fuse/upcall.h"

#define PORTAL_NAME ".history"

enum outlook_slot {
    OUTLOOK_BASE = 0,
    OUTLOOK_PORTAL = 1,
    OUTLOOK_RESERVED_PORTAL = 2,
    OUTLOOK_FIRST_ENTRY = 3,
};

struct outlook {
    uint64_t slot;
    struct pinned_commit *commit; /* NULL for the present and the portals */
    size_t references;            /* vnodes and upcalls */
    int64_t used;                 /* when the kernel last asked about it */
    /* Only for an entry of a portal. */
    uint64_t portal; /* the vnode's id */
    char *name;
    uint64_t root; /* the inode that the entry is */
    int64_t swept; /* when the kernel was last asked to let go of it */
};

void outlook_start(struct mount *mount);
/* No vnode or upcall may be left. */
void outlook_stop(struct mount *mount);
/* Keeps the commits in use pinned, and frees the outlooks that are in use no more. */
void outlook_tick(struct mount *mount);

struct outlook *outlook_at(const struct mount *mount, enum outlook_slot slot);
/* The entry `name` of a portal, or NULL. While it lasts, a relative time stays where it is. */
struct outlook *outlook_find(const struct mount *mount, const struct vnode *portal,
                             const char *name);
/* Makes one that shows the inode `root` at the commit `time`. NULL if there are too many. */
struct outlook *outlook_add(struct mount *mount, const struct vnode *portal, const char *name,
                            int64_t time, uint64_t root);
/* Runs `step` once the outlook, which the caller keeps, is safe from pruning; or once it seems that
 * there is no leader, as the past is to be readable without one. */
void outlook_await_pin(struct upcall *upcall, const struct outlook *outlook, upcall_step_fn *step);

static inline bool outlook_is_present(const struct outlook *outlook)
{
    return outlook->slot == OUTLOOK_BASE && outlook->commit == NULL;
}

static inline bool outlook_is_portal(const struct outlook *outlook)
{
    return outlook->slot == OUTLOOK_PORTAL || outlook->slot == OUTLOOK_RESERVED_PORTAL;
}

/* The kernel's node id of an inode. In the base it is the inode's own number. */
static inline uint64_t outlook_id(const struct outlook *outlook, uint64_t ino)
{
    return outlook->slot * FS_INO_LIMIT + ino;
}

/* The number that stat() gives. */
uint64_t outlook_number(const struct outlook *outlook, uint64_t ino);
/* The `view` of its operations. */
int64_t outlook_time(const struct outlook *outlook);
