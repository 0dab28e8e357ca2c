#include "fuse/device.h"

#include <linux/fuse.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "fuse/host/mount_table.h"
#include "fuse/host/watchdog.h"
#include "fuse/kernel_flags.h"
#include "fuse/requests/handlers.h"

/* How many requests are read before the loop turns to the session's sockets again. */
#define REQUESTS_PER_TURN 32
#define BACKGROUND_REQUESTS_MAX 64

struct device {
    struct fuse_buf request;
    pid_t watchdog;
    uv_poll_t poll;
    runtime_fn *on_gone;
    runtime_fn *on_stopped;
};

/* Asks for the kernel's optional features. These are left out on purpose:
 * - the write-back cache, with which the kernel would ignore the leader's sizes and times;
 * - truncating within the open, which would leave clearing the set-user-ID bit to the mount;
 * - dropping pages whenever mtime moves, which this mount's own writes would trigger. */
static void on_init(void *arg, struct fuse_conn_info *connection)
{
    (void)arg;
    unsigned wanted = FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO | FUSE_CAP_PARALLEL_DIROPS |
                      FUSE_CAP_POSIX_LOCKS | FUSE_CAP_FLOCK_LOCKS | FUSE_CAP_READDIRPLUS;
    connection->want = connection->capable & wanted;
    connection->max_write = MIN(connection->max_write, OP_DATA_MAX);
    connection->max_background = BACKGROUND_REQUESTS_MAX;
}

static const struct fuse_lowlevel_ops handlers = {
    .init = on_init,
    .lookup = mount_lookup,
    .forget = mount_forget,
    .forget_multi = mount_forget_multi,
    .readlink = mount_readlink,
    .getattr = mount_getattr,
    .setattr = mount_setattr,
    .statfs = mount_statfs,
    .mknod = mount_mknod,
    .mkdir = mount_mkdir,
    .symlink = mount_symlink,
    .link = mount_link,
    .unlink = mount_unlink,
    .rmdir = mount_rmdir,
    .rename = mount_rename,
    .open = mount_open,
    .create = mount_create,
    .release = mount_release,
    .read = mount_read,
    .lseek = mount_lseek,
    .write = mount_write,
    .flush = mount_flush,
    .fsync = mount_fsync,
    .fsyncdir = mount_fsync,
    .fallocate = mount_fallocate,
    .copy_file_range = mount_copy_file_range,
    .opendir = mount_opendir,
    .readdirplus = mount_readdirplus,
    .releasedir = mount_releasedir,
    .getxattr = mount_getxattr,
    .listxattr = mount_listxattr,
    .setxattr = mount_setxattr,
    .removexattr = mount_removexattr,
    .getlk = mount_getlk,
    .setlk = mount_setlk,
    .flock = mount_flock,
};

/* libfuse and fusermount3 say why they failed only on standard error. */
static int mount_quietly(struct mount *mount, struct error *err)
{
    const char *directory = mount->settings.directory;
    FILE *capture = fdopen(memfd_create("fuse-messages", MFD_CLOEXEC), "r");
    if (capture == NULL) {
        return error_from_errno(err, "%s: cannot mount", directory);
    }
    int saved = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    dup2(fileno(capture), STDERR_FILENO);
    char *words[] = {"varve", "-o", (char *)mount->settings.fuse_options, "-d"};
    struct fuse_args args = FUSE_ARGS_INIT(log_enabled(LOG_LEVEL_DEBUG) ? 4 : 3, words);
    mount->fuse = fuse_session_new(&args, &handlers, sizeof handlers, mount);
    bool mounted = mount->fuse != NULL && fuse_session_mount(mount->fuse, directory) == 0 &&
                   kernel_flags_install(mount);
    fuse_opt_free_args(&args);
    dup2(saved, STDERR_FILENO);
    close(saved);

    char line[256] = "FUSE is not available; install fuse3";
    rewind(capture);
    while (fgets(line, sizeof line, capture) != NULL) {
        line[strcspn(line, "\n")] = '\0';
    }
    fclose(capture);
    return mounted ? 0 : error_set(err, EIO, "%s: cannot mount: %s", directory, line);
}

