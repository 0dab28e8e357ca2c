#include "fuse/cache/estale_retry.h"

#include <stdlib.h>

#include "base/memory.h"

#define ESTALE_RETRY_NANOS NANOS_PER_SECOND

/* At most one for each thread that had ESTALE within the last second. */
struct estale_retry {
    pid_t thread;
    uint64_t start; /* the vnode that the walk starts from */
    bool walking;   /* it has made its first lookup */
    uint64_t held;  /* an inode, or 0 */
    int64_t began;
    UT_hash_handle hh;
};

static struct estale_retry *find(const struct mount *mount, pid_t thread)
{
    struct estale_retry *retry = NULL;
    HASH_FIND(hh, mount->retries, &thread, sizeof(pid_t), retry);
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
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it takes a table with entries left for freed */
    HASH_DEL(mount->retries, retry);
    free(retry);
}

void estale_retry_begin(struct mount *mount, pid_t thread, const struct vnode *vnode)
{
    struct estale_retry *retry = find(mount, thread);
    if (retry == NULL) {
        /* Threads of another pid namespace all count as thread 0. */
        retry = NEW(struct estale_retry);
        retry->thread = thread;
        HASH_ADD(hh, mount->retries, thread, sizeof(pid_t), retry);
    }
    retry->start = vnode->id;
    retry->walking = false;
    retry->began = runtime_now(mount->runtime);
}

bool estale_retry_is_available(const struct mount *mount, pid_t thread)
{
    return thread != 0 && find(mount, thread) == NULL;
}

bool estale_retry_covers(const struct mount *mount, pid_t thread, const struct vnode *vnode)
{
    const struct estale_retry *retry = find(mount, thread);
    return retry != NULL &&
           (vnode->id == retry->start || vnode->id == FUSE_ROOT_ID || vnode->retried_at != 0);
}

bool estale_retry_continues(struct mount *mount, pid_t thread, const struct vnode *directory)
{
    struct estale_retry *retry = find(mount, thread);
    if (retry != NULL && !retry->walking) {
        retry->walking = true;
        retry->start = directory->id;
    }
    return estale_retry_covers(mount, thread, directory);
}

void estale_retry_reach(const struct mount *mount, struct vnode *vnode)
{
    vnode->retried_at = runtime_now(mount->runtime);
}

void estale_retry_hold(struct mount *mount, pid_t thread, uint64_t ino)
{
    struct estale_retry *retry = find(mount, thread);
    if (retry != NULL) {
        hold(mount, retry, ino);
    } else {
        session_release(mount->session, ino);
    }
}

bool estale_retry_forbids_caching(struct vnode *vnode, int64_t now)
{
    if (now - vnode->retried_at > ESTALE_RETRY_NANOS) {
        vnode->retried_at = 0;
    }
    return vnode->retried_at != 0;
}

void estale_retry_end(struct mount *mount, pid_t thread)
{
    struct estale_retry *retry = find(mount, thread);
    if (retry != NULL) {
        destroy(mount, retry);
    }
}

void estale_retry_tick(struct mount *mount,
                       bool (*is_waiting)(const struct mount *mount, pid_t thread))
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
