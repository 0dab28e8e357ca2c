/* Change notification. */
#include <assert.h>
#include <stdlib.h>

#include "client/handle_state.h"

void handle_watch(struct varve *handle, session_notice_fn *notify, void *arg)
{
    assert(handle->flags & VARVE_WATCH);
    handle->listener = notify;
    handle->listener_arg = arg;
}

static void tell_user(void *arg, const struct op_notice *notice)
{
    struct varve *handle = arg;
    char *name = notice->name.size > 0 ? slice_to_string(notice->name) : NULL;
    handle->notify(handle->notify_arg, notice->ino, name);
    free(name);
}

struct watcher {
    struct varve *handle;
    varve_change_fn *notify;
    void *arg;
};

static void set_watcher(void *arg)
{
    const struct watcher *watcher = arg;
    watcher->handle->notify = watcher->notify;
    watcher->handle->notify_arg = watcher->arg;
    handle_watch(watcher->handle, watcher->notify != NULL ? tell_user : NULL, watcher->handle);
}

int varve_watch(struct varve *handle, varve_change_fn *notify, void *arg, varve_error *err)
{
    if (!(handle->flags & VARVE_WATCH)) {
        return error_set(err, EINVAL, "%s: cannot watch it; open it with VARVE_WATCH",
                         handle->name);
    }
    handle_call(handle, set_watcher, &(struct watcher){handle, notify, arg});
    if (notify == NULL) {
        return 0;
    }
    /* Notices come from the leader, which the session may not have met yet. */
    struct op op = {.type = OP_GETATTR, .ino = FS_ROOT_INO};
    return handle_run_on(handle, handle->name, &op, NULL, err);
}
