#include "fs/format/page.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/format/attributes.h"
#include "fs/format/page_cache.h"
#include "fs/format/page_format.h"

#define SCAN_AHEAD (4 * KIB)

struct page *page_new(enum map_kind kind, unsigned level, const struct map_entry *entries,
                      size_t count)
{
    assert(count >= 1 && count <= PAGE_MAX_ENTRIES);
    size_t memory = sizeof(struct page) + count * sizeof *entries;
    for (size_t i = 0; i < count; i++) {
        memory += entries[i].key.size;
    }
    struct page *page = memory_alloc(memory);
    *page = (struct page){
        .references = 1, .kind = kind, .level = level, .count = count, .memory = memory};
    uint8_t *keys = (uint8_t *)&page->entries[count];
    for (size_t i = 0; i < count; i++) {
        struct slice key = entries[i].key;
        page->entries[i] = entries[i];
        page->entries[i].key = slice_of(keys, key.size);
        if (key.size > 0) {
            keys = mempcpy(keys, key.data, key.size);
        }
        page->length += entries[i].length;
        page->value += kind == MAP_BLOCKS ? entries[i].value : 0;
    }
    return page;
}

struct page *page_ref(struct page *page)
{
    if (page != NULL) {
        atomic_fetch_add(&page->references, 1);
    }
    return page;
}

void page_unref(struct page *page)
{
    if (page != NULL && atomic_fetch_sub(&page->references, 1) == 1) {
        free(page);
    }
}

int page_load(struct volume *volume, const struct signature *signature, struct page **page,
              struct error *err)
{
    *page = page_cache_get(volume->pages, signature);
    if (*page != NULL) {
        return 0;
    }
    struct buffer bytes = {0};
    int code = volume->only_scanned
                   ? objects_read_in_order(volume->objects, signature, SCAN_AHEAD, &bytes, err)
                   : objects_read(volume->objects, signature, &bytes, err);
    if (code == 0) {
        code = page_decode(buffer_slice(&bytes), page, err);
    }
    if (code == 0) {
        page_cache_put(volume->pages, signature, *page);
    }
    buffer_free(&bytes);
    return code;
}

int page_load_child(struct volume *volume, const struct page *parent, size_t index,
                    struct page **page, struct error *err)
{
    assert(parent->level > 0 && index < parent->count);
    const struct map_entry *entry = &parent->entries[index];
    struct page *child = NULL;
    *page = NULL;
    int code = page_load(volume, &entry->signature, &child, err);
    if (code != 0) {
        return code;
    }
    if (child->kind != parent->kind || child->level + 1 != parent->level ||
        child->length != entry->length || child->value != entry->value ||
        !slice_equal(child->entries[child->count - 1].key, entry->key)) {
        char text[SIGNATURE_TEXT_SIZE];
        page_unref(child);
        return error_set(err, ERROR_MALFORMED, "page %s is not what the page above it describes",
                         signature_format(&entry->signature, text));
    }
    *page = child;
    return 0;
}

bool map_entry_equal(const struct map_entry *a, const struct map_entry *b)
{
    return a->length == b->length && a->value == b->value &&
           signature_equal(&a->signature, &b->signature) && slice_equal(a->key, b->key);
}

bool page_equal(const struct page *a, const struct page *b)
{
    if (a == NULL || b == NULL) {
        return a == b;
    }
    bool equal = a->kind == b->kind && a->level == b->level && a->count == b->count;
    for (size_t i = 0; equal && i < a->count; i++) {
        equal = map_entry_equal(&a->entries[i], &b->entries[i]);
    }
    return equal;
}

size_t page_references(const struct page *page, struct signature *out)
{
    size_t count = 0;
    for (size_t i = 0; page != NULL && i < page->count; i++) {
        if (page->entries[i].signature.size > 0) {
            out[count++] = page->entries[i].signature;
        }
    }
    return count;
}

enum object_kind page_object_kind(const struct page *page, enum object_kind kind)
{
    bool over_chunks = page != NULL && page->kind == MAP_BLOCKS && page->level == 0;
    return over_chunks ? kind | OBJECT_OVER_CHUNKS : kind;
}

bool child_name_valid(struct slice name)
{
    return name.size >= 1 && name.size <= FS_NAME_MAX &&
           memchr(name.data, '/', name.size) == NULL &&
           memchr(name.data, '\0', name.size) == NULL &&
           !slice_starts_with(slice_of_string(".."), name);
}

bool file_type_valid(uint32_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
           S_ISCHR(mode) || S_ISBLK(mode);
}
