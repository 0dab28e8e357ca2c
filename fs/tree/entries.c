#include "fs/tree/entries.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

static int compare_names(const struct entry *a, const struct entry *b)
{
    return slice_compare(a->name, b->name);
}

RB_GENERATE_INTERNAL(entries, entry, node, compare_names, __attribute__((unused)) static)

void entries_put(struct entries *entries, struct slice name, uint64_t value, uint64_t generation)
{
    struct entry *entry = RB_FIND(entries, entries, &(struct entry){.name = name});
    if (entry == NULL) {
        entry = memory_zeroed(1, sizeof *entry + name.size);
        entry->name = slice_of(memcpy(entry + 1, name.data, name.size), name.size);
        RB_INSERT(entries, entries, entry);
    }
    entry->value = value;
    entry->generation = generation;
}

const struct entry *entries_find(struct entries *entries, struct slice name)
{
    return RB_FIND(entries, entries, &(struct entry){.name = name});
}

void entries_drop(struct entries *entries, uint64_t generation)
{
    struct entry *entry = NULL;
    struct entry *next = NULL;
    RB_FOREACH_SAFE(entry, entries, entries, next) {
        if (entry->generation <= generation) {
            RB_REMOVE(entries, entries, entry);
            free(entry);
        }
    }
}

struct map_edit *entries_to_edits(struct entries *entries, size_t *count)
{
    struct entry *entry = NULL;
    size_t name_bytes = 0;
    *count = 0;
    RB_FOREACH(entry, entries, entries) {
        name_bytes += entry->name.size;
        ++*count;
    }

    struct map_edit *edits = memory_alloc(*count * sizeof *edits + name_bytes);
    struct map_edit *edit = edits;
    uint8_t *name = (uint8_t *)(edits + *count);
    RB_FOREACH(entry, entries, entries) {
        memcpy(name, entry->name.data, entry->name.size);
        *edit++ = (struct map_edit){
            .entry = {.key = slice_of(name, entry->name.size), .length = 1, .value = entry->value},
            .remove = entry->value == 0,
        };
        name += entry->name.size;
    }
    return edits;
}

int entries_list(struct entries *entries, struct volume *volume, struct page *base,
                 struct slice after, entries_visit_fn *visit, void *arg, struct error *err)
{
    struct entry *changed = RB_NFIND(entries, entries, &(struct entry){.name = after});
    struct map_cursor stored;
    int code = map_seek_key(&stored, volume, base, after, err);
    while (code == 0 && (changed != NULL || stored.entry != NULL)) {
        int order = changed == NULL        ? 1
                    : stored.entry == NULL ? -1
                                           : slice_compare(changed->name, stored.entry->key);
        struct slice name = order <= 0 ? changed->name : stored.entry->key;
        uint64_t value = order <= 0 ? changed->value : stored.entry->value;
        if (value != 0 && !slice_equal(name, after) && !visit(arg, name, value)) {
            break;
        }
        if (order <= 0) {
            changed = RB_NEXT(entries, entries, changed);
        }
        if (order >= 0) {
            code = map_next(&stored, err);
        }
    }
    map_cursor_close(&stored);
    return code;
}
