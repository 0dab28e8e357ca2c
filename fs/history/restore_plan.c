#include "fs/history/restore_plan.h"

#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <xxhash.h>

void placement_clear(struct placement *placement)
{
    dnode_clear(&placement->past.dnode);
    dnode_clear(&placement->replaced.dnode);
}

static int is_inside(struct restore_plan *plan, struct restore_side *side,
                     const struct dnode_link *link, bool *inside, struct error *err)
{
    plan->scratch.size = 0;
    int code = paths_of_link(&side->paths, link, &plan->scratch, err);
    *inside = code == 0 && paths_within(buffer_slice(&plan->scratch), buffer_slice(&side->top));
    return code;
}

/* Adds to `into` those of the inode's names that are inside the path, or those outside. */
static int select_links(struct restore_plan *plan, struct restore_side *side,
                        const struct dnode *dnode, bool want_inside, struct dnode *into,
                        struct error *err)
{
    int code = 0;
    for (size_t i = 0; code == 0 && i < dnode->link_count; i++) {
        bool inside = false;
        code = is_inside(plan, side, &dnode->links[i], &inside, err);
        if (code == 0 && inside == want_inside) {
            dnode_add_link(into, dnode->links[i].parent, slice_of_string(dnode->links[i].name));
        }
    }
    return code;
}

static size_t count_shared_links(const struct dnode *a, const struct dnode *b)
{
    size_t shared = 0;
    for (size_t i = 0; i < a->link_count; i++) {
        shared += dnode_has_link(b, &a->links[i]);
    }
    return shared;
}

static bool same_state(const struct dnode *a, const struct dnode *b)
{
    return dnode_same_content(a, b) && dnode_same_access(a, b) &&
           timestamp_equal(a->attributes.mtime, b->attributes.mtime) &&
           timestamp_equal(a->attributes.atime, b->attributes.atime);
}

static int keeps_number(struct restore_plan *plan, const struct dnode *past,
                        const struct dnode *present, bool *keeps, struct error *err)
{
    if (present->link_count == 0) {
        *keeps = present->attributes.ino == FS_ROOT_INO && plan->present.top.size == 1;
        return 0;
    }
    struct dnode outside_now = {0};
    struct dnode outside_then = {0};
    int code = select_links(plan, &plan->present, present, false, &outside_now, err);
    *keeps = outside_now.link_count == 0;
    if (code == 0 && !*keeps && !plan->elsewhere && same_state(past, present)) {
        code = select_links(plan, &plan->past, past, false, &outside_then, err);
        *keeps = count_shared_links(&outside_now, &outside_then) > 0 &&
                 outside_now.link_count + past->link_count - outside_then.link_count <= FS_LINK_MAX;
    }
    dnode_clear(&outside_now);
    dnode_clear(&outside_then);
    return code;
}

/* A range as long as the old inode table is set aside, and each copy takes its place in that. */
int restore_fresh_number(struct restore_plan *plan, uint64_t ino, uint64_t *fresh,
                         struct error *err)
{
    struct page *table = plan->past.head.inodes;
    uint64_t *next_ino = plan->revision->step.next_ino;
    if (plan->first_fresh == 0 && table->length > FS_INO_LIMIT - *next_ino) {
        return error_set(err, ENOSPC, "the volume has run out of inode numbers");
    }
    if (plan->first_fresh == 0) {
        plan->first_fresh = *next_ino;
        *next_ino += table->length;
    }
    uint8_t key[MAP_INODE_KEY_SIZE];
    struct map_cursor cursor;
    int code = map_seek_key(&cursor, plan->revision->volume, table, map_inode_key(ino, key), err);
    *fresh = plan->first_fresh + cursor.offset;
    map_cursor_close(&cursor);
    return code;
}

/* Loads what `head` has under the number of `known`. Most often it is that very DNode. */
static int load_counterpart(struct volume *volume, const struct head *head,
                            const struct stored_dnode *known, struct stored_dnode *other,
                            struct error *err)
{
    *other = (struct stored_dnode){0};
    uint64_t ino = known->dnode.attributes.ino;
    int code = head_find_inode(volume, head, ino, &other->signature, err);
    if (code != 0) {
        return code == ENOENT ? 0 : code;
    }
    if (!signature_equal(&other->signature, &known->signature)) {
        return stored_dnode_load(volume, head, ino, other, err);
    }
    dnode_copy(&other->dnode, &known->dnode);
    return 0;
}

int restore_place(struct restore_plan *plan, uint64_t ino, struct placement *placement,
                  struct error *err)
{
    struct volume *volume = plan->revision->volume;
    *placement = (struct placement){.ino = ino};
    int code = stored_dnode_load(volume, &plan->past.head, ino, &placement->past, err);
    if (code == 0 && !stored_dnode_exists(&placement->past)) {
        return error_set(err, ERROR_DAMAGED, "inode %" PRIu64 " is named but missing", ino);
    }
    if (code == 0) {
        code = load_counterpart(volume, &plan->present.head, &placement->past, &placement->replaced,
                                err);
    }
    bool keeps = true;
    if (code == 0 && stored_dnode_exists(&placement->replaced)) {
        code = keeps_number(plan, &placement->past.dnode, &placement->replaced.dnode, &keeps, err);
    }
    if (code == 0 && !keeps) {
        dnode_clear(&placement->replaced.dnode);
        code = restore_fresh_number(plan, ino, &placement->ino, err);
    }
    return code;
}

