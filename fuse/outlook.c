#include "fuse/outlook.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "base/memory.h"
#include "fuse/invalidator.h"
#include "fuse/vnode.h"
#include "net/protocol.h"

#define SLOTS_MAX (OUTLOOK_FIRST_ENTRY + PROTOCOL_MAX_PINS)
/* Inode numbers stay below 2^63, for programs that take them as signed. */
#define TAGS_MAX 32768
/* Longer than the kernel caches a name, so an outlook that is being walked is never idle. */
#define IDLE_NANOS (2 * MOUNT_CACHE_NANOS)
#define SWEEP_AGAIN_NANOS (10 * NANOS_PER_SECOND)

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

struct outlooks {
    struct outlook *slots[SLOTS_MAX];
    size_t end; /* no slot from here on has been used */
    struct pinned_commit *commits;
    struct pinned_commit *tags;
};

static struct pinned_commit *find_commit(const struct outlooks *all, int64_t time)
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
    struct pinned_commit *commit = find_commit(upcall->mount->outlooks, (int64_t)upcall->offset);
    if (commit != NULL) {
        commit->asked = result->code != ETIMEDOUT;
        end_waiting(commit);
    }
    upcall_end(upcall);
}

static void send_pin(struct mount *mount, enum op_type type, int64_t time)
{
    struct upcall *upcall = upcall_begin_own(mount, outlook_at(mount, OUTLOOK_BASE));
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

/* It follows from the time, so that a commit has the same numbers whenever it is looked at. */
static uint64_t choose_tag(const struct outlooks *all, int64_t time)
{
    for (uint64_t hash = XXH3_64bits(&time, sizeof time);; hash++) {
        uint64_t tag = hash % TAGS_MAX;
        const struct pinned_commit *taken = NULL;
        HASH_FIND(by_tag, all->tags, &tag, sizeof tag, taken);
        if (tag >= OUTLOOK_FIRST_ENTRY && taken == NULL) {
            return tag;
        }
    }
}

static struct pinned_commit *acquire_commit(struct mount *mount, int64_t time)
{
    struct outlooks *all = mount->outlooks;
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
    HASH_DELETE(hh, mount->outlooks->commits, commit);
    HASH_DELETE(by_tag, mount->outlooks->tags, commit);
    free(commit);
}

static struct outlook *occupy(struct mount *mount, size_t slot)
{
    struct outlook *outlook = NEW(struct outlook);
    outlook->slot = slot;
    outlook->used = runtime_now(mount->runtime);
    mount->outlooks->slots[slot] = outlook;
    mount->outlooks->end = MAX(mount->outlooks->end, slot + 1);
    return outlook;
}

static void vacate(struct mount *mount, struct outlook *outlook)
{
    assert(outlook->references == 0);
    release_commit(mount, outlook->commit);
    mount->outlooks->slots[outlook->slot] = NULL;
    free(outlook->name);
    free(outlook);
}

void outlook_start(struct mount *mount)
{
    mount->outlooks = NEW(struct outlooks);
    for (size_t slot = 0; slot < OUTLOOK_FIRST_ENTRY; slot++) {
        occupy(mount, slot);
    }
    if (mount->settings.view != VARVE_PRESENT) {
        outlook_at(mount, OUTLOOK_BASE)->commit = acquire_commit(mount, mount->settings.view);
    }
}

void outlook_stop(struct mount *mount)
{
    for (size_t slot = 0; slot < mount->outlooks->end; slot++) {
        if (mount->outlooks->slots[slot] != NULL) {
            vacate(mount, mount->outlooks->slots[slot]);
        }
    }
    free(mount->outlooks);
}

struct outlook *outlook_at(const struct mount *mount, enum outlook_slot slot)
{
    return mount->outlooks->slots[slot];
}

struct outlook *outlook_find(const struct mount *mount, const struct vnode *portal,
                             const char *name)
{
    for (size_t slot = OUTLOOK_FIRST_ENTRY; slot < mount->outlooks->end; slot++) {
        struct outlook *outlook = mount->outlooks->slots[slot];
        if (outlook != NULL && outlook->portal == portal->id && strcmp(outlook->name, name) == 0) {
            return outlook;
        }
    }
    return NULL;
}

struct outlook *outlook_add(struct mount *mount, const struct vnode *portal, const char *name,
                            int64_t time, uint64_t root)
{
    for (size_t slot = OUTLOOK_FIRST_ENTRY; slot < SLOTS_MAX; slot++) {
        if (mount->outlooks->slots[slot] == NULL) {
            struct outlook *outlook = occupy(mount, slot);
            outlook->commit = acquire_commit(mount, time);
            outlook->portal = portal->id;
            outlook->name = memory_string(name);
            outlook->root = root;
            return outlook;
        }
    }
    return NULL;
}

void outlook_await_pin(struct upcall *upcall, const struct outlook *outlook, upcall_step_fn *step)
{
    if (outlook->commit != NULL && outlook->commit->deadline != 0 &&
        upcall->mount->overdue_probes == 0) {
        upcall_park(upcall, &outlook->commit->waiting, step);
    } else {
        step(upcall, &(struct op_result){0});
    }
}

/* The kernel keeps unused vnodes for as long as it has memory. Dropping the portal's name makes it
 * forget all beneath that no program is using, and leaves working directories there their names. */
static void sweep(struct mount *mount, struct outlook *outlook, int64_t now)
{
    if (outlook->swept > outlook->used && now - outlook->swept < SWEEP_AGAIN_NANOS) {
        return;
    }
    outlook->swept = now;
    bool reserved = outlook->portal / FS_INO_LIMIT == OUTLOOK_RESERVED_PORTAL;
    invalidator_drop_name(mount, outlook->portal % FS_INO_LIMIT,
                          slice_of_string(reserved ? FS_RESERVED_NAME : PORTAL_NAME));
}

void outlook_tick(struct mount *mount)
{
    int64_t now = runtime_now(mount->runtime);
    for (size_t slot = 0; slot < mount->outlooks->end; slot++) {
        struct outlook *outlook = mount->outlooks->slots[slot];
        if (outlook == NULL || outlook->commit == NULL) {
            continue;
        }
        keep_pinned(mount, outlook->commit);
        if (now > outlook->commit->deadline) {
            end_waiting(outlook->commit);
        }
        if (slot == OUTLOOK_BASE || now - outlook->used < IDLE_NANOS) {
            continue;
        }
        if (outlook->references == 0) {
            vacate(mount, outlook);
        } else {
            sweep(mount, outlook, now);
        }
    }
}

uint64_t outlook_number(const struct outlook *outlook, uint64_t ino)
{
    uint64_t tag = outlook->slot < OUTLOOK_FIRST_ENTRY ? outlook->slot : outlook->commit->tag;
    return tag * FS_INO_LIMIT + ino;
}

int64_t outlook_time(const struct outlook *outlook)
{
    return outlook->commit != NULL ? outlook->commit->time : VARVE_PRESENT;
}
