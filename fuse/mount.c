/* The life of a mount. It stops when the kernel lets go, or on a signal, in this order:
 *
 * 1. New requests are refused, the upcalls that wait are interrupted, and the kernel is made to
 *    write back the pages that programs have changed through mappings.
 * 2. The loop goes on until the upcalls have ended and no thread is inside a call to the kernel.
 *    Such a call may need a request to be answered, and while it lasts the device cannot be closed.
 * 3. The state is freed, on the loop. Then the caller's thread closes the device.
 *
 * After `varve unmount` a container may still have its own copy of the mount. The mount then gets
 * SIGHUP and lingers: it puts off stopping for as long as programs are writing. */
#include "fuse/mount.h"

#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "client/handle.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/estale_retry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/open_file.h"
#include "fuse/cache/vnode.h"
#include "fuse/device.h"
#include "fuse/history/tree_table.h"
#include "fuse/host/mount_table.h"
#include "fuse/requests/listing.h"
#include "fuse/requests/opening.h"
#include "fuse/requests/reading.h"
#include "fuse/upcall/notices.h"

#define TICK_MS 500
#define DRAIN_POLL_MS 1
/* A program that has changed something this recently counts as still writing. */
#define WRITER_PAUSE_NANOS NANOS_PER_SECOND

static const int stop_signals[] = {SIGTERM, SIGHUP, SIGINT};

struct lifecycle {
    struct mount mount;
    struct varve *handle;
    struct attributes root;
    struct timer *timer;
    uv_signal_t signals[COUNT_OF(stop_signals)];
    bool listening;
    bool lingering;
    struct error loss; /* what the end of the mount may have lost; `code` is 0 if nothing */
    size_t closing;    /* libuv's handles */
    sem_t ready;
    sem_t ended;
};

static struct lifecycle *lifecycle_of(void *mount)
{
    return CONTAINER_OF(mount, struct lifecycle, mount);
}

static void on_closed(void *mount)
{
    struct lifecycle *life = lifecycle_of(mount);
    if (--life->closing == 0) {
        sem_post(&life->ended);
    }
}

static void on_signal_closed(uv_handle_t *handle)
{
    on_closed(handle->data);
}

static void dismantle(struct lifecycle *life)
{
    struct mount *mount = &life->mount;
    handle_watch(life->handle, NULL, NULL);
    opening_free_all(mount);
    listing_free_all(mount);
    estale_retry_tick(mount, upcall_thread_is_waiting);
    dentry_forget_all(mount);
    tree_table_stop(mount);
    invalidator_stop(mount);
    worker_free(mount->inspector);
    worker_free(mount->walker);
    timer_free(mount->interrupt_timer);
    timer_free(life->timer);
    life->timer = NULL;
    life->closing = COUNT_OF(stop_signals) + life->listening;
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        uv_close((uv_handle_t *)&life->signals[i], on_signal_closed);
        signal(stop_signals[i], stop_signals[i] == SIGINT ? SIG_DFL : SIG_IGN);
    }
    if (life->listening) {
        device_stop_listening(mount, on_closed);
    }
}

static void on_written_back(void *arg)
{
    (void)arg;
}

/* The kernel writes a changed page back before it drops it. */
static void write_back_mappings(struct mount *mount)
{
    for (const struct open_file *file = mount->files; file != NULL; file = file->next) {
        if (file->writable && file->vnode->has_pages) {
            invalidator_drop_pages(mount, file->vnode, 0, on_written_back, NULL);
        }
    }
}

static void set_lingering(struct lifecycle *life, bool lingering)
{
    if (life->lingering != lingering) {
        life->lingering = lingering;
        exit_status_file_set_lingering(life->mount.settings.status_file, lingering);
    }
}

static void stop(void *arg)
{
    struct mount *mount = arg;
    struct lifecycle *life = lifecycle_of(mount);
    if (!mount->stopping) {
        mount->stopping = true;
        set_lingering(life, false);
        write_back_mappings(mount);
    }
    if (life->timer != NULL) {
        timer_start(life->timer, 0);
    }
}

/* A file that may have changed pages in a shared mapping, or NULL. The kernel drops the last
 * releases at any unmount, so a file that was closed counts only if the mount is still in place. */
static const struct open_file *find_mappable(const struct mount *mount)
{
    struct mounted mounted;
    bool in_place = mount_table_find(mount->settings.directory, &mounted) &&
                    mounted.device == mount->device_number;
    for (const struct open_file *file = mount->files; file != NULL; file = file->next) {
        if (file->readable && file->writable && file->vnode->has_pages &&
            (in_place || !file->closed)) {
            return file;
        }
    }
    return NULL;
}

/* After `umount -f` or an abort the kernel writes no page back, and does not say if it had any. */
static void on_kernel_gone(void *arg)
{
    struct mount *mount = arg;
    const struct open_file *file = mount->stopping ? NULL : find_mappable(mount);
    if (file != NULL) {
        char *path = dentry_path(mount, file->vnode);
        error_format(&lifecycle_of(mount)->loss, EIO,
                     "%s%s was open when the mount was ended by force, so what a program had "
                     "stored in a shared mapping, and not synced, may be missing",
                     mount->settings.directory, path);
        free(path);
    }
    stop(mount);
}

