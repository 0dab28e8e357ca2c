#include "fs/map.h"

#include <assert.h>
#include <endian.h>
#include <string.h>

#include "fs/map_builder.h"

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
    struct map_cursor cursor;
    int code = map_seek_key(&cursor, volume, root, key, err);
    if (code == 0 && cursor.entry != NULL && slice_equal(cursor.entry->key, key)) {
        *entry = *cursor.entry;
        entry->key = key;
    } else if (code == 0) {
        code = error_set(err, ENOENT, "no such entry");
    }
    map_cursor_close(&cursor);
    return code;
}

static void cursor_open(struct map_cursor *cursor, struct volume *volume, struct page *root)
{
    *cursor = (struct map_cursor){.volume = volume, .depth = root != NULL};
    cursor->path[0].page = page_ref(root);
}

/* Moves past one entry of the deepest page. */
static void cursor_skip(struct map_cursor *cursor)
{
    const struct page *page = cursor->path[cursor->depth - 1].page;
    const struct map_entry *entry = &page->entries[cursor->path[cursor->depth - 1].index++];
    cursor->offset += entry->length;
    cursor->value_before += page->kind == MAP_BLOCKS ? entry->value : 0;
}

/* Takes one step towards a leaf entry: up from a page that is used up, or down into a child. */
static int cursor_step(struct map_cursor *cursor, struct error *err)
{
    struct page *page = cursor->path[cursor->depth - 1].page;
    size_t index = cursor->path[cursor->depth - 1].index;
    if (index == page->count) {
        page_unref(page);
        if (--cursor->depth > 0) {
            cursor->path[cursor->depth - 1].index++;
        }
        return 0;
    }
    if (page->level == 0) {
        cursor->entry = &page->entries[index];
        return 0;
    }
    int code = page_load_child(cursor->volume, page, index, &cursor->path[cursor->depth].page, err);
    if (code == 0) {
        cursor->path[cursor->depth++].index = 0;
    }
    return code;
}

static bool cursor_settled(const struct map_cursor *cursor)
{
    return cursor->entry != NULL || cursor->depth == 0;
}

int map_seek_key(struct map_cursor *cursor, struct volume *volume, struct page *root,
                 struct slice key, struct error *err)
{
    cursor_open(cursor, volume, root);
    int code = 0;
    while (code == 0 && !cursor_settled(cursor)) {
        size_t target = lower_bound(cursor->path[cursor->depth - 1].page, key);
        while (cursor->path[cursor->depth - 1].index < target) {
            cursor_skip(cursor);
        }
        code = cursor_step(cursor, err);
    }
    return code;
}

int map_seek_offset(struct map_cursor *cursor, struct volume *volume, struct page *root,
                    uint64_t offset, struct error *err)
{
    cursor_open(cursor, volume, root);
    int code = 0;
    while (code == 0 && !cursor_settled(cursor)) {
        const struct page *page = cursor->path[cursor->depth - 1].page;
        const size_t *index = &cursor->path[cursor->depth - 1].index;
        while (*index < page->count && cursor->offset + page->entries[*index].length <= offset) {
            cursor_skip(cursor);
        }
        code = cursor_step(cursor, err);
    }
    return code;
}

int map_next(struct map_cursor *cursor, struct error *err)
{
    assert(cursor->entry != NULL);
    cursor->entry = NULL;
    cursor_skip(cursor);
    int code = 0;
    while (code == 0 && !cursor_settled(cursor)) {
        code = cursor_step(cursor, err);
    }
    return code;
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
