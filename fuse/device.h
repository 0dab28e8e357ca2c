/* The connection to the kernel: /dev/fuse, and the libfuse session on it. */
#pragma once

#include "base/loop.h"
#include "fuse/cache/state.h"

/* Mounts, and answers the kernel's greeting. Not on the loop's thread. */
int device_open(struct mount *mount, struct error *err);
/* Unmounts unless that has happened, and fails what the kernel still waits for. Likewise. */
void device_close(struct mount *mount);

/* Serves requests from now on. Once the mount is stopping it refuses them, except those that write
 * back mapped pages. `on_gone` is called with the mount when the kernel has let go. */
void device_listen(struct mount *mount, struct loop *loop, runtime_fn *on_gone);
/* Calls `done` with the mount when the loop no longer uses the device. */
void device_stop_listening(struct mount *mount, runtime_fn *done);
/* Whether the mount has left its directory but lives on: in another mount namespace, or for the
 * programs that a lazy unmount has left it. */
bool device_is_detached(const struct mount *mount);
