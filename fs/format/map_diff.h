/* The keys at which two keyed maps differ, in order. Pages that the two share are not read, so a
 * walk costs O(log n) pages a difference. Against the empty map it visits every entry.
 *
 * For two heads, walk their inode tables. To resume later, keep the last key. */
#pragma once

#include "fs/format/map.h"

struct map_diff {
    /* After map_diff_next(): what each map has under the key, or NULL; both NULL at the end. They
     * are valid until the next call. */
    const struct map_entry *before;
    const struct map_entry *after;

    struct map_cursor sides[2];
    struct buffer resume;
};

/* Starts past the key `resume`, or at the first key if that is empty. The maps may be in different
 * volumes, which outlive the walk. */
void map_diff_open(struct map_diff *diff, struct volume *before_volume, struct page *before,
                   struct volume *after_volume, struct page *after, struct slice resume);
int map_diff_next(struct map_diff *diff, struct error *err);
void map_diff_close(struct map_diff *diff);

static inline bool map_diff_ended(const struct map_diff *diff)
{
    return diff->before == NULL && diff->after == NULL;
}

/* The walk has not ended. */
static inline struct slice map_diff_key(const struct map_diff *diff)
{
    return diff->before != NULL ? diff->before->key : diff->after->key;
}