/* The kernel reads ahead 128 KiB at a time, and only root may change that. */
static void widen_read_ahead(uint64_t device)
{
    char *path = memory_printf("/sys/class/bdi/%u:%u/read_ahead_kb", major(device), minor(device));
    FILE *file = fopen(path, "we");
    if (file != NULL) {
        fprintf(file, "%zu\n", OP_DATA_MAX / KIB);
        fclose(file);
    }
    free(path);
}

int device_open(struct mount *mount, struct error *err)
{
    mount->device = NEW(struct device);
    int code = mount_quietly(mount, err);
    struct mounted mounted;
    if (code == 0 && mount_table_find(mount->settings.directory, &mounted) &&
        fuse_session_receive_buf(mount->fuse, &mount->device->request) > 0) {
        mount->device_number = mounted.device;
        fuse_session_process_buf(mount->fuse, &mount->device->request);
        widen_read_ahead(mounted.device);
        mount->device->watchdog = watchdog_start(mounted.device);
        return 0;
    }
    device_close(mount);
    return code != 0 ? code
                     : error_set(err, EIO, "%s: the mount did not appear in /proc/self/mountinfo",
                                 mount->settings.directory);
}

bool device_is_detached(const struct mount *mount)
{
    struct mounted mounted;
    return mount->device_number != 0 && !fuse_session_exited(mount->fuse) &&
           !(mount_table_find(mount->settings.directory, &mounted) &&
             mounted.device == mount->device_number);
}

void device_close(struct mount *mount)
{
    if (mount->fuse != NULL) {
        /* The directory of a detached mount may already hold another, which must stay. */
        if (!device_is_detached(mount)) {
            fuse_session_unmount(mount->fuse);
        }
        fuse_session_destroy(mount->fuse);
    }
    watchdog_stop(mount->device->watchdog);
    free(mount->device->request.mem);
    free(mount->device);
    mount->device = NULL;
}

/* Answers the request with ENOTCONN. The kernel ignores that for a request that takes no answer. */
static void refuse(const struct mount *mount)
{
    const struct fuse_in_header *request = mount->device->request.mem;
    struct fuse_out_header answer = {sizeof answer, -ENOTCONN, request->unique};
    if (write(fuse_session_fd(mount->fuse), &answer, sizeof answer) < 0) {
        log_debug("refusing request %u: %s", request->opcode, strerror(errno));
    }
}

static bool is_write_back(const struct fuse_in_header *request)
{
    const struct fuse_write_in *write = (const void *)(request + 1);
    return request->opcode == FUSE_WRITE && (write->write_flags & FUSE_WRITE_CACHE) != 0;
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    (void)events;
    struct mount *mount = poll->data;
    struct device *device = mount->device;
    for (int count = 0; count < REQUESTS_PER_TURN; count++) {
        int size = fuse_session_receive_buf(mount->fuse, &device->request);
        if (status == 0 && (size == -EAGAIN || size == -EINTR)) {
            return;
        }
        if (status != 0 || size <= 0) {
            uv_poll_stop(poll);
            device->on_gone(mount);
            return;
        }
        if (mount->stopping && !is_write_back(device->request.mem)) {
            refuse(mount);
            continue;
        }
        size_t unanswered = mount->unanswered;
        fuse_session_process_buf(mount->fuse, &device->request);
        /* The only caller now waits for the leader, so return to the loop to send its request. */
        if (unanswered == 0 && mount->unanswered > 0) {
            return;
        }
    }
}

void device_listen(struct mount *mount, struct loop *loop, runtime_fn *on_gone)
{
    struct device *device = mount->device;
    device->on_gone = on_gone;
    uv_poll_init(loop_uv(loop), &device->poll, fuse_session_fd(mount->fuse));
    device->poll.data = mount;
    uv_poll_start(&device->poll, UV_READABLE, on_readable);
}

static void on_closed(uv_handle_t *poll)
{
    struct mount *mount = poll->data;
    mount->device->on_stopped(mount);
}

void device_stop_listening(struct mount *mount, runtime_fn *done)
{
    mount->device->on_stopped = done;
    uv_close((uv_handle_t *)&mount->device->poll, on_closed);
}
