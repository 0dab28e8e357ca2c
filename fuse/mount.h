/* A volume as a FUSE file system. The kernel's requests are served on the handle's loop; these
 * calls are for another thread. */
#pragma once

#include "client/varve.h"
#include "fuse/host/settings.h"

struct mount;

/* Mounts; calls on the directory wait until mount_serve(). The handle was opened with VARVE_WATCH
 * and outlives the mount. */
int mount_new(struct varve *handle, const struct mount_settings *settings, struct mount **mount,
              struct error *err);
/* Starts answering, and returns when the mount is ready. */
void mount_serve(struct mount *mount);
/* The device number that stat() gives within the mount. */
uint64_t mount_device(const struct mount *mount);
/* Makes it stop, as do an unmount and the signals SIGTERM, SIGHUP and SIGINT. */
void mount_stop(struct mount *mount);
/* Blocks until it has stopped, then unmounts and frees it. Every change that a program was told of
 * is then in the session, for varve_close() to make durable, and so that this can finish the
 * process ignores SIGTERM and SIGHUP. EIO if it was ended by force, and the kernel may have kept
 * changed pages of a shared mapping. */
int mount_finish(struct mount *mount, struct error *err);
