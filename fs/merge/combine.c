/* The three-way rules for one inode. A change beats a deletion. When both sides changed one thing
 * differently, the server's inode stays as it is, and the disk's version becomes a file of its own,
 * or is left out if the server wins. */
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/merge/fields.h"
#include "fs/merge/state.h"

struct three_way {
    struct merge *merge;
    uint64_t source;
    const struct dnode *base;
    const struct dnode *theirs;
    const struct dnode *ours;
};

static void list(const struct three_way *three_way, enum conflict_kind kind, uint64_t kept)
{
    merge_list_conflict(three_way->merge, kind, three_way->source, kept);
}

static void put(const struct three_way *three_way, const struct dnode *old,
                const struct dnode *dnode, uint64_t flags)
{
    draft_put(&three_way->merge->draft, old, dnode,
              (struct draft_mark){.source = three_way->source, .flags = flags});
}

/* A link of the patch as one of the head; its parent is 0 if the head has no such directory. */
static int translate(const struct three_way *three_way, const struct dnode_link *link,
                     struct dnode_link *ours)
{
    ours->name = link->name;
    return targets_locate(three_way->merge, link->parent, &ours->parent);
}

/* Gives `result` the disk's names, but for those of `except`. */
static int add_names(const struct three_way *three_way, const struct dnode *except,
                     struct dnode *result, enum conflict_kind *refusal)
{
    int code = 0;
    *refusal = CONFLICT_NONE;
    for (size_t i = 0; code == 0 && *refusal == CONFLICT_NONE && i < three_way->theirs->link_count;
         i++) {
        struct dnode_link link = three_way->theirs->links[i];
        if (dnode_has_link(except, &link)) {
            continue;
        }
        code = targets_provide(three_way->merge, link.parent, &link.parent, refusal);
        if (link.parent != 0 && !dnode_has_link(result, &link)) {
            dnode_add_link(result, link.parent, slice_of_string(link.name));
        }
    }
    return code;
}

/* Takes from `result` the names that the disk has dropped. `missed` counts those that it lacks. */
static int drop_names(const struct three_way *three_way, struct dnode *result, size_t *missed)
{
    int code = 0;
    *missed = 0;
    for (size_t i = 0; code == 0 && i < three_way->base->link_count; i++) {
        struct dnode_link link;
        if (dnode_has_link(three_way->theirs, &three_way->base->links[i])) {
            continue;
        }
        code = translate(three_way, &three_way->base->links[i], &link);
        if (dnode_has_link(result, &link)) {
            dnode_remove_link(result, link.parent, slice_of_string(link.name));
        } else {
            ++*missed;
        }
    }
    return code;
}

/* Counts the names that the disk has added and the server lacks. */
static int count_gained(const struct three_way *three_way, size_t *gained)
{
    int code = 0;
    *gained = 0;
    for (size_t i = 0; code == 0 && i < three_way->theirs->link_count; i++) {
        struct dnode_link link;
        if (!dnode_has_link(three_way->base, &three_way->theirs->links[i])) {
            code = translate(three_way, &three_way->theirs->links[i], &link);
            *gained += !dnode_has_link(three_way->ours, &link);
        }
    }
    return code;
}

static bool is_refused(const struct three_way *three_way)
{
    return scratch_get_number(three_way->merge->refused, three_way->source) != 0;
}

/* Makes the disk's version of a file a new inode, because of `conflict` or of none. */
static int add_file(const struct three_way *three_way, enum conflict_kind conflict)
{
    struct merge *merge = three_way->merge;
    enum conflict_kind refusal = is_refused(three_way) ? CONFLICT_NAME_TAKEN : conflict;
    if (refusal != CONFLICT_NONE && merge->settings.policy == MERGE_SERVER_WINS) {
        list(three_way, refusal, 0);
        return 0;
    }
    struct dnode file;
    int code = targets_fresh_copy(merge, three_way->theirs, &file);
    code = code != 0 ? code : add_names(three_way, &(struct dnode){0}, &file, &refusal);
    if (dnode_exists(three_way->ours) && identity_equal(file.identity, three_way->ours->identity)) {
        file.identity = (struct identity){merge->settings.random, file.attributes.ino};
    }
    if (code == 0 && refusal != CONFLICT_NONE) {
        list(three_way, refusal, 0);
    } else if (code == 0 && conflict != CONFLICT_NONE) {
        list(three_way, conflict, file.attributes.ino);
        put(three_way, &(struct dnode){0}, &file,
            DRAFT_LISTED | (conflict == CONFLICT_BOTH_CHANGED ? DRAFT_RIVAL : 0));
    } else if (code == 0) {
        put(three_way, &(struct dnode){0}, &file, 0);
    }
    dnode_clear(&file);
    return code;
}

