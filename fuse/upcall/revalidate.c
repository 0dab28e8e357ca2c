#include "fuse/upcall/revalidate.h"

#include <stdlib.h>

#include "base/memory.h"
#include "fuse/cache/invalidator.h"

struct revalidation {
    struct upcall *upcall;
    upcall_step_fn *step;
    uint64_t ino; /* the kernel may forget its vnode meanwhile */
    uint64_t generation;
};

static void on_pages_valid(void *arg)
{
    struct revalidation done = *(struct revalidation *)arg;
    free(arg);
    struct vnode *vnode = vnode_find(done.upcall->mount, done.ino);
    if (vnode != NULL) {
        vnode_settle_pages(vnode, done.generation);
    }
    done.step(done.upcall, &(struct op_result){0});
}

void revalidate_with(struct upcall *upcall, const struct attributes *attributes,
                     upcall_step_fn *step)
{
    struct vnode *vnode = vnode_find(upcall->mount, attributes->ino);
    if (vnode == NULL) {
        step(upcall, &(struct op_result){0});
        return;
    }
    bool valid = vnode_validate_pages(upcall->mount, vnode, attributes);
    struct revalidation *revalidation = NEW(struct revalidation);
    *revalidation = (struct revalidation){upcall, step, vnode->id, vnode->generation};
    if (valid && vnode->told.size >= vnode_size(vnode)) {
        on_pages_valid(revalidation);
    } else {
        invalidator_refresh(upcall->mount, vnode, on_pages_valid, revalidation);
    }
}

static void on_fetched(struct upcall *upcall, const struct op_result *result)
{
    upcall_step_fn *step = upcall->revalidated;
    if (result->code != 0) {
        step(upcall, result);
    } else {
        revalidate_with(upcall, &result->attributes, step);
    }
}

void revalidate_inode(struct upcall *upcall, uint64_t ino, upcall_step_fn *step)
{
    upcall->revalidated = step;
    upcall_submit(upcall, &(struct op){.type = OP_GETATTR, .ino = ino}, on_fetched);
}
