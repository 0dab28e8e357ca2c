/* A search first learns which commits to try. In each it climbs from the directory to the nearest
 * ancestor that existed, and comes down again by name.
 *
 * The upcall that wants the answer is parked, so that it can be interrupted. The search then runs
 * out by itself, perhaps after the mount has gone. */
#include "fuse/history/past.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/moment.h"
#include "client/session/moment.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/vnode.h"
#include "fuse/history/tree_table.h"

/* One step up. */
struct rung {
    char name[FS_NAME_MAX + 1];
    struct attributes parent; /* as it is now */
};

struct search {
    struct upcall *waiter;
    uint64_t directory;
    bool listing;
    struct snapshot *candidates;
    size_t count;
    size_t index;
    uint64_t at; /* the inode being tried */
    struct rung *rungs;
    size_t height;
    struct buffer entries;
};

static struct search *begin(struct upcall *upcall, uint64_t directory, upcall_step_fn *step)
{
    struct search *search = NEW(struct search);
    search->directory = directory;
    upcall_park(upcall, &search->waiter, step);
    return search;
}

static void finish(struct search *search, const struct op_result *result)
{
    upcall_wake_with(&search->waiter, result);
    free(search->rungs);
    buffer_free(&search->entries);
    free(search->candidates);
    free(search);
}

static void ask(struct upcall *upcall, enum op_type type, struct slice name, upcall_step_fn *step)
{
    const struct search *search = upcall->context;
    int64_t commit = search->candidates[search->index].commit;
    upcall_submit(
        upcall, &(struct op){.type = type, .view = commit, .ino = search->at, .name = name}, step);
}

static void on_climbed(struct upcall *upcall, const struct op_result *result);

static void try_candidate(struct upcall *upcall)
{
    struct search *search = upcall->context;
    if (search->waiter == NULL || search->index == search->count) {
        upcall_end(upcall);
        finish(search, &(struct op_result){.number = 1, .data = buffer_slice(&search->entries)});
        return;
    }
    search->at = search->directory;
    search->height = 0;
    ask(upcall, OP_GETATTR, slice_of(NULL, 0), on_climbed);
}

static void conclude_candidate(struct upcall *upcall, int code, const struct attributes *found)
{
    struct search *search = upcall->context;
    const struct snapshot *candidate = &search->candidates[search->index++];
    if (!search->listing || (code != 0 && code != ENOENT)) {
        upcall_end(upcall);
        finish(search, &(struct op_result){code, *found, .number = (uint64_t)candidate->commit,
                                           .data = slice_of_string(candidate->name)});
        return;
    }
    if (code == 0) {
        uint64_t number = tree_table_number(upcall->mount, candidate->commit, found->ino);
        struct op_entry entry = {slice_of_string(candidate->name),
                                 {.ino = number, .mode = S_IFDIR}};
        op_put_entry(&search->entries, &entry);
    }
    try_candidate(upcall);
}

/* Whether everyone who may search the present directory could search the past one. The kernel has
 * checked only the present one, and making a directory with the name of somebody else's old one
 * must not expose that one's content. */
static bool was_as_open(const struct attributes *then, const struct attributes *now)
{
    const uint32_t all = S_IXUSR | S_IXGRP | S_IXOTH;
    bool same_owners = then->uid == now->uid && then->gid == now->gid;
    uint32_t needed = same_owners ? now->mode & all : all;
    return (then->mode & needed) == needed;
}

static void on_descended(struct upcall *upcall, const struct op_result *result)
{
    struct search *search = upcall->context;
    const struct attributes *found = &result->attributes;
    const struct rung *rung = search->height > 0 ? &search->rungs[--search->height] : NULL;
    if (result->code != 0) {
        conclude_candidate(upcall, result->code == ESTALE ? ENOENT : result->code, found);
    } else if (!S_ISDIR(found->mode) || (rung != NULL && !was_as_open(found, &rung->parent))) {
        conclude_candidate(upcall, ENOENT, found);
    } else if (rung == NULL) {
        conclude_candidate(upcall, 0, found);
    } else {
        search->at = found->ino;
        ask(upcall, OP_LOOKUP, slice_of_string(rung->name), on_descended);
    }
}