/* Merges an inode that the server lacks: either the disk has made it, or the server has deleted
 * it. */
static int combine_added(const struct three_way *three_way)
{
    bool known = dnode_exists(three_way->base);
    size_t gained = 0;
    int code = known ? count_gained(three_way, &gained) : 0;
    if (code != 0 || (known && gained == 0 && !fields_edited(three_way->base, three_way->theirs))) {
        return code;
    }
    if (!S_ISDIR(three_way->theirs->attributes.mode)) {
        return add_file(three_way, known ? CONFLICT_DELETED_ON_SERVER : CONFLICT_NONE);
    }
    uint64_t directory = 0;
    enum conflict_kind refusal = CONFLICT_NONE;
    code = targets_provide(three_way->merge, three_way->source, &directory, &refusal);
    if (refusal != CONFLICT_NONE) {
        list(three_way, refusal, 0);
    }
    return code;
}

static void remove_ours(const struct three_way *three_way)
{
    struct draft_mark mark = {.source = three_way->source};
    mark.flags = S_ISDIR(three_way->ours->attributes.mode) ? DRAFT_DOOMED : 0;
    draft_remove(&three_way->merge->draft, three_way->ours, mark);
}

static int combine_deleted(const struct three_way *three_way, struct dnode *result)
{
    size_t missed = 0;
    int code = drop_names(three_way, result, &missed);
    if (code != 0) {
        return code;
    }
    if (fields_edited(three_way->base, three_way->ours) || missed == three_way->base->link_count) {
        list(three_way, CONFLICT_DELETED_ON_DISK, 0);
    } else if (result->link_count == 0) {
        remove_ours(three_way);
    } else {
        put(three_way, three_way->ours, result, 0);
    }
    return 0;
}

static void restore_names(const struct three_way *three_way, struct dnode *result)
{
    dnode_clear_links(result);
    for (size_t i = 0; i < three_way->ours->link_count; i++) {
        const struct dnode_link *link = &three_way->ours->links[i];
        dnode_add_link(result, link->parent, slice_of_string(link->name));
    }
}

/* After a conflict `result` has the server's names. Two renames of a file show as one name more
 * than either side has. It has none if each side removed another of its names. */
static int merge_names(const struct three_way *three_way, struct dnode *result,
                       enum conflict_kind *conflict)
{
    size_t missed = 0;
    size_t gained = 0;
    int code = drop_names(three_way, result, &missed);
    code = code != 0 ? code : count_gained(three_way, &gained);
    size_t names = result->link_count + gained;
    bool diverged = (missed > 0 || !dnode_exists(three_way->base)) &&
                    names > MAX(three_way->ours->link_count, three_way->theirs->link_count);
    bool directory = S_ISDIR(result->attributes.mode);
    bool vanished = names == 0 && !directory && fields_edited(three_way->base, result);
    *conflict = CONFLICT_NONE;
    if (diverged || vanished || names > (directory ? 1 : FS_LINK_MAX)) {
        *conflict = CONFLICT_BOTH_RENAMED;
    } else if (is_refused(three_way)) {
        *conflict = CONFLICT_NAME_TAKEN;
    } else if (code == 0) {
        code = add_names(three_way, three_way->base, result, conflict);
    }
    if (*conflict != CONFLICT_NONE) {
        restore_names(three_way, result);
    }
    return code;
}

static uint64_t move_flag(const struct three_way *three_way, const struct dnode *result)
{
    return S_ISDIR(result->attributes.mode) && result->link_count > 0 &&
                   !dnode_has_link(three_way->ours, &result->links[0])
               ? DRAFT_MOVED
               : 0;
}

