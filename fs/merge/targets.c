/* Matches each row of a patch to an inode of the server: by number if that is still the same file,
 * and else by name and type among the inodes created since the base. In the second case the server
 * has replaced the file, or both sides have made the same name. Walks up the patch keep their own
 * stack, as a tree may be of any depth. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/merge/state.h"

struct place {
    uint64_t target;
    uint64_t is_directory; /* and not deleted */
};

/* The rows that a walk up has passed. It finds a loop by Brent's method. */
struct climb {
    uint64_t *sources;
    size_t count;
};

static int climb_add(struct merge *merge, struct climb *climb, uint64_t source)
{
    size_t landmark = 1;
    while (2 * landmark <= climb->count) {
        landmark *= 2;
    }
    if (climb->count > 0 && climb->sources[landmark - 1] == source) {
        return merge_reject(merge, "a directory is inside itself");
    }
    *ARRAY_PUSH(climb->sources, climb->count) = source;
    return 0;
}

static bool is_sound(const struct dnode *dnode, uint64_t source)
{
    bool sound = source == FS_ROOT_INO ? S_ISDIR(dnode->attributes.mode) && dnode->link_count == 0
                                       : dnode->link_count > 0;
    for (size_t i = 0; i < dnode->link_count; i++) {
        sound = sound && strcmp(dnode->links[i].name, FS_RESERVED_NAME) != 0;
    }
    if (S_ISLNK(dnode->attributes.mode)) {
        sound = sound && dnode->attributes.size == strlen(dnode->target);
    }
    return sound && (S_ISREG(dnode->attributes.mode) || dnode->attributes.allocated == 0);
}

static int load_version(struct merge *merge, uint64_t source, const struct signature *signature,
                        struct dnode *dnode)
{
    int code = signature->size > 0 ? dnode_load(merge->volume, signature, dnode, merge->err) : 0;
    if (dnode_exists(dnode) && !is_sound(dnode, source)) {
        return merge_reject(merge, "an inode has the wrong names or size");
    }
    return code;
}

static bool same_type(const struct dnode *a, const struct dnode *b)
{
    return ((a->attributes.mode ^ b->attributes.mode) & S_IFMT) == 0;
}

int targets_load(struct merge *merge, uint64_t source, struct loaded_row *change)
{
    *change = (struct loaded_row){0};
    if (!patch_get(merge->patch, source, &change->row)) {
        return merge_reject(merge, "a directory is missing");
    }
    int code = load_version(merge, source, &change->row.before, &change->base);
    code = code != 0 ? code : load_version(merge, source, &change->row.after, &change->theirs);
    if (code == 0 && dnode_exists(&change->base) && dnode_exists(&change->theirs) &&
        !same_type(&change->base, &change->theirs)) {
        return merge_reject(merge, "an inode changes its type");
    }
    return code;
}

void targets_unload(struct loaded_row *change)
{
    dnode_clear(&change->base);
    dnode_clear(&change->theirs);
}

int targets_reserve(struct merge *merge, const struct patch_row *row)
{
    bool root = row->ino == FS_ROOT_INO;
    if (root != (row->target == FS_ROOT_INO) || (root && row->after.size == 0)) {
        return merge_reject(merge, "the root is out of place");
    }
    if (row->before.size == 0 && row->after.size == 0 && merge->settings.policy != MERGE_MIRROR) {
        return merge_reject(merge, "a row is empty");
    }
    if (row->target != 0 && scratch_get_number(merge->owners, row->target) != 0) {
        return merge_reject(merge, "two rows name one inode");
    }
    if (row->target != 0) {
        scratch_put_number(merge->owners, row->target, row->ino);
    }
    return 0;
}

static bool is_same_file(const struct dnode *version, const struct dnode *ours)
{
    return dnode_exists(version) && same_type(version, ours) &&
           identity_equal(version->identity, ours->identity);
}

static int try_named_target(struct merge *merge, const struct loaded_row *change, uint64_t *target)
{
    struct stored_dnode ours;
    int code = lookup_inode(&merge->draft.old, change->row.target, &ours, merge->err);
    bool bare = !dnode_exists(&change->base) && !dnode_exists(&change->theirs);
    if (bare || change->row.ino == FS_ROOT_INO || is_same_file(&change->base, &ours.dnode) ||
        is_same_file(&change->theirs, &ours.dnode)) {
        *target = ours.dnode.attributes.ino;
    }
    dnode_clear(&ours.dnode);
    return code;
}

static int try_namesake(struct merge *merge, uint64_t source, const struct dnode *version,
                        uint64_t parent, uint64_t *target)
{
    uint64_t value = 0;
    int code = lookup_child(&merge->draft.old, parent, slice_of_string(version->links[0].name),
                            &value, merge->err);
    if (child_type(value) == (version->attributes.mode & S_IFMT) &&
        child_ino(value) >= merge->settings.base_next &&
        scratch_get_number(merge->owners, child_ino(value)) == 0) {
        *target = child_ino(value);
        scratch_put_number(merge->owners, *target, source);
    }
    return code;
}

static bool find_place(const struct merge *merge, uint64_t source, struct place *place)
{
    return scratch_get_struct(merge->places, scratch_number(source), place, sizeof *place);
}

