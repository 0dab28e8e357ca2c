#include "fuse/invalidator.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fuse/dentry.h"
#include "fuse/mount_tree.h"
#include "fuse/vnode.h"

/* Past this, notices are dropped: names and attributes expire anyway, and the tick sees to pages.
 */
#define QUEUE_MAX 65536

struct invalidator {
    struct worker *names;
    struct worker *pages;
    size_t queued;
    bool missed; /* open files may have changed unheard */
};

struct invalidation {
    struct mount *mount;
    uint64_t id;
    uint64_t offset;
    struct upcall *upcall; /* that waits for it, or NULL */
    char name[];           /* within the directory `id`; empty for the vnode itself */
};

void invalidator_start(struct mount *mount)
{
    mount->invalidator = NEW(struct invalidator);
    mount->invalidator->names = worker_new(mount->runtime, "drop-names");
    mount->invalidator->pages = worker_new(mount->runtime, "drop-pages");
}

void invalidator_stop(struct mount *mount)
{
    worker_free(mount->invalidator->names);
    worker_free(mount->invalidator->pages);
    free(mount->invalidator);
}

bool invalidator_is_idle(const struct mount *mount)
{
    return mount->invalidator->queued == 0;
}

bool invalidator_is_busy(const struct mount *mount)
{
    return mount->invalidator->queued >= QUEUE_MAX / 2;
}

/* On a worker. A failure means that the kernel has nothing to drop. */
static void tell_kernel(void *arg)
{
    const struct invalidation *job = arg;
    if (job->name[0] != '\0') {
        fuse_lowlevel_notify_inval_entry(job->mount->fuse, job->id, job->name, strlen(job->name));
    } else {
        fuse_lowlevel_notify_inval_inode(job->mount->fuse, job->id, (off_t)job->offset, 0);
    }
}

static void on_told(void *arg)
{
    struct invalidation *job = arg;
    job->mount->invalidator->queued--;
    if (job->upcall != NULL) {
        job->upcall->step(job->upcall, &(struct op_result){0});
    }
    free(job);
}

static void enqueue(struct mount *mount, const struct invalidation *wanted, struct slice name)
{
    struct invalidator *invalidator = mount->invalidator;
    if (wanted->upcall == NULL && (invalidator->queued >= QUEUE_MAX || mount->stopping)) {
        invalidator->missed = true;
        return;
    }
    struct invalidation *job = memory_zeroed(1, sizeof *job + name.size + 1);
    *job = *wanted;
    job->mount = mount;
    if (name.size > 0) {
        memcpy(job->name, name.data, name.size);
    }
    invalidator->queued++;
    worker_submit(name.size > 0 ? invalidator->names : invalidator->pages, tell_kernel, on_told,
                  job);
}

void invalidator_drop_name(struct mount *mount, uint64_t parent, struct slice name)
{
    enqueue(mount, &(struct invalidation){.id = parent}, name);
}

void invalidator_drop_vnode(struct mount *mount, const struct vnode *vnode)
{
    enqueue(mount, &(struct invalidation){.id = vnode->id}, slice_of(NULL, 0));
}

void invalidator_drop_pages(struct upcall *upcall, uint64_t offset, upcall_step_fn *step)
{
    upcall->step = step;
    struct invalidation wanted = {.id = upcall->vnode->id, .offset = offset, .upcall = upcall};
    enqueue(upcall->mount, &wanted, slice_of(NULL, 0));
}

void invalidator_drop_attributes(struct mount *mount, const struct vnode *vnode)
{
    fuse_lowlevel_notify_inval_inode(mount->fuse, vnode->id, -1, 0);
}

static void on_directory_checked(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ENOENT ||
        (result->code == 0 && result->attributes.ino != upcall->op.ino2)) {
        invalidator_drop_name(upcall->mount, upcall->op.ino, slice_of_string(upcall->name));
    }
    upcall_end(upcall);
}

/* The notice may be of the very change that the kernel has since seen, and a program whose working
 * directory loses its name can no longer tell where it is. So the leader is asked first. */
static void check_directory(struct mount *mount, const struct vnode *parent, struct slice name,
                            const struct vnode *child)
{
    struct upcall *upcall = upcall_begin_own(mount, parent->tree);
    upcall->name = slice_to_string(name);
    upcall->op = (struct op){.ino = parent->id, .ino2 = child->id};
    struct op op = {.type = OP_LOOKUP, .ino = parent->id, .name = name};
    upcall_submit(upcall, &op, on_directory_checked);
}

static void hear_of_name(struct mount *mount, const struct vnode *parent, struct slice name)
{
    if (!dentry_is_cached(mount, parent, name) || mount->stopping) {
        return;
    }
    const struct vnode *child = dentry_find(mount, parent, name);
    if (S_ISDIR(child->attributes.mode)) {
        check_directory(mount, parent, name, child);
    } else {
        invalidator_drop_name(mount, parent->id, name);
    }
}

void invalidator_hear(void *arg, const struct op_notice *notice)
{
    struct mount *mount = arg;
    if (notice->ino == 0) {
        mount->doubted_order = ++mount->order;
        mount->invalidator->missed = true;
        invalidator_tick(mount);
        return;
    }
    struct vnode *vnode = vnode_find(mount, notice->ino);
    if (vnode == NULL || !mount_tree_is_present(vnode->tree)) {
        return;
    }
    vnode_doubt(mount, vnode);
    if (notice->name.size > 0) {
        hear_of_name(mount, vnode, notice->name);
    } else {
        invalidator_drop_vnode(mount, vnode);
    }
}

void invalidator_tick(struct mount *mount)
{
    if (!mount->invalidator->missed || invalidator_is_busy(mount)) {
        return;
    }
    mount->invalidator->missed = false;
    struct vnode *vnode, *next;
    HASH_ITER(hh, mount->vnodes, vnode, next) {
        if (vnode->opens > 0 && mount_tree_is_present(vnode->tree)) {
            vnode_doubt(mount, vnode);
            invalidator_drop_vnode(mount, vnode);
        }
    }
}