static int combine_directory(const struct three_way *three_way, struct dnode *result)
{
    if (!fields_merge(three_way->base, three_way->theirs, result)) {
        list(three_way, CONFLICT_ATTRIBUTES, 0);
    }
    enum conflict_kind conflict = CONFLICT_NONE;
    int code = merge_names(three_way, result, &conflict);
    if (conflict != CONFLICT_NONE) {
        list(three_way, conflict, 0);
    }
    if (code == 0) {
        put(three_way, three_way->ours, result, move_flag(three_way, result));
    }
    return code;
}

/* A file that replaced another is a new inode, so that whoever has the old one open keeps it. */
static int renumber_if_replaced(const struct three_way *three_way, struct dnode *result)
{
    if (!dnode_exists(three_way->base) ||
        identity_equal(three_way->theirs->identity, three_way->base->identity) ||
        identity_equal(three_way->theirs->identity, three_way->ours->identity)) {
        return 0;
    }
    struct dnode fresh;
    int code = targets_fresh_copy(three_way->merge, three_way->theirs, &fresh);
    result->attributes.ino = fresh.attributes.ino;
    result->identity = fresh.identity;
    dnode_clear(&fresh);
    return code;
}

static int combine_file(const struct three_way *three_way, struct dnode *result)
{
    if (!fields_merge(three_way->base, three_way->theirs, result)) {
        return add_file(three_way, CONFLICT_BOTH_CHANGED);
    }
    enum conflict_kind conflict = CONFLICT_NONE;
    int code = merge_names(three_way, result, &conflict);
    if (code == 0 && conflict == CONFLICT_NONE && result->link_count == 0) {
        remove_ours(three_way);
        return 0;
    }
    if (code == 0 && conflict == CONFLICT_BOTH_RENAMED) {
        return add_file(three_way, conflict);
    }
    if (conflict != CONFLICT_NONE) {
        list(three_way, conflict, 0);
    }
    code = code != 0 ? code : renumber_if_replaced(three_way, result);
    if (code == 0) {
        put(three_way, three_way->ours, result, 0);
    }
    return code;
}

static int mirror(const struct three_way *three_way, struct dnode *result)
{
    if (!dnode_exists(three_way->theirs)) {
        remove_ours(three_way);
        return 0;
    }
    dnode_clear(result);
    dnode_copy(result, three_way->theirs);
    dnode_clear_links(result);
    result->attributes.ino = three_way->ours->attributes.ino;
    if (S_ISDIR(result->attributes.mode)) {
        page_unref(result->map);
        result->map = page_ref(three_way->ours->map);
        result->attributes.size = three_way->ours->attributes.size;
        result->attributes.nlink = three_way->ours->attributes.nlink;
    }
    enum conflict_kind refusal = CONFLICT_NONE;
    int code = add_names(three_way, &(struct dnode){0}, result, &refusal);
    if (code == 0) {
        put(three_way, three_way->ours, result, move_flag(three_way, result));
    }
    return code;
}

static int combine(struct three_way *three_way)
{
    if (!dnode_exists(three_way->ours)) {
        return dnode_exists(three_way->theirs) ? combine_added(three_way) : 0;
    }
    /* If the volume's root has never changed, treat it as the base, so that it takes the attributes
     * of the root of the disk that seeds the volume. */
    if (three_way->source == FS_ROOT_INO && !dnode_exists(three_way->base) &&
        three_way->ours->attributes.version == 1) {
        three_way->base = three_way->ours;
    }
    struct dnode result;
    dnode_copy(&result, three_way->ours);
    int code = 0;
    if (three_way->merge->settings.policy == MERGE_MIRROR) {
        code = mirror(three_way, &result);
    } else if (!dnode_exists(three_way->theirs)) {
        code = combine_deleted(three_way, &result);
    } else if (S_ISDIR(result.attributes.mode)) {
        code = combine_directory(three_way, &result);
    } else {
        code = combine_file(three_way, &result);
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
        code = combine(
            &(struct three_way){merge, row->ino, &change.base, &change.theirs, &ours.dnode});
    }
    dnode_clear(&ours.dnode);
    targets_unload(&change);
    return code;
}
