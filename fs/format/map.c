#include "fs/format/map.h"

#include <assert.h>
#include <endian.h>
#include <string.h>

#include "fs/format/map_builder.h"

struct slice map_inode_key(uint64_t ino, uint8_t bytes[MAP_INODE_KEY_SIZE])
{
    uint64_t big_endian = htobe64(ino);
    memcpy(bytes, &big_endian, MAP_INODE_KEY_SIZE);
    return slice_of(bytes, MAP_INODE_KEY_SIZE);
}

uint64_t map_key_inode(struct slice key)
{
    assert(key.size == MAP_INODE_KEY_SIZE);
    uint64_t big_endian = 0;
    memcpy(&big_endian, key.data, MAP_INODE_KEY_SIZE);
    return be64toh(big_endian);
}

/* The first entry whose key is at least `key`, or the count. */
static size_t lower_bound(const struct page *page, struct slice key)
{
    size_t low = 0;
    size_t high = page->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (slice_compare(page->entries[middle].key, key) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

int map_find(struct volume *volume, struct page *root, struct slice key, struct map_entry *entry,
             struct error *err)
{
    struct page *page = page_ref(root);
    int code = 0;
    size_t index = 0;
    while (page != NULL && (index = lower_bound(page, key)) < page->count && page->level > 0) {
        struct page *parent = page;
        code = page_load_child(volume, parent, index, &page, err);
        page_unref(parent);
    }
    if (page != NULL && index < page->count && slice_equal(page->entries[index].key, key)) {
        *entry = page->entries[index];
        entry->key = key;
    } else if (code == 0) {
        code = error_set(err, ENOENT, "no such entry");
    }
    page_unref(page);
    return code;
}

void map_cursor_open(struct map_cursor *cursor, struct volume *volume, struct page *root)
{
    *cursor = (struct map_cursor){.volume = volume, .depth = root != NULL};
    cursor->path[0].page = page_ref(root);
}

const struct map_entry *map_cursor_peek(struct map_cursor *cursor, unsigned *level)
{
    while (cursor->depth > 0) {
        struct page *page = cursor->path[cursor->depth - 1].page;
        size_t index = cursor->path[cursor->depth - 1].index;
        if (index < page->count) {
            *level = page->level;
            return &page->entries[index];
        }
        page_unref(page);
        cursor->depth--;
    }
    *level = 0;
    return NULL;
}

void map_cursor_skip(struct map_cursor *cursor)
{
    const struct page *page = cursor->path[cursor->depth - 1].page;
    const struct map_entry *entry = &page->entries[cursor->path[cursor->depth - 1].index++];
    cursor->offset += entry->length;
    cursor->value_before += page->kind == MAP_BLOCKS ? entry->value : 0;
}

int map_cursor_descend(struct map_cursor *cursor, struct error *err)
{
    size_t above = cursor->depth - 1;
    int code = page_load_child(cursor->volume, cursor->path[above].page, cursor->path[above].index,
                               &cursor->path[cursor->depth].page, err);
    if (code == 0) {
        cursor->path[above].index++;
        cursor->path[cursor->depth++].index = 0;
    }
    return code;
}

/* Moves on to the first leaf entry that ends past `offset` and whose key is at least `key`. */
static int advance(struct map_cursor *cursor, struct slice key, uint64_t offset, struct error *err)
{
    cursor->entry = NULL;
    unsigned level = 0;
    const struct map_entry *entry = NULL;
    int code = 0;
    while (code == 0 && (entry = map_cursor_peek(cursor, &level)) != NULL) {
        if (cursor->offset + entry->length <= offset ||
            (key.size > 0 && slice_compare(entry->key, key) < 0)) {
            map_cursor_skip(cursor);
        } else if (level > 0) {
            code = map_cursor_descend(cursor, err);
        } else {
            cursor->entry = entry;
            break;
        }
    }
    return code;
}

int map_seek_key(struct map_cursor *cursor, struct volume *volume, struct page *root,
                 struct slice key, struct error *err)
{
    map_cursor_open(cursor, volume, root);
    return advance(cursor, key, 0, err);
}

int map_seek_offset(struct map_cursor *cursor, struct volume *volume, struct page *root,
                    uint64_t offset, struct error *err)
{
    map_cursor_open(cursor, volume, root);
    return advance(cursor, slice_of(NULL, 0), offset, err);
}

int map_next(struct map_cursor *cursor, struct error *err)
{
    assert(cursor->entry != NULL);
    map_cursor_skip(cursor);
    return advance(cursor, slice_of(NULL, 0), 0, err);
}

int map_pass_unreadable(struct map_cursor *cursor, struct error *err)
{
    assert(cursor->entry == NULL && cursor->depth > 0);
    map_cursor_skip(cursor);
    return advance(cursor, slice_of(NULL, 0), 0, err);
}

void map_cursor_close(struct map_cursor *cursor)
{
    while (cursor->depth > 0) {
        page_unref(cursor->path[--cursor->depth].page);
    }
    cursor->entry = NULL;
}

/* An old map and its edits, merging into a builder. */
struct merge {
    struct map_builder builder;
    const struct map_edit *edits;
    size_t remaining;
};

static bool has_edit_up_to(const struct merge *merge, struct slice key)
{
    return merge->remaining > 0 && slice_compare(merge->edits->entry.key, key) <= 0;
}

/* Returns the edit's key. */
static struct slice take_edit(struct merge *merge)
{
    const struct map_edit *edit = merge->edits++;
    merge->remaining--;
    assert(merge->remaining == 0 || slice_compare(edit->entry.key, merge->edits->entry.key) < 0);
    if (!edit->remove) {
        struct map_entry entry = edit->entry;
        entry.length = 1;
        map_builder_add(&merge->builder, &entry);
    }
    return edit->entry.key;
}

static void merge_entry(struct merge *merge, const struct map_entry *entry)
{
    while (has_edit_up_to(merge, entry->key)) {
        if (slice_equal(take_edit(merge), entry->key)) {
            return;
        }
    }
    map_builder_add(&merge->builder, entry);
}

static int merge_page(struct merge *merge, const struct page *page, bool rightmost,
                      struct error *err)
{
    int code = 0;
    for (size_t i = 0; code == 0 && i < page->count; i++) {
        bool last = rightmost && i + 1 == page->count;
        if (page->level == 0) {
            merge_entry(merge, &page->entries[i]);
        } else if (last || has_edit_up_to(merge, page->entries[i].key) ||
                   !map_builder_reuse(&merge->builder, page, i)) {
            struct page *child = NULL;
            code = page_load_child(merge->builder.volume, page, i, &child, err);
            if (code == 0) {
                code = merge_page(merge, child, last, err);
            }
            page_unref(child);
        }
    }
    return code;
}

int map_apply(struct volume *volume, struct packer *packer, enum map_kind kind, struct page *root,
              const struct map_edit *edits, size_t count, struct page **result, struct error *err)
{
    assert(kind != MAP_BLOCKS && (root == NULL || root->kind == kind));
    if (count == 0) {
        *result = page_ref(root);
        return 0;
    }
    struct merge merge = {map_builder_start(volume, packer, kind), edits, count};
    int code = root != NULL ? merge_page(&merge, root, true, err) : 0;
    if (code != 0) {
        map_builder_abandon(&merge.builder);
        *result = NULL;
        return code;
    }
    while (merge.remaining > 0) {
        take_edit(&merge);
    }
    *result = map_builder_finish(&merge.builder);
    return 0;
}
