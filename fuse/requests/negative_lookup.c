#include "fuse/requests/negative_lookup.h"

#include <stdlib.h>
#include <string.h>

#include "fuse/cache/dentry.h"
#include "fuse/upcall/caller.h"

static void on_inspected(struct upcall *upcall, const struct op_result *result)
{
    upcall->resume(upcall, &(struct op_result){.code = result->number != 0 ? ENOENT : ESTALE});
}

/* Looks up the next name of the path in the upcall's `data`, of which `offset` bytes are done. */
static void descend(struct upcall *upcall, const struct op_result *result)
{
    const char *rest = (const char *)upcall->data.data + upcall->offset;
    if (result->code != 0) {
        upcall->resume(upcall, result);
    } else if (*rest == '\0' || !S_ISDIR(result->attributes.mode)) {
        caller_inspect(upcall, caller_is_making, on_inspected);
    } else {
        struct op op = {
            .type = OP_LOOKUP,
            .ino = result->attributes.ino,
            .name = slice_of(rest + 1, strcspn(rest + 1, "/")),
        };
        upcall->offset += op.name.size + 1;
        upcall_submit(upcall, &op, descend);
    }
}

void negative_lookup_answer(struct upcall *upcall, upcall_step_fn *step)
{
    char *path = dentry_path(upcall->mount, upcall->vnode);
    buffer_printf(&upcall->data, "%s/%s", path, upcall->name);
    free(path);
    upcall->resume = step;
    descend(upcall, &(struct op_result){.attributes = {.ino = FS_ROOT_INO, .mode = S_IFDIR}});
}