static void on_climbed(struct upcall *upcall, const struct op_result *result)
{
    struct search *search = upcall->context;
    bool absent = result->code == ESTALE || (result->code == 0 && result->attributes.nlink == 0);
    if (!absent) {
        on_descended(upcall, result);
        return;
    }
    struct slice name = {0};
    const struct vnode *vnode = vnode_find(upcall->mount, search->at);
    const struct vnode *parent = vnode != NULL ? dentry_parent(upcall->mount, vnode, &name) : NULL;
    if (parent == NULL || search->height > PATH_MAX / 2) {
        conclude_candidate(upcall, ENOENT, &result->attributes);
        return;
    }
    struct rung *rung = ARRAY_PUSH(search->rungs, search->height);
    snprintf(rung->name, sizeof rung->name, "%.*s", SLICE_ARGS(name));
    rung->parent = parent->attributes;
    search->at = parent->id;
    ask(upcall, OP_GETATTR, slice_of(NULL, 0), on_climbed);
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const struct snapshot *)a)->name, ((const struct snapshot *)b)->name);
}

static void on_candidates(void *arg, const struct snapshot *snapshots, size_t count,
                          const struct error *failure)
{
    struct search *search = arg;
    if (failure != NULL) {
        finish(search,
               &(struct op_result){failure->code, .text = slice_of_string(failure->message)});
    } else if (search->waiter == NULL || count == 0) {
        finish(search, &(struct op_result){.number = 1});
    } else {
        search->candidates = memory_copy(snapshots, count * sizeof *snapshots);
        search->count = count;
        qsort(search->candidates, count, sizeof *snapshots, by_name);
        struct upcall *upcall = upcall_begin_own(search->waiter->mount, search->waiter->tree);
        upcall->context = search;
        try_candidate(upcall);
    }
}

static void on_moment(void *arg, const struct moment *moment, const struct error *failure)
{
    if (failure == NULL) {
        if (moment->thinned) {
            char *explanation = moment_explain_thinning(moment->asked, moment->commit);
            log_warning("%s", explanation);
            free(explanation);
        }
        const struct search *search = arg;
        struct snapshot found = {.commit = moment->commit};
        /* A snapshot stands for the very time of its commit; a phrase such as "monday" does not. */
        if (search->waiter != NULL && !moment_is_reserved(search->waiter->name) &&
            moment->asked == moment->commit) {
            snprintf(found.name, sizeof found.name, "%s", search->waiter->name);
        }
        on_candidates(arg, &found, 1, NULL);
    } else if (failure->code == ERANGE || failure->code == EINVAL) {
        log_info("history: %s", failure->message);
        finish(arg, &(struct op_result){.code = ENOENT});
    } else {
        on_candidates(arg, NULL, 0, failure);
    }
}

static void note_snapshots(struct mount *mount, const struct snapshot *snapshots, size_t count)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < count; i++) {
        const struct snapshot *each = &snapshots[i];
        digest += XXH3_64bits_withSeed(each->name, strlen(each->name), (uint64_t)each->commit);
    }
    if (digest != mount->snapshots.digest || mount->snapshots.changed == 0) {
        mount->snapshots.digest = digest;
        mount->snapshots.changed = runtime_wall(mount->runtime);
    }
    mount->snapshots.seen = runtime_now(mount->runtime);
}

static void on_snapshots(void *arg, const struct snapshot *snapshots, size_t count,
                         const struct error *failure)
{
    const struct search *search = arg;
    if (failure == NULL && search->waiter != NULL) {
        note_snapshots(search->waiter->mount, snapshots, count);
    }
    on_candidates(arg, snapshots, search->listing ? count : 0, failure);
}

void past_locate(struct upcall *upcall, uint64_t directory, upcall_step_fn *step)
{
    struct mount *mount = upcall->mount;
    moment_find(mount->session, mount->runtime, upcall->name, on_moment,
                begin(upcall, directory, step));
}

void past_list(struct upcall *upcall, uint64_t directory, upcall_step_fn *step)
{
    struct search *search = begin(upcall, directory, step);
    search->listing = true;
    moment_list_snapshots(upcall->mount->session, on_snapshots, search);
}

void past_watch_snapshots(struct upcall *upcall, upcall_step_fn *step)
{
    moment_list_snapshots(upcall->mount->session, on_snapshots, begin(upcall, 0, step));
}
