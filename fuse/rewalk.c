#include "fuse/rewalk.h"

#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "fuse/vnode.h"

#define REWALK_NANOS NANOS_PER_SECOND

/* At most one for each thread that had ESTALE within the last second. */
struct rewalk {
    pid_t thread;
    uint64_t start; /* the vnode that the program has a descriptor of, or is in */
    bool walking;   /* it has made its first lookup */
    uint64_t held;  /* an inode, or 0 */
    int64_t began;
    UT_hash_handle hh;
};

static struct rewalk *find(const struct upcall *upcall)
{
    struct rewalk *rewalk = NULL;
    HASH_FIND(hh, upcall->mount->rewalks, &upcall->caller.pid, sizeof(pid_t), rewalk);
    return rewalk;
}

static void hold(struct mount *mount, struct rewalk *rewalk, uint64_t ino)
{
    if (rewalk->held != 0) {
        session_release(mount->session, rewalk->held);
    }
    rewalk->held = ino;
}

static void destroy(struct mount *mount, struct rewalk *rewalk)
{
    hold(mount, rewalk, 0);
    HASH_DEL(mount->rewalks, rewalk);
    free(rewalk);
}

void rewalk_begin(const struct upcall *upcall)
{
    struct rewalk *rewalk = find(upcall);
    if (rewalk == NULL) {
        /* Threads of another pid namespace all count as thread 0. */
        rewalk = NEW(struct rewalk);
        rewalk->thread = upcall->caller.pid;
        HASH_ADD(hh, upcall->mount->rewalks, thread, sizeof(pid_t), rewalk);
    }
    rewalk->start = upcall->vnode->id;
    rewalk->walking = false;
    rewalk->began = runtime_now(upcall->mount->runtime);
}

bool rewalk_is_available(const struct upcall *upcall)
{
    return upcall->caller.pid != 0 && find(upcall) == NULL;
}

bool rewalk_covers(const struct upcall *upcall, const struct vnode *vnode)
{
    const struct rewalk *rewalk = find(upcall);
    return rewalk != NULL &&
           (vnode->id == rewalk->start || vnode->id == FUSE_ROOT_ID || vnode->rewalked != 0);
}

bool rewalk_continues(const struct upcall *upcall)
{
    struct rewalk *rewalk = find(upcall);
    if (rewalk != NULL && !rewalk->walking) {
        rewalk->walking = true;
        rewalk->start = upcall->vnode->id;
    }
    return rewalk_covers(upcall, upcall->vnode);
}

void rewalk_reach(const struct upcall *upcall, struct vnode *vnode)
{
    vnode->rewalked = runtime_now(upcall->mount->runtime);
}

void rewalk_hold(const struct upcall *upcall, uint64_t ino)
{
    struct rewalk *rewalk = find(upcall);
    if (rewalk != NULL) {
        hold(upcall->mount, rewalk, ino);
    } else {
        session_release(upcall->mount->session, ino);
    }
}

bool rewalk_forbids_caching(struct vnode *vnode, int64_t now)
{
    if (now - vnode->rewalked > REWALK_NANOS) {
        vnode->rewalked = 0;
    }
    return vnode->rewalked != 0;
}

void rewalk_end(const struct upcall *upcall)
{
    struct rewalk *rewalk = find(upcall);
    if (rewalk != NULL) {
        destroy(upcall->mount, rewalk);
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

void rewalk_tick(struct mount *mount)
{
    int64_t now = runtime_now(mount->runtime);
    struct rewalk *rewalk, *next;
    HASH_ITER(hh, mount->rewalks, rewalk, next) {
        bool over = now - rewalk->began > REWALK_NANOS && !is_waiting(mount, rewalk->thread);
        if (over || mount->stopping) {
            destroy(mount, rewalk);
        }
    }
}
