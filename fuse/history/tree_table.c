#include "fuse/history/tree_table.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "base/memory.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/vnode.h"
#include "net/protocol.h"

#define SLOTS_MAX (MOUNT_TREE_FIRST_ENTRY + PROTOCOL_MAX_PINS)
/* Inode numbers stay below 2^63, for programs that take them as signed. */
#define TAGS_MAX 32768
/* This is longer than the kernel caches a name, so a tree that is being walked is never idle. */
#define IDLE_NANOS (2 * MOUNT_CACHE_NANOS)
#define SWEEP_AGAIN_NANOS (10 * NANOS_PER_SECOND)
#define USERS_MAX 1024

struct tree_user {
    pid_t process;
    int64_t used;
};

struct pinned_commit {
    int64_t time;
    uint64_t tag; /* the high bits of its inode numbers */
    size_t references;
    bool asked;       /* the pin is held, or on its way */
    int64_t deadline; /* of waiting for the pin; 0 once that is over */
    struct upcall *waiting;
    UT_hash_handle hh;
    UT_hash_handle by_tag;
};

struct tree_table {
    struct mount_tree *slots[SLOTS_MAX];
    size_t end; /* no slot from here on has been used */
    struct pinned_commit *commits;
    struct pinned_commit *tags;
};

static struct pinned_commit *find_commit(const struct tree_table *all, int64_t time)
{
    struct pinned_commit *commit = NULL;
    HASH_FIND(hh, all->commits, &time, sizeof time, commit);
    return commit;
}

static void end_waiting(struct pinned_commit *commit)
{
    commit->deadline = 0;
    upcall_wake(&commit->waiting, 0);
}

static void on_pinned(struct upcall *upcall, const struct op_result *result)
{
    struct pinned_commit *commit = find_commit(upcall->mount->trees, (int64_t)upcall->offset);
    if (commit != NULL) {
        commit->asked = result->code != ETIMEDOUT;
        end_waiting(commit);
    }
    upcall_end(upcall);
}

static void send_pin(struct mount *mount, enum op_type type, int64_t time)
{
    struct upcall *upcall = upcall_begin_own(mount, mount->base);
    upcall->offset = (uint64_t)time;
    struct op op = {.type = type, .offset = (uint64_t)time};
    upcall_submit(upcall, &op, type == OP_PIN ? on_pinned : upcall_conclude);
}

static void keep_pinned(struct mount *mount, struct pinned_commit *commit)
{
    if (!commit->asked) {
        commit->asked = true;
        send_pin(mount, OP_PIN, commit->time);
    }
}

/* Derives the tag from the time, so that a commit has the same inode numbers at each visit. */
static uint64_t choose_tag(const struct tree_table *all, int64_t time)
{
    for (uint64_t hash = XXH3_64bits(&time, sizeof time);; hash++) {
        uint64_t tag = hash % TAGS_MAX;
        const struct pinned_commit *taken = NULL;
        HASH_FIND(by_tag, all->tags, &tag, sizeof tag, taken);
        if (tag >= MOUNT_TREE_FIRST_ENTRY && taken == NULL) {
            return tag;
        }
    }
}

static struct pinned_commit *acquire_commit(struct mount *mount, int64_t time)
{
    struct tree_table *all = mount->trees;
    struct pinned_commit *commit = find_commit(all, time);
    if (commit == NULL) {
        commit = NEW(struct pinned_commit);
        commit->time = time;
        commit->tag = choose_tag(all, time);
        commit->deadline = runtime_now(mount->runtime) + MOUNT_PATIENCE_MS * NANOS_PER_MS;
        HASH_ADD(hh, all->commits, time, sizeof time, commit);
        HASH_ADD(by_tag, all->tags, tag, sizeof commit->tag, commit);
    }
    commit->references++;
    keep_pinned(mount, commit);
    return commit;
}

static void release_commit(struct mount *mount, struct pinned_commit *commit)
{
    if (commit == NULL || --commit->references > 0) {
        return;
    }
    if (commit->asked && !mount->stopping) {
        send_pin(mount, OP_UNPIN, commit->time);
    }
    HASH_DELETE(hh, mount->trees->commits, commit);
    HASH_DELETE(by_tag, mount->trees->tags, commit);
    free(commit);
}

static struct mount_tree *occupy(struct mount *mount, size_t slot)
{
    struct mount_tree *tree = NEW(struct mount_tree);
    tree->slot = slot;
    tree->view = VARVE_PRESENT;
    tree->tag = slot;
    tree->used = runtime_now(mount->runtime);
    mount->trees->slots[slot] = tree;
    mount->trees->end = MAX(mount->trees->end, slot + 1);
    return tree;
}

static void vacate(struct mount *mount, struct mount_tree *tree)
{
    assert(tree->references == 0);
    release_commit(mount, tree->commit);
    mount->trees->slots[tree->slot] = NULL;
    free(tree->users);
    free(tree->name);
    free(tree);
}

void tree_table_start(struct mount *mount)
{
    mount->trees = NEW(struct tree_table);
    for (size_t slot = 0; slot < MOUNT_TREE_FIRST_ENTRY; slot++) {
        occupy(mount, slot);
    }
    mount->base = tree_table_at(mount, MOUNT_TREE_BASE);
    if (mount->settings.view != VARVE_PRESENT) {
        mount->base->view = mount->settings.view;
        mount->base->commit = acquire_commit(mount, mount->settings.view);
    }
}

