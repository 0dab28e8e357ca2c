/* The three-way rules for one inode. A change beats a deletion. When both sides changed one thing
 * differently, the server's inode stays as it is, and the disk's version becomes a file of its own,
 * or is left out if the server wins. */
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/merge/fields.h"
#include "fs/merge/state.h"

struct trio {
    struct merge *merge;
    uint64_t source;
    const struct dnode *base;
    const struct dnode *theirs;
    const struct dnode *ours;
};

static void list(const struct trio *trio, enum conflict_kind kind, uint64_t kept)
{
    merge_list_conflict(trio->merge, kind, trio->source, kept);
}

static void put(const struct trio *trio, const struct dnode *old, const struct dnode *dnode,
                uint64_t flags)
{
    draft_put(&trio->merge->draft, old, dnode,
              (struct draft_mark){.source = trio->source, .flags = flags});
}

/* A link of the patch as one of the head; its parent is 0 if the head has no such directory. */
static int translate(const struct trio *trio, const struct dnode_link *link,
                     struct dnode_link *ours)
{
    ours->name = link->name;
    return targets_locate(trio->merge, link->parent, &ours->parent);
}

/* Gives `result` the disk's names, but for those of `except`. */
static int add_names(const struct trio *trio, const struct dnode *except, struct dnode *result,
                     enum conflict_kind *refusal)
{
    int code = 0;
    *refusal = CONFLICT_NONE;
    for (size_t i = 0; code == 0 && *refusal == CONFLICT_NONE && i < trio->theirs->link_count;
         i++) {
        struct dnode_link link = trio->theirs->links[i];
        if (dnode_has_link(except, &link)) {
            continue;
        }
        code = targets_provide(trio->merge, link.parent, &link.parent, refusal);
        if (link.parent != 0 && !dnode_has_link(result, &link)) {
            dnode_add_link(result, link.parent, slice_of_string(link.name));
        }
    }
    return code;
}

/* Takes from `result` the names that the disk has dropped. `missed` counts those that it lacks. */
static int drop_names(const struct trio *trio, struct dnode *result, size_t *missed)
{
    int code = 0;
    *missed = 0;
    for (size_t i = 0; code == 0 && i < trio->base->link_count; i++) {
        struct dnode_link link;
        if (dnode_has_link(trio->theirs, &trio->base->links[i])) {
            continue;
        }
        code = translate(trio, &trio->base->links[i], &link);
        if (dnode_has_link(result, &link)) {
            dnode_remove_link(result, link.parent, slice_of_string(link.name));
        } else {
            ++*missed;
        }
    }
    return code;
}

/* Counts the names that the disk has added and the server lacks. */
static int count_gained(const struct trio *trio, size_t *gained)
{
    int code = 0;
    *gained = 0;
    for (size_t i = 0; code == 0 && i < trio->theirs->link_count; i++) {
        struct dnode_link link;
        if (!dnode_has_link(trio->base, &trio->theirs->links[i])) {
            code = translate(trio, &trio->theirs->links[i], &link);
            *gained += !dnode_has_link(trio->ours, &link);
        }
    }
    return code;
}

static bool is_refused(const struct trio *trio)
{
    return scratch_get_number(trio->merge->refused, trio->source) != 0;
}

/* Makes the disk's version of a file a new inode, because of `conflict` or of none. */
static int add_file(const struct trio *trio, enum conflict_kind conflict)
{
    struct merge *merge = trio->merge;
    enum conflict_kind refusal = is_refused(trio) ? CONFLICT_NAME_TAKEN : conflict;
    if (refusal != CONFLICT_NONE && merge->settings.policy == MERGE_SERVER_WINS) {
        list(trio, refusal, 0);
        return 0;
    }
    struct dnode file;
    int code = targets_fresh_copy(merge, trio->theirs, &file);
    code = code != 0 ? code : add_names(trio, &(struct dnode){0}, &file, &refusal);
    if (dnode_exists(trio->ours) && identity_equal(file.identity, trio->ours->identity)) {
        file.identity = (struct identity){merge->settings.random, file.attributes.ino};
    }
    if (code == 0 && refusal != CONFLICT_NONE) {
        list(trio, refusal, 0);
    } else if (code == 0 && conflict != CONFLICT_NONE) {
        list(trio, conflict, file.attributes.ino);
        put(trio, &(struct dnode){0}, &file,
            DRAFT_LISTED | (conflict == CONFLICT_BOTH_CHANGED ? DRAFT_RIVAL : 0));
    } else if (code == 0) {
        put(trio, &(struct dnode){0}, &file, 0);
    }
    dnode_clear(&file);
    return code;
}

