#include "fs/merge/draft.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"

#define STEP_BYTES_MAX (8 * MIB)
#define EDITS_PER_STEP 32768

struct draft draft_new(struct volume *volume, const struct head *head, struct scratch *scratch)
{
    struct draft draft = {.old = lookup_at(volume, head)};
    draft.marks = scratch_add_table(scratch, SCRATCH_PLAIN);
    draft.dnodes = scratch_add_table(scratch, SCRATCH_SECRET);
    draft.entries = scratch_add_table(scratch, SCRATCH_SECRET);
    return draft;
}

void draft_clear(struct draft *draft)
{
    lookup_clear(&draft->old);
    dnode_clear(&draft->unfinished);
}

void draft_reset(struct draft *draft)
{
    scratch_clear(draft->marks);
    scratch_clear(draft->dnodes);
    scratch_clear(draft->entries);
    draft->growth = 0;
}

struct draft_mark draft_get_mark(const struct draft *draft, uint64_t ino)
{
    struct draft_mark mark;
    scratch_get_struct(draft->marks, scratch_number(ino), &mark, sizeof mark);
    return mark;
}

void draft_set_mark(struct draft *draft, uint64_t ino, struct draft_mark mark)
{
    scratch_put(draft->marks, scratch_number(ino), slice_of(&mark, sizeof mark));
}

bool draft_next(const struct draft *draft, uint64_t *ino, struct draft_mark *mark)
{
    return scratch_next_struct(draft->marks, ino, mark, sizeof *mark);
}

/* The scratch table's key for a directory entry. Keys are not encrypted, so it holds the name's
 * signature in place of the name. */
static struct scratch_key entry_key(const struct draft *draft, uint64_t parent, struct slice name)
{
    struct signature signature = objects_sign(draft->old.volume->objects, name);
    return scratch_signed(parent, &signature);
}

static bool find_planned(struct draft *draft, uint64_t parent, struct slice name, uint64_t *value)
{
    return scratch_get_struct(draft->entries, entry_key(draft, parent, name), value, sizeof *value);
}

int draft_find_entry(struct draft *draft, const struct dnode_link *link, uint64_t *value,
                     struct error *err)
{
    struct slice name = slice_of_string(link->name);
    return find_planned(draft, link->parent, name, value)
               ? 0
               : lookup_child(&draft->old, link->parent, name, value, err);
}

void draft_set_entry(struct draft *draft, const struct dnode_link *link, uint64_t value)
{
    struct slice name = slice_of_string(link->name);
    struct buffer row = {0};
    buffer_append(&row, &value, sizeof value);
    buffer_append(&row, name.data, name.size);
    scratch_put(draft->entries, entry_key(draft, link->parent, name), buffer_slice(&row));
    buffer_free(&row);
    struct draft_mark mark;
    if (!scratch_get_struct(draft->marks, scratch_number(link->parent), &mark, sizeof mark)) {
        draft_set_mark(draft, link->parent, mark);
    }
}

int draft_is_emptied(struct draft *draft, const struct dnode *directory, bool *emptied,
                     struct error *err)
{
    struct map_cursor cursor;
    uint64_t value = 0;
    int code = map_seek_key(&cursor, draft->old.volume, directory->map, slice_of(NULL, 0), err);
    while (code == 0 && cursor.entry != NULL &&
           find_planned(draft, directory->attributes.ino, cursor.entry->key, &value) &&
           value == 0) {
        code = map_next(&cursor, err);
    }
    *emptied = cursor.entry == NULL;
    map_cursor_close(&cursor);
    return code;
}

int draft_load(const struct draft *draft, uint64_t ino, struct dnode *dnode, struct error *err)
{
    struct slice text;
    *dnode = (struct dnode){0};
    return scratch_get(draft->dnodes, scratch_number(ino), &text)
               ? dnode_decode(text, dnode, err)
               : scratch_status(draft->dnodes.scratch, 0, err);
}

void draft_store(struct draft *draft, const struct dnode *dnode)
{
    struct buffer text = {0};
    dnode_encode(&text, dnode);
    scratch_put(draft->dnodes, scratch_number(dnode->attributes.ino), buffer_slice(&text));
    buffer_free(&text);
}

void draft_remove(struct draft *draft, const struct dnode *old, struct draft_mark mark)
{
    for (size_t i = 0; i < old->link_count; i++) {
        draft_set_entry(draft, &old->links[i], 0);
    }
    mark.flags |= DRAFT_REMOVED;
    draft_set_mark(draft, old->attributes.ino, mark);
    draft->growth -= (int64_t)dnode_usage(old);
}

void draft_put(struct draft *draft, const struct dnode *old, const struct dnode *dnode,
               struct draft_mark mark)
{
    bool renumbered = old->attributes.ino != dnode->attributes.ino;
    size_t kept = 0;
    if (old->attributes.ino != 0 && renumbered) {
        draft_remove(draft, old, (struct draft_mark){.source = mark.source});
    } else if (old->attributes.ino != 0) {
        draft->growth -= (int64_t)dnode_usage(old);
    }
    for (size_t i = 0; i < old->link_count; i++) {
        bool keeps = dnode_has_link(dnode, &old->links[i]);
        kept += keeps;
        if (keeps == renumbered) {
            draft_set_entry(draft, &old->links[i], keeps ? dnode_child_value(dnode) : 0);
        }
    }
    mark.flags |= kept < dnode->link_count ? DRAFT_UNENTERED : 0;
    if (S_ISDIR(dnode->attributes.mode) && dnode->link_count > 0) {
        mark.parent = dnode->links[0].parent;
    }
    draft_set_mark(draft, dnode->attributes.ino, mark);
    draft_store(draft, dnode);
    draft->growth += (int64_t)dnode_usage(dnode);
}