void tree_table_stop(struct mount *mount)
{
    for (size_t slot = 0; slot < mount->trees->end; slot++) {
        if (mount->trees->slots[slot] != NULL) {
            vacate(mount, mount->trees->slots[slot]);
        }
    }
    free(mount->trees);
}

struct mount_tree *tree_table_at(const struct mount *mount, enum mount_tree_slot slot)
{
    return mount->trees->slots[slot];
}

static bool is_entry(const struct mount_tree *tree, const struct vnode *history_dir,
                     const char *name)
{
    return tree != NULL && tree->history_dir == history_dir->id && strcmp(tree->name, name) == 0;
}

struct mount_tree *tree_table_obtain(struct mount *mount, const struct vnode *history_dir,
                                     const char *name, int64_t time, uint64_t root)
{
    size_t vacant = mount->trees->end;
    for (size_t slot = MOUNT_TREE_FIRST_ENTRY; slot < mount->trees->end; slot++) {
        struct mount_tree *tree = mount->trees->slots[slot];
        if (is_entry(tree, history_dir, name) && tree->view == time && tree->root == root) {
            return tree;
        }
        vacant = tree == NULL ? MIN(vacant, slot) : vacant;
    }
    if (vacant == SLOTS_MAX) {
        return NULL;
    }
    struct mount_tree *tree = occupy(mount, vacant);
    tree->commit = acquire_commit(mount, time);
    tree->view = time;
    tree->tag = tree->commit->tag;
    tree->generation = (uint32_t)XXH3_64bits(&time, sizeof time);
    tree->history_dir = history_dir->id;
    tree->name = memory_string(name);
    tree->root = root;
    return tree;
}

static struct tree_user *find_user(const struct mount_tree *tree, pid_t process)
{
    for (size_t i = 0; i < tree->user_count; i++) {
        if (tree->users[i].process == process) {
            return &tree->users[i];
        }
    }
    return NULL;
}

void tree_table_note_user(const struct mount *mount, struct mount_tree *tree, pid_t process)
{
    struct tree_user *user = find_user(tree, process);
    if (user == NULL && tree->user_count < USERS_MAX) {
        user = ARRAY_PUSH(tree->users, tree->user_count);
    } else if (user == NULL) {
        user = &tree->users[USERS_MAX - 1];
    }
    *user = (struct tree_user){process, runtime_now(mount->runtime)};
}

struct mount_tree *tree_table_find_used(const struct mount *mount, const struct vnode *history_dir,
                                        const char *name, pid_t process)
{
    for (size_t slot = MOUNT_TREE_FIRST_ENTRY; slot < mount->trees->end; slot++) {
        struct mount_tree *tree = mount->trees->slots[slot];
        if (is_entry(tree, history_dir, name) && find_user(tree, process) != NULL) {
            return tree;
        }
    }
    return NULL;
}

static void expire_users(struct mount_tree *tree, int64_t now)
{
    size_t kept = 0;
    for (size_t i = 0; i < tree->user_count; i++) {
        struct tree_user user = tree->users[i];
        user.used = tree->opens > 0 ? now : user.used;
        if (now - user.used < IDLE_NANOS) {
            tree->users[kept++] = user;
        }
    }
    tree->user_count = kept;
}

uint64_t tree_table_number(const struct mount *mount, int64_t time, uint64_t ino)
{
    const struct pinned_commit *commit = find_commit(mount->trees, time);
    return (commit != NULL ? commit->tag : choose_tag(mount->trees, time)) * FS_INO_LIMIT + ino;
}

void tree_table_await_pin(struct upcall *upcall, const struct mount_tree *tree,
                          upcall_step_fn *step)
{
    if (tree->commit != NULL && tree->commit->deadline != 0 && upcall->mount->overdue_probes == 0) {
        upcall_park(upcall, &tree->commit->waiting, step);
    } else {
        step(upcall, &(struct op_result){0});
    }
}

/* Drops the name of an idle tree's history directory. The kernel then forgets the unused vnodes
 * beneath it, which it would keep for as long as it has memory. Working directories keep their
 * names. */
static void sweep(struct mount *mount, struct mount_tree *tree, int64_t now)
{
    if (tree->swept > tree->used && now - tree->swept < SWEEP_AGAIN_NANOS) {
        return;
    }
    tree->swept = now;
    bool reserved = tree->history_dir / FS_INO_LIMIT == MOUNT_TREE_RESERVED_HISTORY_DIR;
    invalidator_drop_name(
        mount, tree->history_dir % FS_INO_LIMIT,
        slice_of_string(reserved ? FS_RESERVED_NAME : mount->settings.history_name));
}

void tree_table_tick(struct mount *mount)
{
    int64_t now = runtime_now(mount->runtime);
    for (size_t slot = 0; slot < mount->trees->end; slot++) {
        struct mount_tree *tree = mount->trees->slots[slot];
        if (tree == NULL || tree->commit == NULL) {
            continue;
        }
        keep_pinned(mount, tree->commit);
        expire_users(tree, now);
        if (now > tree->commit->deadline) {
            end_waiting(tree->commit);
        }
        if (slot == MOUNT_TREE_BASE || now - tree->used < IDLE_NANOS) {
            continue;
        }
        if (tree->references == 0) {
            vacate(mount, tree);
        } else {
            sweep(mount, tree, now);
        }
    }
}