/* Merges an inode that the server lacks: either the disk has made it, or the server has deleted
 * it. */
static int combine_added(const struct trio *trio)
{
    bool known = dnode_exists(trio->base);
    size_t gained = 0;
    int code = known ? count_gained(trio, &gained) : 0;
    if (code != 0 || (known && gained == 0 && !fields_edited(trio->base, trio->theirs))) {
        return code;
    }
    if (!S_ISDIR(trio->theirs->attributes.mode)) {
        return add_file(trio, known ? CONFLICT_DELETED_ON_SERVER : CONFLICT_NONE);
    }
    uint64_t directory = 0;
    enum conflict_kind refusal = CONFLICT_NONE;
    code = targets_provide(trio->merge, trio->source, &directory, &refusal);
    if (refusal != CONFLICT_NONE) {
        list(trio, refusal, 0);
    }
    return code;
}

static void remove_ours(const struct trio *trio)
{
    struct draft_mark mark = {.source = trio->source};
    mark.flags = S_ISDIR(trio->ours->attributes.mode) ? DRAFT_DOOMED : 0;
    draft_remove(&trio->merge->draft, trio->ours, mark);
}

static int combine_deleted(const struct trio *trio, struct dnode *result)
{
    size_t missed = 0;
    int code = drop_names(trio, result, &missed);
    if (code != 0) {
        return code;
    }
    if (fields_edited(trio->base, trio->ours) || missed == trio->base->link_count) {
        list(trio, CONFLICT_DELETED_ON_DISK, 0);
    } else if (result->link_count == 0) {
        remove_ours(trio);
    } else {
        put(trio, trio->ours, result, 0);
    }
    return 0;
}

static void restore_names(const struct trio *trio, struct dnode *result)
{
    dnode_clear_links(result);
    for (size_t i = 0; i < trio->ours->link_count; i++) {
        const struct dnode_link *link = &trio->ours->links[i];
        dnode_add_link(result, link->parent, slice_of_string(link->name));
    }
}

/* After a conflict `result` has the server's names. Two renames of a file show as one name more
 * than either side has. It has none if each side removed another of its names. */
static int merge_names(const struct trio *trio, struct dnode *result, enum conflict_kind *conflict)
{
    size_t missed = 0;
    size_t gained = 0;
    int code = drop_names(trio, result, &missed);
    code = code != 0 ? code : count_gained(trio, &gained);
    size_t names = result->link_count + gained;
    bool diverged = (missed > 0 || !dnode_exists(trio->base)) &&
                    names > MAX(trio->ours->link_count, trio->theirs->link_count);
    bool directory = S_ISDIR(result->attributes.mode);
    bool vanished = names == 0 && !directory && fields_edited(trio->base, result);
    *conflict = CONFLICT_NONE;
    if (diverged || vanished || names > (directory ? 1 : FS_LINK_MAX)) {
        *conflict = CONFLICT_BOTH_RENAMED;
    } else if (is_refused(trio)) {
        *conflict = CONFLICT_NAME_TAKEN;
    } else if (code == 0) {
        code = add_names(trio, trio->base, result, conflict);
    }
    if (*conflict != CONFLICT_NONE) {
        restore_names(trio, result);
    }
    return code;
}

static uint64_t move_flag(const struct trio *trio, const struct dnode *result)
{
    return S_ISDIR(result->attributes.mode) && result->link_count > 0 &&
                   !dnode_has_link(trio->ours, &result->links[0])
               ? DRAFT_MOVED
               : 0;
}

static int combine_directory(const struct trio *trio, struct dnode *result)
{
    if (!fields_merge(trio->base, trio->theirs, result)) {
        list(trio, CONFLICT_ATTRIBUTES, 0);
    }
    enum conflict_kind conflict = CONFLICT_NONE;
    int code = merge_names(trio, result, &conflict);
    if (conflict != CONFLICT_NONE) {
        list(trio, conflict, 0);
    }
    if (code == 0) {
        put(trio, trio->ours, result, move_flag(trio, result));
    }
    return code;
}

