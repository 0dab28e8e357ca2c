#include "fuse/estale_retry.h"

#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "fuse/vnode.h"

#define ESTALE_RETRY_NANOS NANOS_PER_SECOND

/* At most one for each thread that had ESTALE within the last second. */
struct estale_retry {
    pid_t thread;
    uint64_t start; /* the vnode that the program has a descriptor of, or is in */
    bool walking;   /* it has made its first lookup */
    uint64_t held;  /* an inode, or 0 */
    int64_t began;
    UT_hash_handle hh;
};

static struct estale_retry *find(const struct upcall *upcall)
{
    struct estale_retry *retry = NULL;
    HASH_FIND(hh, upcall->mount->retries, &upcall->caller.pid, sizeof(pid_t), retry);
    return retry;
}

static void hold(struct mount *mount, struct estale_retry *retry, uint64_t ino)
{
    if (retry->held != 0) {
        session_release(mount->session, retry->held);
    }
    retry->held = ino;
}

static void destroy(struct mount *mount, struct estale_retry *retry)
{
    hold(mount, retry, 0);
    HASH_DEL(mount->retries, retry);
    free(retry);
}

void estale_retry_begin(const struct upcall *upcall)
{
    struct estale_retry *retry = find(upcall);
    if (retry == NULL) {
        /* Threads of another pid namespace all count as thread 0. */
        retry = NEW(struct estale_retry);
        retry->thread = upcall->caller.pid;
        HASH_ADD(hh, upcall->mount->retries, thread, sizeof(pid_t), retry);
    }
    retry->start = upcall->vnode->id;
    retry->walking = false;
    retry->began = runtime_now(upcall->mount->runtime);
}

bool estale_retry_is_available(const struct upcall *upcall)
{
    return upcall->caller.pid != 0 && find(upcall) == NULL;
}

bool estale_retry_covers(const struct upcall *upcall, const struct vnode *vnode)
{
    const struct estale_retry *retry = find(upcall);
    return retry != NULL &&
           (vnode->id == retry->start || vnode->id == FUSE_ROOT_ID || vnode->rewalked != 0);
}

bool estale_retry_continues(const struct upcall *upcall)
{
    struct estale_retry *retry = find(upcall);
    if (retry != NULL && !retry->walking) {
        retry->walking = true;
        retry->start = upcall->vnode->id;
    }
    return estale_retry_covers(upcall, upcall->vnode);
}

void estale_retry_reach(const struct upcall *upcall, struct vnode *vnode)
{
    vnode->rewalked = runtime_now(upcall->mount->runtime);
}

void estale_retry_hold(const struct upcall *upcall, uint64_t ino)
{
    struct estale_retry *retry = find(upcall);
    if (retry != NULL) {
        hold(upcall->mount, retry, ino);
    } else {
        session_release(upcall->mount->session, ino);
    }
}

bool estale_retry_forbids_caching(struct vnode *vnode, int64_t now)
{
    if (now - vnode->rewalked > ESTALE_RETRY_NANOS) {
        vnode->rewalked = 0;
    }
    return vnode->rewalked != 0;
}

void estale_retry_end(const struct upcall *upcall)
{
    struct estale_retry *retry = find(upcall);
    if (retry != NULL) {
        destroy(upcall->mount, retry);
    }
}

static bool is_waiting(const struct mount *mount, pid_t thread)
{
    const struct upcall *upcall;
    DL_FOREACH(mount->upcalls, upcall) {
        if (upcall->req != NULL && upcall->caller.pid == thread) {
            return true;
        }
    }
    return false;
}

void estale_retry_tick(struct mount *mount)
{
    int64_t now = runtime_now(mount->runtime);
    struct estale_retry *retry, *next;
    HASH_ITER(hh, mount->retries, retry, next) {
        bool over = now - retry->began > ESTALE_RETRY_NANOS && !is_waiting(mount, retry->thread);
        if (over || mount->stopping) {
            destroy(mount, retry);
        }
    }
}
