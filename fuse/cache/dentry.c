#include "fuse/cache/dentry.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "fuse/cache/estale_retry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"

/* A wrong name is kept for the second that the kernel caches it, and for walks begun by then. */
#define FADE_NANOS (3 * MOUNT_CACHE_NANOS)
/* A file that is being used under more names than this has the rest looked up every time. */
#define NAMES_PER_VNODE_MAX 8
/* As many steps as a path of PATH_MAX bytes can have. */
#define PATH_CHECK_STEPS_MAX 2048
/* The kernel drops names only when memory is short, so past this many it is asked to. */
#define DENTRIES_MAX 200000

/* Hashed up to the end of the name. */
struct dentry_key {
    uint64_t parent;
    uint8_t name[];
};

struct dentry {
    struct vnode *vnode;
    int64_t expires; /* in the kernel */
    int64_t fades;   /* 0 if it is not fading */
    bool current;    /* in the table: no later answer has contradicted it */
    size_t name_size;
    struct dentry_key *key; /* follows the struct */
    struct dentry *prev, *next;
    struct dentry *fading_prev, *fading_next;
    UT_hash_handle hh;
};

static struct slice name_of(const struct dentry *dentry)
{
    return slice_of(dentry->key->name, dentry->name_size);
}

static struct dentry *find(const struct mount *mount, const struct vnode *parent, struct slice name)
{
    uint8_t key[sizeof(struct dentry_key) + FS_NAME_MAX];
    struct dentry *dentry = NULL;
    if (name.size > 0 && name.size <= FS_NAME_MAX) {
        memcpy(key, &parent->id, sizeof parent->id);
        memcpy(key + sizeof parent->id, name.data, name.size);
        HASH_FIND(hh, mount->dentries, key, sizeof parent->id + name.size, dentry);
    }
    return dentry;
}

struct vnode *dentry_find(const struct mount *mount, const struct vnode *parent, struct slice name)
{
    const struct dentry *dentry = find(mount, parent, name);
    return dentry != NULL ? dentry->vnode : NULL;
}

bool dentry_is_cached(const struct mount *mount, const struct vnode *parent, struct slice name)
{
    const struct dentry *dentry = find(mount, parent, name);
    return dentry != NULL && dentry->expires > runtime_now(mount->runtime);
}

struct vnode *dentry_parent(const struct mount *mount, const struct vnode *vnode,
                            struct slice *name)
{
    if (vnode->dentries == NULL) {
        return NULL;
    }
    *name = name_of(vnode->dentries);
    return vnode_find(mount, vnode->dentries->key->parent);
}

char *dentry_path(const struct mount *mount, const struct vnode *vnode)
{
    char *path = memory_string("");
    for (size_t depth = 0; vnode != NULL && vnode->id != FUSE_ROOT_ID; depth++) {
        struct slice name = slice_of_string("?");
        vnode = depth < PATH_CHECK_STEPS_MAX ? dentry_parent(mount, vnode, &name) : NULL;
        char *longer = memory_printf("/%.*s%s", SLICE_ARGS(name), path);
        free(path);
        path = longer;
    }
    return path;
}

static void enter(struct mount *mount, struct dentry *dentry)
{
    dentry->current = true;
    HASH_ADD_KEYPTR(hh, mount->dentries, dentry->key, sizeof *dentry->key + dentry->name_size,
                    dentry);
}

static void withdraw(struct mount *mount, struct dentry *dentry)
{
    if (dentry->current) {
        dentry->current = false;
        HASH_DEL(mount->dentries, dentry);
    }
}

static void start_fading(struct mount *mount, struct dentry *dentry)
{
    if (dentry->fades == 0) {
        dentry->fades = runtime_now(mount->runtime) + FADE_NANOS;
        DL_APPEND2(mount->fading, dentry, fading_prev, fading_next);
    }
}

static void destroy(struct mount *mount, struct dentry *dentry)
{
    withdraw(mount, dentry);
    if (dentry->fades != 0) {
        DL_DELETE2(mount->fading, dentry, fading_prev, fading_next);
    }
    DL_DELETE(dentry->vnode->dentries, dentry);
    free(dentry);
}

void dentry_remove(struct mount *mount, const struct vnode *parent, struct slice name)
{
    struct dentry *dentry = find(mount, parent, name);
    if (dentry != NULL) {
        destroy(mount, dentry);
    }
}

void dentry_forget_vnode(struct mount *mount, struct vnode *vnode, uint64_t count)
{
    if (count >= vnode->lookups) {
        struct dentry *dentry, *next;
        DL_FOREACH_SAFE(vnode->dentries, dentry, next) {
            destroy(mount, dentry);
        }
    }
    vnode_forget(mount, vnode, count);
}

void dentry_forget_all(struct mount *mount)
{
    struct vnode *vnode, *next;
    HASH_ITER(hh, mount->vnodes, vnode, next) {
        dentry_forget_vnode(mount, vnode, vnode->lookups);
    }
}

