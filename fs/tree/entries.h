/* A directory's uncommitted entries, which lie over its committed children map in the way that
 * fs/tree/extents.h describes for files. */
#pragma once

#include <bsd/sys/tree.h>

#include "fs/format/map.h"

/* What one entry costs in memory, besides its name. */
#define ENTRY_OVERHEAD 192

struct entry {
    RB_ENTRY(entry) node;
    struct slice name;
    uint64_t value; /* child_value(), or 0 for a name that was removed */
    uint64_t generation;
};

/* All zeros is empty. */
RB_HEAD(entries, entry);

void entries_put(struct entries *entries, struct slice name, uint64_t value, uint64_t generation);
/* NULL if the name has not changed. */
const struct entry *entries_find(struct entries *entries, struct slice name);
/* Drops the entries of `generation` and before. */
void entries_drop(struct entries *entries, uint64_t generation);

/* The entries as edits of the map, in one allocation that holds the names too. */
struct map_edit *entries_to_edits(struct entries *entries, size_t *count);

/* Return false to end the listing. */
typedef bool entries_visit_fn(void *arg, struct slice name, uint64_t value);
/* Visits the children whose names come after `after`, in order, as the entries and `base` give
 * them together. */
int entries_list(struct entries *entries, struct volume *volume, struct page *base,
                 struct slice after, entries_visit_fn *visit, void *arg, struct error *err);