static int compare_edits(const void *left, const void *right)
{
    const struct map_edit *a = left;
    const struct map_edit *b = right;
    return slice_compare(a->entry.key, b->entry.key);
}

/* The directory's next edits, sorted. The caller frees them and their keys. */
static struct map_edit *take_edits(struct draft *draft, uint64_t ino, size_t *count)
{
    struct map_edit *edits = NULL;
    struct scratch_key key =
        draft->written_entry.number == ino ? draft->written_entry : scratch_number(ino);
    struct slice row;
    *count = 0;
    while (*count < EDITS_PER_STEP && scratch_next(draft->entries, &key, &row) &&
           key.number == ino) {
        struct cursor cursor = cursor_of(row);
        struct map_edit edit = {0};
        cursor_copy(&cursor, &edit.entry.value, sizeof edit.entry.value);
        edit.entry.key = slice_of(slice_to_string(cursor.rest), cursor.rest.size);
        edit.remove = edit.entry.value == 0;
        *ARRAY_PUSH(edits, *count) = edit;
        draft->written_entry = key;
    }
    if (*count > 0) {
        qsort(edits, *count, sizeof *edits, compare_edits);
    }
    return edits;
}

static int edit_directory(struct draft *draft, struct packer *packer, struct dnode *directory,
                          size_t *count, struct error *err)
{
    struct attributes *attributes = &directory->attributes;
    struct map_edit *edits = take_edits(draft, attributes->ino, count);
    int code = 0;
    for (size_t i = 0; code == 0 && i < *count; i++) {
        uint64_t old = 0;
        code = lookup_child(&draft->old, attributes->ino, edits[i].entry.key, &old, err);
        attributes->nlink += S_ISDIR(child_type(edits[i].entry.value));
        attributes->nlink -= S_ISDIR(child_type(old));
    }
    if (code == 0) {
        struct page *map = directory->map;
        code = map_apply(draft->old.volume, packer, MAP_CHILDREN, map, edits, *count,
                         &directory->map, err);
        attributes->size = page_length(directory->map);
        page_unref(map);
    }
    for (size_t i = 0; i < *count; i++) {
        free((void *)edits[i].entry.key.data);
    }
    free(edits);
    return code;
}

static bool is_as_it_was(const struct dnode *dnode, const struct dnode *old)
{
    bool same = old->attributes.ino != 0 && dnode_same_content(dnode, old) &&
                dnode_same_access(dnode, old) && dnode->link_count == old->link_count &&
                timestamp_equal(dnode->attributes.mtime, old->attributes.mtime) &&
                timestamp_equal(dnode->attributes.atime, old->attributes.atime);
    for (size_t i = 0; same && i < old->link_count; i++) {
        same = dnode_has_link(dnode, &old->links[i]);
    }
    return same;
}

/* Leaves a directory in `draft->unfinished` if its new pages must be applied before it goes on. */
static int write_dnode(struct draft *draft, struct revision *revision, uint64_t ino,
                       const struct stored_dnode *old, struct error *err)
{
    struct dnode *dnode = &draft->unfinished;
    int code = dnode->attributes.ino == 0 ? draft_load(draft, ino, dnode, err) : 0;
    if (code == 0 && dnode->attributes.ino == 0) {
        dnode_copy(dnode, &old->dnode);
    }
    size_t edits = 0;
    if (code == 0 && S_ISDIR(dnode->attributes.mode)) {
        code = edit_directory(draft, revision->step.packer, dnode, &edits, err);
    } else {
        dnode->attributes.nlink = (uint32_t)dnode->link_count;
    }
    if (code != 0 || edits == EDITS_PER_STEP) {
        return code;
    }
    if (!is_as_it_was(dnode, &old->dnode)) {
        dnode->attributes.version = 0;
        dnode->previous = (struct signature){0};
        revision_put(revision, dnode, old);
    }
    dnode_clear(dnode);
    return 0;
}

int draft_write(struct draft *draft, struct revision *revision, size_t budget, bool *finished,
                struct error *err)
{
    int code = 0;
    *finished = false;
    for (; code == 0 && budget > 0 && packer_size(revision->step.packer) < STEP_BYTES_MAX;
         budget--) {
        uint64_t ino = draft->written_ino;
        struct draft_mark mark;
        *finished = !draft_next(draft, &ino, &mark);
        if (*finished) {
            break;
        }
        struct stored_dnode old;
        code = lookup_inode(&draft->old, ino, &old, err);
        if (code == 0 && (mark.flags & DRAFT_REMOVED) != 0) {
            revision_remove(revision, &old);
        } else if (code == 0) {
            code = write_dnode(draft, revision, ino, &old, err);
        }
        dnode_clear(&old.dnode);
        if (draft->unfinished.attributes.ino != 0) {
            break;
        }
        draft->written_ino = ino;
    }
    code = scratch_status(draft->marks.scratch, code, err);
    if (code != 0) {
        return code;
    }
    return *finished ? revision_finish(revision, err) : revision_flush(revision, err);
}