void dentry_fade(struct mount *mount, const struct vnode *parent, struct slice name)
{
    struct dentry *dentry = find(mount, parent, name);
    if (dentry != NULL) {
        withdraw(mount, dentry);
        start_fading(mount, dentry);
    }
}

void dentry_fade_all(struct mount *mount, struct vnode *vnode)
{
    struct dentry *dentry;
    DL_FOREACH(vnode->dentries, dentry) {
        start_fading(mount, dentry);
    }
}

static size_t count_names(const struct vnode *vnode)
{
    size_t count = 0;
    const struct dentry *dentry;
    DL_COUNT(vnode->dentries, dentry, count);
    return count;
}

void dentry_add(struct mount *mount, const struct vnode *parent, struct slice name,
                struct vnode *vnode)
{
    if (dentry_find(mount, parent, name) == vnode) {
        dentry_remove(mount, parent, name);
    } else {
        dentry_fade(mount, parent, name);
    }
    dentry_fade_all(mount, vnode);
    struct dentry *dentry = memory_zeroed(1, sizeof *dentry + sizeof *dentry->key + name.size);
    dentry->vnode = vnode;
    dentry->expires = runtime_now(mount->runtime) + MOUNT_CACHE_NANOS;
    dentry->name_size = name.size;
    dentry->key = (struct dentry_key *)(dentry + 1);
    dentry->key->parent = parent->id;
    memcpy(dentry->key->name, name.data, name.size);
    DL_PREPEND(vnode->dentries, dentry);
    enter(mount, dentry);
}

/* Whether a lookup of the vnode can give one program another answer than the next. */
static bool depends_on_caller(const struct vnode *vnode)
{
    uint32_t mode = vnode->attributes.mode;
    return mount_tree_is_history_dir(vnode->tree) ||
           mount_tree_is_entry(vnode->tree, vnode_ino(vnode)) ||
           (vnode->tree->commit != NULL && (S_ISCHR(mode) || S_ISBLK(mode)));
}

/* For how long the kernel may cache a name of `vnode` that held at `stamp`. */
static int64_t lifetime(const struct mount *mount, struct vnode *vnode, struct stamp stamp)
{
    int64_t now = runtime_now(mount->runtime);
    if (depends_on_caller(vnode) || estale_retry_forbids_caching(vnode, now)) {
        return 0;
    }
    return vnode->tree->commit != NULL ? MOUNT_CACHE_NANOS
                                       : MAX(stamp.time + MOUNT_CACHE_NANOS - now, 0);
}

void dentry_tell(struct mount *mount, const struct vnode *parent, struct slice name,
                 struct vnode *vnode, struct stamp stamp, struct fuse_entry_param *entry)
{
    *entry = (struct fuse_entry_param){.ino = vnode->id, .generation = vnode->tree->generation};
    entry->attr_timeout = vnode_tell(mount, vnode, &entry->attr);
    if (count_names(vnode) < NAMES_PER_VNODE_MAX || dentry_find(mount, parent, name) == vnode) {
        dentry_add(mount, parent, name, vnode);
        entry->entry_timeout = (double)lifetime(mount, vnode, stamp) / (double)NANOS_PER_SECOND;
    } else {
        dentry_fade(mount, parent, name);
    }
}

/* Asks the kernel to drop the oldest names over DENTRIES_MAX. It spares directories, as one might
 * be a program's working directory. */
static void shed(struct mount *mount)
{
    size_t count = HASH_COUNT(mount->dentries);
    for (; count > DENTRIES_MAX && !invalidator_is_busy(mount); count--) {
        struct dentry *oldest = mount->dentries;
        withdraw(mount, oldest);
        enter(mount, oldest);
        if (!S_ISDIR(oldest->vnode->attributes.mode) && oldest->vnode->opens == 0) {
            invalidator_drop_name(mount, oldest->key->parent, name_of(oldest));
        }
    }
}

void dentry_tick(struct mount *mount)
{
    int64_t now = runtime_now(mount->runtime);
    struct dentry *dentry, *next;
    DL_FOREACH_SAFE2(mount->fading, dentry, next, fading_next) {
        assert(dentry->fades != 0);
        if (dentry->fades > now) {
            break;
        }
        destroy(mount, dentry);
    }
    shed(mount);
}

void dentry_put_path_check(struct buffer *out, const struct mount *mount, struct vnode *vnode)
{
    /* Names from different moments can form a cycle, so each vnode is visited once. */
    uint64_t order = mount->order + 1;
    struct vnode *found[PATH_CHECK_STEPS_MAX];
    size_t count = 0;
    if (vnode->visited_order != order) {
        vnode->visited_order = order;
        found[count++] = vnode;
    }
    for (size_t i = 0; i < count; i++) {
        const struct dentry *dentry;
        DL_FOREACH(found[i]->dentries, dentry) {
            struct op_step step = {dentry->key->parent, name_of(dentry), found[i]->id};
            op_put_step(out, &step);
            struct vnode *parent = vnode_find(mount, step.parent);
            if (parent != NULL && parent->visited_order != order && count < COUNT_OF(found)) {
                parent->visited_order = order;
                found[count++] = parent;
            }
        }
    }
}
