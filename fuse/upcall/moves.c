/* The steps are: check the name; have the kernel drop it, and with it the vnode unless that is in
 * use; find the new path, by climbing to the root; and walk it. */
#include "fuse/upcall/moves.h"

#include <limits.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/upcall/upcall.h"

struct move {
    uint64_t moved;
    uint64_t ino; /* the directory whose name is being looked for */
    uint64_t parent;
    char *name; /* that it is thought to have */
    char *path; /* from `ino` down to the moved directory */
};

static void finish(struct upcall *upcall)
{
    struct move *move = upcall->context;
    struct mount *mount = upcall->mount;
    struct vnode *vnode = vnode_find(mount, move->moved);
    upcall_end(upcall);
    free(move->name);
    free(move->path);
    free(move);
    if (vnode != NULL) {
        bool again = vnode->move_check == MOVE_CHECK_AGAIN;
        vnode->move_check = MOVE_CHECK_NONE;
        if (again) {
            moves_check(mount, vnode);
        }
    }
}

/* Finishes and returns true after a failure, or if nothing uses the directory any more. */
static bool is_over(struct upcall *upcall, int code)
{
    const struct move *move = upcall->context;
    bool over =
        code != 0 || upcall->mount->stopping || vnode_find(upcall->mount, move->moved) == NULL;
    if (over) {
        finish(upcall);
    }
    return over;
}

/* On a worker. Another process walks, because a thread that waited for its own mount could not be
 * killed. */
static void walk(void *arg)
{
    const struct upcall *upcall = arg;
    const struct move *move = upcall->context;
    char *path = memory_printf("%s%s", upcall->mount->settings.directory, move->path);
    char *words[] = {"test", "-d", path, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    pid_t child = 0;
    if (posix_spawn(&child, "/usr/bin/test", &actions, NULL, words, (char *[]){NULL}) == 0) {
        while (waitpid(child, NULL, 0) < 0 && errno == EINTR) {
        }
    }
    posix_spawn_file_actions_destroy(&actions);
    free(path);
}

static void on_walked(void *upcall)
{
    finish(upcall);
}

static void on_parent_known(struct upcall *upcall, const struct op_result *result);

static void climb(struct upcall *upcall)
{
    const struct move *move = upcall->context;
    if (move->ino == FS_ROOT_INO) {
        worker_submit(upcall->mount->walker, walk, on_walked, upcall);
    } else {
        upcall_submit(upcall, &(struct op){.type = OP_GETATTR, .ino = move->ino}, on_parent_known);
    }
}

static void take_name(struct upcall *upcall, struct slice name)
{
    struct move *move = upcall->context;
    char *longer = memory_printf("/%.*s%s", SLICE_ARGS(name), move->path);
    free(move->path);
    move->path = longer;
    move->ino = move->parent;
    if (!is_over(upcall, strlen(longer) < PATH_MAX ? 0 : ENAMETOOLONG)) {
        climb(upcall);
    }
}

static void on_listed(struct upcall *upcall, const struct op_result *result)
{
    if (is_over(upcall, result->code)) {
        return;
    }
    const struct move *move = upcall->context;
    struct op_entry entry = {0};
    for (struct cursor cursor = cursor_of(result->data); cursor_more(&cursor);) {
        entry = op_read_entry(&cursor);
        if (entry.attributes.ino == move->ino) {
            take_name(upcall, entry.name);
            return;
        }
    }
    if (!is_over(upcall, result->number != 0 || entry.name.size == 0 ? ENOENT : 0)) {
        struct op op = {.type = OP_LIST, .ino = move->parent, .name = entry.name};
        upcall_submit(upcall, &op, on_listed);
    }
}

static bool has_name(const struct move *move, const struct op_result *lookup)
{
    return lookup->code == 0 && lookup->attributes.ino == move->ino;
}

/* Runs `step` with a lookup, in the move's parent, of the name that the kernel has for its inode.
 */
static void try_known_name(struct upcall *upcall, upcall_step_fn *step)
{
    struct move *move = upcall->context;
    struct slice name = {0};
    const struct vnode *vnode = vnode_find(upcall->mount, move->ino);
    if (vnode != NULL) {
        dentry_parent(upcall->mount, vnode, &name);
    }
    free(move->name);
    move->name = slice_to_string(name);
    if (name.size > 0) {
        upcall_submit(upcall, &(struct op){.type = OP_LOOKUP, .ino = move->parent, .name = name},
                      step);
    } else {
        step(upcall, &(struct op_result){.code = ENOENT});
    }
}

static void on_name_tried(struct upcall *upcall, const struct op_result *result)
{
    const struct move *move = upcall->context;
    if (has_name(move, result)) {
        take_name(upcall, slice_of_string(move->name));
    } else if (!is_over(upcall, result->code == ENOENT ? 0 : result->code)) {
        upcall_submit(upcall, &(struct op){.type = OP_LIST, .ino = move->parent}, on_listed);
    }
}

static void on_parent_known(struct upcall *upcall, const struct op_result *result)
{
    struct move *move = upcall->context;
    bool removed = result->code == 0 && result->attributes.nlink == 0;
    if (!is_over(upcall, removed ? ENOENT : result->code)) {
        move->parent = result->number;
        try_known_name(upcall, on_name_tried);
    }
}

static void on_dropped(void *upcall)
{
    if (!is_over(upcall, 0)) {
        climb(upcall);
    }
}

static void on_name_checked(struct upcall *upcall, const struct op_result *result)
{
    const struct move *move = upcall->context;
    bool missing = result->code == ENOENT || result->code == ESTALE;
    if (has_name(move, result)) {
        finish(upcall);
    } else if (!is_over(upcall, missing ? 0 : result->code)) {
        struct mount *mount = upcall->mount;
        struct slice name = slice_of_string(move->name);
        const struct vnode *parent = vnode_find(mount, move->parent);
        const struct vnode *holder = parent != NULL ? dentry_find(mount, parent, name) : NULL;
        if (holder != NULL && holder->id == move->moved) {
            invalidator_drop_name_then(mount, move->parent, name, on_dropped, upcall);
        } else {
            climb(upcall); /* the kernel has dropped the name by itself */
        }
    }
}

void moves_check(struct mount *mount, struct vnode *vnode)
{
    struct slice name;
    const struct vnode *parent = dentry_parent(mount, vnode, &name);
    if (!mount_tree_is_present(vnode->tree) || !S_ISDIR(vnode->attributes.mode) || parent == NULL ||
        mount->stopping) {
        return;
    }
    if (vnode->move_check != MOVE_CHECK_NONE) {
        vnode->move_check = MOVE_CHECK_AGAIN;
        return;
    }
    vnode->move_check = MOVE_CHECK_RUNNING;
    struct move *move = NEW(struct move);
    *move = (struct move){vnode->id, vnode->id, parent->id, .path = memory_string("")};
    struct upcall *upcall = upcall_begin_own(mount, vnode->tree);
    upcall->context = move;
    try_known_name(upcall, on_name_checked);
}