/* Works out the row's place. If that depends on a parent row that has none yet, sets `first` to
 * that row instead. */
static int try_locate(struct merge *merge, uint64_t source, uint64_t *first)
{
    struct loaded_row change;
    struct place place = {0};
    struct place parent;
    *first = 0;
    int code = targets_load(merge, source, &change);
    code = code != 0 ? code : try_named_target(merge, &change, &place.target);
    const struct dnode *version = dnode_exists(&change.base) ? &change.base : &change.theirs;
    if (code == 0 && place.target == 0 && merge->settings.policy != MERGE_MIRROR &&
        version->link_count > 0) {
        if (find_place(merge, version->links[0].parent, &parent)) {
            code = try_namesake(merge, source, version, parent.target, &place.target);
        } else {
            *first = version->links[0].parent;
        }
    }
    if (code == 0 && *first == 0) {
        place.is_directory = S_ISDIR(change.theirs.attributes.mode);
        scratch_put(merge->places, scratch_number(source), slice_of(&place, sizeof place));
    }
    targets_unload(&change);
    return code;
}

static int locate(struct merge *merge, uint64_t source, struct place *place)
{
    if (find_place(merge, source, place)) {
        return 0;
    }
    struct climb climb = {0};
    int code = climb_add(merge, &climb, source);
    while (code == 0 && climb.count > 0) {
        uint64_t first = 0;
        code = try_locate(merge, climb.sources[climb.count - 1], &first);
        if (code == 0 && first != 0) {
            code = climb_add(merge, &climb, first);
        } else {
            climb.count--;
        }
    }
    free(climb.sources);
    find_place(merge, source, place);
    return code;
}

int targets_locate(struct merge *merge, uint64_t source, uint64_t *target)
{
    struct place place;
    int code = locate(merge, source, &place);
    *target = place.target;
    return code;
}

int targets_fresh_copy(struct merge *merge, const struct dnode *theirs, struct dnode *copy)
{
    *copy = (struct dnode){0};
    if (merge->outcome.next_ino >= FS_INO_LIMIT) {
        return error_set(merge->err, ENOSPC, "the volume has run out of inode numbers");
    }
    dnode_copy(copy, theirs);
    dnode_clear_links(copy);
    copy->attributes.ino = merge->outcome.next_ino++;
    if (S_ISDIR(copy->attributes.mode)) {
        page_unref(copy->map);
        copy->map = NULL;
        copy->attributes.size = 0;
        copy->attributes.nlink = 2;
    }
    return 0;
}

/* Finds the row's directory in the result. If it has none yet, gives the row above it. */
static int find_provided(struct merge *merge, uint64_t *source, uint64_t *target,
                         enum conflict_kind *refusal)
{
    struct place place;
    int code = locate(merge, *source, &place);
    if (code == 0 && !place.is_directory) {
        return merge_reject(merge, "a name is in no directory");
    }
    *target = place.target != 0 ? place.target : scratch_get_number(merge->made, *source);
    if (code != 0 || *target != 0) {
        return code;
    }
    struct loaded_row change;
    code = targets_load(merge, *source, &change);
    if (scratch_get_number(merge->refused, *source) != 0) {
        *refusal = CONFLICT_NAME_TAKEN;
    } else if (dnode_exists(&change.base) && merge->settings.policy == MERGE_SERVER_WINS) {
        *refusal = CONFLICT_DELETED_ON_SERVER;
    }
    *source = change.theirs.link_count > 0 ? change.theirs.links[0].parent : 0;
    targets_unload(&change);
    return code;
}

/* `directory` is the parent at first. Of directories that come back, only the top is a conflict. */
static int make_directory(struct merge *merge, uint64_t source, uint64_t *directory)
{
    struct loaded_row change;
    struct dnode made = {0};
    int code = targets_load(merge, source, &change);
    code = code != 0 ? code : targets_fresh_copy(merge, &change.theirs, &made);
    if (code == 0) {
        struct draft_mark mark = {.source = source};
        if (dnode_exists(&change.base)) {
            mark.flags = DRAFT_SPARED | DRAFT_LISTED;
            if ((draft_get_mark(&merge->draft, *directory).flags & DRAFT_SPARED) == 0) {
                merge_list_conflict(merge, CONFLICT_DELETED_ON_SERVER, source, made.attributes.ino);
            }
        }
        dnode_add_link(&made, *directory, slice_of_string(change.theirs.links[0].name));
        draft_put(&merge->draft, &(struct dnode){0}, &made, mark);
        *directory = made.attributes.ino;
        scratch_put_number(merge->made, source, *directory);
    }
    dnode_clear(&made);
    targets_unload(&change);
    return code;
}

int targets_provide(struct merge *merge, uint64_t source, uint64_t *target,
                    enum conflict_kind *refusal)
{
    struct climb climb = {0};
    int code = 0;
    *target = 0;
    *refusal = CONFLICT_NONE;
    while (code == 0 && *target == 0 && *refusal == CONFLICT_NONE) {
        code = climb_add(merge, &climb, source);
        code = code != 0 ? code : find_provided(merge, &source, target, refusal);
    }
    for (size_t i = climb.count - 1; code == 0 && *target != 0 && i > 0; i--) {
        code = make_directory(merge, climb.sources[i - 1], target);
    }
    free(climb.sources);
    return code;
}
