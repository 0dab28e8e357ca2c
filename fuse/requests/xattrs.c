/* Extended attributes, in the namespaces user, trusted and security. */
#include <string.h>
#include <sys/xattr.h>

#include "fuse/cache/dentry.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/history/past_access.h"
#include "fuse/requests/handlers.h"
#include "fuse/upcall/probe.h"
#include "fuse/upcall/upcall.h"

static bool is_within(struct slice name, const char *space)
{
    return slice_starts_with(name, slice_of_string(space));
}

/* Refuses other namespaces. An access control list would be stored but not enforced, and cp would
 * skip its chmod. */
static int check_name(const char *text)
{
    struct slice name = slice_of_string(text);
    if (!is_within(name, "user.") && !is_within(name, "trusted.") &&
        !is_within(name, "security.")) {
        return EOPNOTSUPP;
    }
    return strchr(text, '.')[1] == '\0' ? EINVAL : 0;
}

static void answer_bytes(struct upcall *upcall, struct slice bytes)
{
    if (upcall->size == 0) {
        fuse_reply_xattr(upcall->req, bytes.size);
    } else if (bytes.size > upcall->size) {
        fuse_reply_err(upcall->req, ERANGE);
    } else {
        fuse_reply_buf(upcall->req, (const char *)bytes.data, bytes.size);
    }
    upcall_end(upcall);
}

static bool is_known_to_have_none(const struct upcall *upcall)
{
    const struct vnode *vnode = upcall->vnode;
    return mount_tree_is_history_dir(vnode->tree) ||
           (!vnode->attributes.has_xattrs && vnode_trust(upcall->mount, vnode, vnode->learned) > 0);
}

/* With no leader, a root that was last known to have no attributes still has none. */
static void on_root_probed(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ETIMEDOUT && !upcall->vnode->attributes.has_xattrs) {
        upcall->resume(upcall,
                       &(struct op_result){.code = upcall->op.type == OP_GETXATTR ? ENODATA : 0});
    } else if (result->code == ETIMEDOUT && !probe_finds_no_leader(upcall)) {
        upcall_submit(upcall, &upcall->op, upcall->resume);
    } else {
        upcall->resume(upcall, result);
    }
}

/* The root's attributes must not take long, as `ls -l` of the mount point's parent asks for them.
 */
static void ask(struct upcall *upcall, enum op_type type, struct slice name, upcall_step_fn *step)
{
    upcall->op = (struct op){.type = type, .ino = vnode_ino(upcall->vnode), .name = name};
    if (upcall->vnode->id == FUSE_ROOT_ID) {
        upcall->resume = step;
        probe_submit(upcall, &upcall->op, on_root_probed);
    } else {
        upcall_submit(upcall, &upcall->op, step);
    }
}

static void on_value(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ENODATA && strcmp(upcall->name, FS_XATTR_CAPABILITY) == 0) {
        upcall->vnode->no_capability = upcall->stamp;
    }
    if (!upcall_failed(upcall, result)) {
        answer_bytes(upcall, result->data);
    }
}

static void on_access_checked(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        ask(upcall, OP_GETXATTR, slice_of_string(upcall->name), on_value);
    }
}

void mount_getxattr(fuse_req_t req, fuse_ino_t id, const char *name, size_t size)
{
    struct upcall *upcall = upcall_begin(req, id, name, NULL);
    struct vnode *vnode = upcall->vnode;
    upcall->size = size;
    int code = check_name(name);
    if (code != 0) {
        upcall_answer(upcall, code);
    } else if (is_known_to_have_none(upcall) ||
               (strcmp(name, FS_XATTR_CAPABILITY) == 0 &&
                vnode_trust(upcall->mount, vnode, vnode->no_capability) > 0)) {
        upcall_answer(upcall, ENODATA);
    } else {
        bool is_content = is_within(slice_of_string(name), "user.");
        past_access_check(upcall, is_content ? R_OK : F_OK, on_access_checked);
    }
}

static void on_names(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    struct cursor cursor = cursor_of(result->data);
    while (cursor_more(&cursor)) {
        size_t length = strnlen((const char *)cursor.rest.data, cursor.rest.size);
        struct slice name = cursor_take(&cursor, length + 1);
        if (upcall->caller.uid == 0 || !is_within(name, "trusted.")) {
            buffer_append(&upcall->data, name.data, name.size);
        }
    }
    answer_bytes(upcall, buffer_slice(&upcall->data));
}

static void on_listing_checked(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        ask(upcall, OP_LISTXATTR, slice_of(NULL, 0), on_names);
    }
}

void mount_listxattr(fuse_req_t req, fuse_ino_t id, size_t size)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, NULL);
    upcall->size = size;
    if (is_known_to_have_none(upcall)) {
        answer_bytes(upcall, slice_of(NULL, 0));
    } else {
        past_access_check(upcall, F_OK, on_listing_checked);
    }
}

static void change(fuse_req_t req, fuse_ino_t id, const char *name, struct op op)
{
    struct upcall *upcall = upcall_begin_change(req, id, NULL, NULL);
    if (upcall == NULL) {
        return;
    }
    int code = check_name(name);
    if (code != 0) {
        upcall_answer(upcall, code);
        return;
    }
    op.ino = id;
    op.name = slice_of_string(name);
    upcall_check_path_unless_open(upcall);
    upcall_submit(upcall, &op, upcall_conclude);
}

void mount_setxattr(fuse_req_t req, fuse_ino_t id, const char *name, const char *value, size_t size,
                    int flags)
{
    struct op op = {
        .type = OP_SETXATTR,
        .flags = ((flags & XATTR_CREATE) != 0 ? OP_NO_REPLACE : 0) |
                 ((flags & XATTR_REPLACE) != 0 ? OP_MUST_EXIST : 0),
        .data = slice_of(value, size),
    };
    change(req, id, name, op);
}

void mount_removexattr(fuse_req_t req, fuse_ino_t id, const char *name)
{
    change(req, id, name, (struct op){.type = OP_REMOVEXATTR});
}