/* A file that replaced another is a new inode, so that whoever has the old one open keeps it. */
static int renumber_if_replaced(const struct trio *trio, struct dnode *result)
{
    if (!dnode_exists(trio->base) || identity_equal(trio->theirs->identity, trio->base->identity) ||
        identity_equal(trio->theirs->identity, trio->ours->identity)) {
        return 0;
    }
    struct dnode fresh;
    int code = targets_fresh_copy(trio->merge, trio->theirs, &fresh);
    result->attributes.ino = fresh.attributes.ino;
    result->identity = fresh.identity;
    dnode_clear(&fresh);
    return code;
}

static int combine_file(const struct trio *trio, struct dnode *result)
{
    if (!fields_merge(trio->base, trio->theirs, result)) {
        return add_file(trio, CONFLICT_BOTH_CHANGED);
    }
    enum conflict_kind conflict = CONFLICT_NONE;
    int code = merge_names(trio, result, &conflict);
    if (code == 0 && conflict == CONFLICT_NONE && result->link_count == 0) {
        remove_ours(trio);
        return 0;
    }
    if (code == 0 && conflict == CONFLICT_BOTH_RENAMED) {
        return add_file(trio, conflict);
    }
    if (conflict != CONFLICT_NONE) {
        list(trio, conflict, 0);
    }
    code = code != 0 ? code : renumber_if_replaced(trio, result);
    if (code == 0) {
        put(trio, trio->ours, result, 0);
    }
    return code;
}

static int mirror(const struct trio *trio, struct dnode *result)
{
    if (!dnode_exists(trio->theirs)) {
        remove_ours(trio);
        return 0;
    }
    dnode_clear(result);
    dnode_copy(result, trio->theirs);
    dnode_clear_links(result);
    result->attributes.ino = trio->ours->attributes.ino;
    if (S_ISDIR(result->attributes.mode)) {
        page_unref(result->map);
        result->map = page_ref(trio->ours->map);
        result->attributes.size = trio->ours->attributes.size;
        result->attributes.nlink = trio->ours->attributes.nlink;
    }
    enum conflict_kind refusal = CONFLICT_NONE;
    int code = add_names(trio, &(struct dnode){0}, result, &refusal);
    if (code == 0) {
        put(trio, trio->ours, result, move_flag(trio, result));
    }
    return code;
}

static int combine(struct trio *trio)
{
    if (!dnode_exists(trio->ours)) {
        return dnode_exists(trio->theirs) ? combine_added(trio) : 0;
    }
    /* If the volume's root has never changed, treat it as the base, so that it takes the attributes
     * of the root of the disk that seeds the volume. */
    if (trio->source == FS_ROOT_INO && !dnode_exists(trio->base) &&
        trio->ours->attributes.version == 1) {
        trio->base = trio->ours;
    }
    struct dnode result;
    dnode_copy(&result, trio->ours);
    int code = 0;
    if (trio->merge->settings.policy == MERGE_MIRROR) {
        code = mirror(trio, &result);
    } else if (!dnode_exists(trio->theirs)) {
        code = combine_deleted(trio, &result);
    } else if (S_ISDIR(result.attributes.mode)) {
        code = combine_directory(trio, &result);
    } else {
        code = combine_file(trio, &result);
    }
    dnode_clear(&result);
    return code;
}

int combine_row(struct merge *merge, const struct patch_row *row)
{
    if (row->after.size > 0 && signature_equal(&row->before, &row->after)) {
        return 0;
    }
    struct loaded_row change;
    struct stored_dnode ours = {0};
    uint64_t target = 0;
    int code = targets_load(merge, row->ino, &change);
    code = code != 0 ? code : targets_locate(merge, row->ino, &target);
    code = code != 0 ? code : lookup_inode(&merge->draft.old, target, &ours, merge->err);
    if (code == 0) {
        code = combine(&(struct trio){merge, row->ino, &change.base, &change.theirs, &ours.dnode});
    }
    dnode_clear(&ours.dnode);
    targets_unload(&change);
    return code;
}
