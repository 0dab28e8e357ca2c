#include "fs/format/map_builder.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "base/memory.h"
#include "fs/format/attributes.h"
#include "fs/format/page_cache.h"
#include "fs/format/page_format.h"

/* Past the minimum, one entry in this many ends its page, which makes 32 on average. Small pages
 * keep a small commit small. */
#define BOUNDARY_ODDS 25

struct open_page {
    size_t count;
    struct map_entry entries[PAGE_MAX_ENTRIES];
    uint8_t keys[PAGE_MAX_ENTRIES][FS_NAME_MAX];
};

struct map_builder map_builder_start(struct volume *volume, struct packer *packer,
                                     enum map_kind kind)
{
    return (struct map_builder){.volume = volume, .packer = packer, .kind = kind};
}

static size_t count_at(const struct map_builder *builder, unsigned level)
{
    return builder->levels[level] != NULL ? builder->levels[level]->count : 0;
}

/* A keyed map hashes the key alone, so that changing a value moves no boundary. The level is the
 * salt, or the key that ended a page would end its parent too. */
static bool is_complete(const struct map_builder *builder, unsigned level)
{
    const struct open_page *open = builder->levels[level];
    if (open->count < PAGE_MIN_ENTRIES) {
        return false;
    }
    const struct map_entry *last = &open->entries[open->count - 1];
    struct slice hashed = builder->kind == MAP_BLOCKS
                              ? slice_of(last->signature.bytes, last->signature.size)
                              : last->key;
    return open->count == PAGE_MAX_ENTRIES ||
           XXH64(hashed.data, hashed.size, level) % BOUNDARY_ODDS == 0;
}

static void append(struct map_builder *builder, unsigned level, const struct map_entry *entry)
{
    assert(level < MAP_MAX_DEPTH && entry->key.size <= FS_NAME_MAX);
    if (builder->levels[level] == NULL) {
        builder->levels[level] = memory_alloc(sizeof(struct open_page));
        builder->levels[level]->count = 0;
        builder->top = MAX(builder->top, level);
    }
    struct open_page *open = builder->levels[level];
    struct map_entry *copy = &open->entries[open->count];
    *copy = *entry;
    if (entry->key.size > 0) {
        copy->key.data = memcpy(open->keys[open->count], entry->key.data, entry->key.size);
    }
    open->count++;
}

static struct page *take_page(struct map_builder *builder, unsigned level)
{
    struct open_page *open = builder->levels[level];
    struct page *page = page_new(builder->kind, level, open->entries, open->count);
    open->count = 0;
    return page;
}

static void close_page(struct map_builder *builder, unsigned level)
{
    struct page *page = take_page(builder, level);
    struct signature references[PAGE_MAX_ENTRIES];
    size_t reference_count = page_references(page, references);
    builder->encoded.size = 0;
    page_encode(&builder->encoded, page);
    struct map_entry summary = {
        .key = page->entries[page->count - 1].key,
        .length = page->length,
        .value = page->value,
        .signature = packer_add(builder->packer, page_object_kind(page, OBJECT_PAGE),
                                buffer_slice(&builder->encoded), references, reference_count),
    };
    append(builder, level + 1, &summary);
    page_cache_put(builder->volume->pages, &summary.signature, page);
    page_unref(page);
}

static void add_at(struct map_builder *builder, unsigned level, const struct map_entry *entry)
{
    append(builder, level, entry);
    for (; is_complete(builder, level); level++) {
        close_page(builder, level);
    }
}

void map_builder_add(struct map_builder *builder, const struct map_entry *entry)
{
    add_at(builder, 0, entry);
}

bool map_builder_reuse(struct map_builder *builder, const struct page *parent, size_t index)
{
    assert(parent->level > 0);
    for (unsigned level = 0; level < parent->level; level++) {
        if (count_at(builder, level) > 0) {
            return false;
        }
    }
    add_at(builder, parent->level, &parent->entries[index]);
    return true;
}

struct page *map_builder_finish(struct map_builder *builder)
{
    unsigned level = 0;
    for (; level < builder->top || count_at(builder, level) >= PAGE_MIN_ENTRIES; level++) {
        if (count_at(builder, level) > 0) {
            close_page(builder, level);
        }
    }
    struct page *root = count_at(builder, level) > 0 ? take_page(builder, level) : NULL;
    map_builder_abandon(builder);
    return root;
}

void map_builder_abandon(struct map_builder *builder)
{
    for (unsigned level = 0; level <= builder->top; level++) {
        free(builder->levels[level]);
        builder->levels[level] = NULL;
    }
    buffer_free(&builder->encoded);
}
