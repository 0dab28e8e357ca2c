/* Resolving names and symbolic links, and the kernel's references to what it has resolved. */
#include <stdlib.h>
#include <string.h>

#include "fuse/cache/dentry.h"
#include "fuse/cache/estale_retry.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/history/history_dir.h"
#include "fuse/history/past_access.h"
#include "fuse/requests/handlers.h"
#include "fuse/requests/negative_lookup.h"
#include "fuse/upcall/moves.h"
#include "fuse/upcall/probe.h"

static void ask(struct upcall *upcall);

static void on_held(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ESTALE) {
        ask(upcall); /* replaced yet again */
        return;
    }
    if (result->code == 0) {
        estale_retry_hold(upcall->mount, upcall->caller.pid, result->attributes.ino);
    }
    upcall_answer_entry(upcall, result);
}

static void on_missing(struct upcall *upcall, const struct op_result *result)
{
    struct slice name = slice_of_string(upcall->name);
    struct vnode *known = dentry_find(upcall->mount, upcall->vnode, name);
    bool real = known != NULL && !mount_tree_is_history_dir(known->tree);
    if (real) {
        dentry_fade(upcall->mount, upcall->vnode, name);
        moves_check(upcall->mount, known);
    }
    if (result->code == ESTALE && real) {
        /* The kernel is revalidating a cached name. After any failure it looks the name up again
         * within the same walk, so this ESTALE starts no retry. */
        fuse_reply_err(upcall->req, ESTALE);
        upcall_end(upcall);
    } else if (result->code == ENOENT && history_dir_is_named(upcall)) {
        history_dir_answer(upcall);
    } else {
        upcall_conclude(upcall, result);
    }
}

static void on_found(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ESTALE && upcall->in_retry) {
        on_missing(upcall, &(struct op_result){.code = ENOENT});
    } else if (result->code == ESTALE && mount_tree_is_present(upcall->tree)) {
        negative_lookup_answer(upcall, on_missing);
    } else if (result->code == ENOENT) {
        on_missing(upcall, result);
    } else if (result->code == 0 && upcall->in_retry && !S_ISDIR(result->attributes.mode)) {
        struct op op = {.type = OP_OPEN, .flags = OP_HOLD, .ino = result->attributes.ino};
        upcall_submit(upcall, &op, on_held);
    } else if (!upcall_failed(upcall, result)) {
        past_access_check_entry(upcall, &result->attributes, upcall_answer_entry);
    }
}

/* Looks the name up. The leader uses the path check only if the name is missing, because a name
 * that is found is checked when it is used. */
static void ask(struct upcall *upcall)
{
    struct op op = {
        .type = OP_LOOKUP,
        .ino = vnode_ino(upcall->vnode),
        .name = slice_of_string(upcall->name),
    };
    upcall_check_path(upcall, upcall->vnode);
    upcall_submit(upcall, &op, on_found);
}

static void on_search_checked(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        ask(upcall);
    }
}

/* Only the leader knows whether a real entry hides the history directory. With no leader, the last
 * known answer is used. */
static void on_probed(struct upcall *upcall, const struct op_result *result)
{
    struct vnode *known = dentry_find(upcall->mount, upcall->vnode, slice_of_string(upcall->name));
    if (result->code == ETIMEDOUT && (known == NULL || mount_tree_is_history_dir(known->tree))) {
        history_dir_answer(upcall);
    } else if (result->code == EINTR) {
        upcall_answer(upcall, EINTR);
    } else {
        ask(upcall);
    }
}

void mount_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    struct upcall *upcall = upcall_begin(req, parent, name, NULL);
    bool present = mount_tree_is_present(upcall->tree);
    upcall->in_retry =
        present && estale_retry_continues(upcall->mount, upcall->caller.pid, upcall->vnode);
    if (strlen(name) > FS_NAME_MAX) {
        upcall_answer(upcall, ENAMETOOLONG);
    } else if (mount_tree_is_history_dir(upcall->tree)) {
        history_dir_look_within(upcall);
    } else if (history_dir_is_named(upcall) && strcmp(name, FS_RESERVED_NAME) == 0) {
        history_dir_answer(upcall);
    } else if (history_dir_is_named(upcall) && present && parent == FUSE_ROOT_ID) {
        probe_leader(upcall, on_probed);
    } else {
        past_access_check(upcall, X_OK, on_search_checked);
    }
}

static void forget(struct mount *mount, fuse_ino_t id, uint64_t count)
{
    struct vnode *vnode = vnode_find(mount, id);
    if (vnode != NULL && id != FUSE_ROOT_ID) {
        dentry_forget_vnode(mount, vnode, count);
    }
}

void mount_forget(fuse_req_t req, fuse_ino_t id, uint64_t count)
{
    forget(fuse_req_userdata(req), id, count);
    fuse_reply_none(req);
}

void mount_forget_multi(fuse_req_t req, size_t count, struct fuse_forget_data *forgets)
{
    for (size_t i = 0; i < count; i++) {
        forget(fuse_req_userdata(req), forgets[i].ino, forgets[i].nlookup);
    }
    fuse_reply_none(req);
}

static void on_target(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        char *target = slice_to_string(result->data);
        fuse_reply_readlink(upcall->req, target);
        free(target);
        upcall_end(upcall);
    }
}

static void on_link_checked(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        upcall_submit(upcall, &(struct op){.type = OP_READLINK, .ino = vnode_ino(upcall->vnode)},
                      on_target);
    }
}

/* The kernel does not cache targets: an open's path check cannot know which links its path went
 * through, so each is checked as it is followed. */
void mount_readlink(fuse_req_t req, fuse_ino_t id)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, NULL);
    upcall_check_path(upcall, upcall->vnode);
    past_access_check(upcall, F_OK, on_link_checked);
}