int restore_is_first_name(struct restore_plan *plan, struct restore_side *side,
                          const struct dnode *dnode, uint64_t parent, struct slice name,
                          bool *first, struct error *err)
{
    const struct dnode_link *link = dnode_find_link(dnode, parent, name);
    if (link == NULL) {
        return error_set(err, ERROR_DAMAGED, "inode %" PRIu64 " lacks one of its names",
                         dnode->attributes.ino);
    }
    bool earlier = false;
    int code = 0;
    for (const struct dnode_link *each = dnode->links; code == 0 && !earlier && each < link;
         each++) {
        code = is_inside(plan, side, each, &earlier, err);
    }
    *first = !earlier;
    return code;
}

/* Adds the inode's old names inside the path, under their directories' new numbers. */
static int add_restored_links(struct restore_plan *plan, const struct dnode *past, uint64_t parent,
                              struct dnode *result, struct error *err)
{
    uint64_t old_parent = 0;
    int code = 0;
    for (size_t i = 0; code == 0 && i < past->link_count; i++) {
        const struct dnode_link *link = &past->links[i];
        bool inside = false;
        code = is_inside(plan, &plan->past, link, &inside, err);
        if (!inside) {
            continue;
        }
        if (old_parent != 0 && link->parent != old_parent) {
            struct placement directory;
            code = restore_place(plan, link->parent, &directory, err);
            parent = directory.ino;
            placement_clear(&directory);
        }
        old_parent = link->parent;
        dnode_add_link(result, parent, slice_of_string(link->name));
    }
    return code;
}

void restore_copy_past(const struct restore_plan *plan, const struct placement *placement,
                       struct dnode *result)
{
    dnode_copy(result, &placement->past.dnode);
    dnode_clear_links(result);
    result->previous = placement->past.signature;
    if (placement->ino != result->attributes.ino) {
        const struct revision_step *step = &plan->revision->step;
        uint64_t seed[] = {result->identity.high, result->identity.low, placement->ino,
                           (uint64_t)step->time, step->change};
        XXH128_hash_t hash = XXH3_128bits(seed, sizeof seed);
        result->identity = (struct identity){hash.high64, hash.low64};
        result->attributes.ino = placement->ino;
    }
}

static bool is_unchanged(const struct dnode *result, const struct stored_dnode *replaced)
{
    return stored_dnode_exists(replaced) && same_state(result, &replaced->dnode) &&
           result->link_count == replaced->dnode.link_count &&
           count_shared_links(result, &replaced->dnode) == result->link_count;
}

int restore_write(struct restore_plan *plan, const struct placement *placement, uint64_t parent,
                  struct page *map, struct error *err)
{
    struct dnode result;
    restore_copy_past(plan, placement, &result);
    page_unref(result.map);
    result.map = page_ref(map);
    int code = select_links(plan, &plan->present, &placement->replaced.dnode, false, &result, err);
    if (code == 0 && parent != plan->top_parent) {
        code = add_restored_links(plan, &placement->past.dnode, parent, &result, err);
    } else if (code == 0 && parent != 0) {
        dnode_add_link(&result, parent, plan->top_name);
    }
    if (!S_ISDIR(result.attributes.mode)) {
        result.attributes.nlink = (uint32_t)result.link_count;
    }
    if (code == 0 && !is_unchanged(&result, &placement->replaced)) {
        revision_put(plan->revision, &result, &placement->replaced);
    }
    dnode_clear(&result);
    return code;
}

/* Whether the inode is restored under its own number. */
static int is_restored(struct restore_plan *plan, const struct stored_dnode *present,
                       bool *restored, struct error *err)
{
    struct stored_dnode past;
    struct dnode inside_then = {0};
    *restored = present->dnode.attributes.ino == FS_ROOT_INO;
    int code = load_counterpart(plan->revision->volume, &plan->past.head, present, &past, err);
    if (code == 0) {
        code = select_links(plan, &plan->past, &past.dnode, true, &inside_then, err);
    }
    if (code == 0 && inside_then.link_count > 0) {
        code = keeps_number(plan, &past.dnode, &present->dnode, restored, err);
    }
    dnode_clear(&inside_then);
    dnode_clear(&past.dnode);
    return code;
}

int restore_unlink(struct restore_plan *plan, const struct stored_dnode *present, struct error *err)
{
    bool restored = false;
    int code = is_restored(plan, present, &restored, err);
    if (code != 0 || restored) {
        return code;
    }
    struct dnode rest;
    dnode_copy(&rest, &present->dnode);
    dnode_clear_links(&rest);
    code = select_links(plan, &plan->present, &present->dnode, false, &rest, err);
    rest.attributes.nlink = (uint32_t)rest.link_count;
    if (code == 0 && rest.link_count > 0) {
        revision_put(plan->revision, &rest, present);
    } else if (code == 0) {
        revision_remove(plan->revision, present);
    }
    dnode_clear(&rest);
    return code;
}
