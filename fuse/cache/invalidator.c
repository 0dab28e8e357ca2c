#include "fuse/cache/invalidator.h"

#include <linux/fuse.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

/* Invalidations past this many are skipped. Names and attributes expire anyway, and
 * notices_tick() drops the pages later. */
#define QUEUE_MAX 65536

struct invalidator {
    struct worker *names;
    struct worker *pages;
    size_t queued;
};

struct invalidation {
    struct mount *mount;
    uint64_t id;
    uint64_t offset;
    uint64_t size;    /* to raise the kernel's size to, or 0 */
    runtime_fn *done; /* or NULL */
    void *arg;
    char name[]; /* within the directory `id`; empty for the vnode itself */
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

/* The only message that changes a size is one that stores bytes in the page cache. The kernel
 * raises the size before it copies them, so this one offers a last byte that cannot be read. It
 * fails with EFAULT, and no byte that may be out of date gets into a page. */
static void raise_size(const struct invalidation *job)
{
    struct fuse_notify_store_out store = {.nodeid = job->id, .offset = job->size - 1, .size = 1};
    struct fuse_out_header header = {.len = sizeof header + sizeof store + store.size,
                                     .error = FUSE_NOTIFY_STORE};
    struct iovec parts[] = {{&header, sizeof header}, {&store, sizeof store}, {NULL, store.size}};
    if (writev(fuse_session_fd(job->mount->fuse), parts, COUNT_OF(parts)) < 0 && errno != EFAULT) {
        log_debug("raising a file's size: %s", strerror(errno));
    }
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
    /* This comes last, as the old last page has zeros where the file has grown. */
    if (job->size > 0) {
        raise_size(job);
    }
}

static void on_told(void *arg)
{
    struct invalidation *job = arg;
    job->mount->invalidator->queued--;
    if (job->done != NULL) {
        job->done(job->arg);
    }
    free(job);
}

static void enqueue(struct mount *mount, const struct invalidation *wanted, struct slice name)
{
    struct invalidator *invalidator = mount->invalidator;
    if (wanted->done == NULL && (invalidator->queued >= QUEUE_MAX || mount->stopping)) {
        mount->missed_notices = true;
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

void invalidator_drop_name_then(struct mount *mount, uint64_t parent, struct slice name,
                                runtime_fn *done, void *arg)
{
    enqueue(mount, &(struct invalidation){.id = parent, .done = done, .arg = arg}, name);
}

void invalidator_drop_vnode(struct mount *mount, const struct vnode *vnode)
{
    enqueue(mount, &(struct invalidation){.id = vnode->id}, slice_of(NULL, 0));
}

void invalidator_drop_pages(struct mount *mount, const struct vnode *vnode, uint64_t offset,
                            runtime_fn *done, void *arg)
{
    struct invalidation wanted = {.id = vnode->id, .offset = offset, .done = done, .arg = arg};
    enqueue(mount, &wanted, slice_of(NULL, 0));
}

void invalidator_drop_attributes(struct mount *mount, const struct vnode *vnode)
{
    fuse_lowlevel_notify_inval_inode(mount->fuse, vnode->id, -1, 0);
}

void invalidator_refresh(struct mount *mount, struct vnode *vnode, runtime_fn *done, void *arg)
{
    struct invalidation wanted = {
        .id = vnode->id, .size = vnode_size(vnode), .done = done, .arg = arg};
    vnode->told.size = MAX(vnode->told.size, wanted.size);
    enqueue(mount, &wanted, slice_of(NULL, 0));
}