static bool has_writers(const struct mount *mount)
{
    const struct open_file *file = mount->files;
    while (file != NULL && !file->writable) {
        file = file->next;
    }
    return file != NULL || (mount->changed_at != 0 &&
                            runtime_now(mount->runtime) - mount->changed_at < WRITER_PAUSE_NANOS);
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct mount *mount = handle->data;
    struct lifecycle *life = lifecycle_of(mount);
    if (!life->listening) {
        mount->stopping = true; /* takes effect once the kernel has finished mounting */
    } else if (number == SIGHUP && !mount->stopping && has_writers(mount) &&
               device_is_detached(mount)) {
        log_info("%s is unmounted, but stays until programs elsewhere have finished writing",
                 mount->settings.directory);
        set_lingering(life, true);
    } else {
        stop(mount);
    }
}

static void on_tick(void *arg)
{
    struct mount *mount = arg;
    struct lifecycle *life = lifecycle_of(mount);
    if (life->lingering && !has_writers(mount)) {
        stop(mount);
    } else if (!mount->stopping) {
        dentry_tick(mount);
        estale_retry_tick(mount, upcall_thread_is_waiting);
        reading_tick(mount);
        tree_table_tick(mount);
        notices_tick(mount);
        timer_start(life->timer, TICK_MS);
    } else if (mount->upcalls != NULL || !invalidator_is_idle(mount)) {
        upcall_interrupt_due(mount);
        timer_start(life->timer, DRAIN_POLL_MS);
    } else {
        dismantle(life);
    }
}

static void assemble(void *arg)
{
    struct mount *mount = arg;
    struct lifecycle *life = lifecycle_of(mount);
    life->timer = timer_new(mount->runtime, on_tick, mount);
    mount->interrupt_timer = timer_new(mount->runtime, upcall_interrupt_due, mount);
    mount->inspector = worker_new(mount->runtime, "inspect");
    mount->walker = worker_new(mount->runtime, "walk");
    invalidator_start(mount);
    tree_table_start(mount);
    struct vnode *root = vnode_acquire(mount, mount->base, &life->root, mount_stamp(mount));
    vnode_mark_stale(mount, root); /* its attributes are older than that stamp */
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        uv_signal_init(loop_uv(handle_loop(life->handle)), &life->signals[i]);
        life->signals[i].data = mount;
        uv_signal_start(&life->signals[i], on_signal, stop_signals[i]);
    }
}

static void on_pinned(struct upcall *upcall, const struct op_result *result)
{
    (void)result;
    sem_post(&lifecycle_of(upcall->mount)->ready);
    upcall_end(upcall);
}

static void serve(void *arg)
{
    struct mount *mount = arg;
    struct lifecycle *life = lifecycle_of(mount);
    life->listening = true;
    device_listen(mount, handle_loop(life->handle), on_kernel_gone);
    handle_watch(life->handle, notices_hear, mount);
    timer_start(life->timer, 0);
    struct mount_tree *base = mount->base;
    tree_table_await_pin(upcall_begin_own(mount, base), base, on_pinned);
}

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0) {
    }
}

int mount_new(struct varve *handle, const struct mount_settings *settings, struct mount **mount,
              struct error *err)
{
    struct reply reply;
    struct op op = {.type = OP_GETATTR, .view = settings->view, .ino = FS_ROOT_INO};
    int code = handle_run(handle, &op, &reply, err);
    if (code != 0) {
        error_prefix(err, "%s", handle_name(handle));
        return code;
    }
    struct lifecycle *life = NEW(struct lifecycle);
    life->handle = handle;
    life->root = reply.attributes;
    reply_free(&reply);
    sem_init(&life->ready, 0, 0);
    sem_init(&life->ended, 0, 0);
    life->mount.settings = *settings;
    life->mount.runtime = loop_runtime(handle_loop(handle));
    life->mount.session = handle_session(handle);

    handle_call(handle, assemble, &life->mount);
    code = device_open(&life->mount, err);
    if (code != 0) {
        mount_stop(&life->mount);
        mount_finish(&life->mount, NULL);
        return code;
    }
    *mount = &life->mount;
    return 0;
}

void mount_serve(struct mount *mount)
{
    handle_call(lifecycle_of(mount)->handle, serve, mount);
    await(&lifecycle_of(mount)->ready);
}

uint64_t mount_device(const struct mount *mount)
{
    return mount->device_number;
}

void mount_stop(struct mount *mount)
{
    handle_call(lifecycle_of(mount)->handle, stop, mount);
}

int mount_finish(struct mount *mount, struct error *err)
{
    struct lifecycle *life = lifecycle_of(mount);
    await(&life->ended);
    if (mount->device != NULL) {
        device_close(mount);
    }
    sem_destroy(&life->ready);
    sem_destroy(&life->ended);
    int code = life->loss.code != 0 ? error_set(err, life->loss.code, "%s", life->loss.message) : 0;
    free(life);
    return code;
}
