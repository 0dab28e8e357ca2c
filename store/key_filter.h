/* A Bloom filter of object keys, in memory, which spares the back end the lookups of new objects.
 * Those would miss in every level of LevelDB, and make it compact each level that they pass.
 *
 * It is filled in the order of the keys, a little at a time, and knows nothing past the key that
 * filling has reached. All zeros is one that knows nothing. It has no lock of its own. */
#pragma once

#include "base/bytes.h"

struct key_filter {
    uint64_t *words;
    size_t word_count;
    uint64_t added;
    struct buffer reached;
    bool filled;
};

void key_filter_clear(struct key_filter *filter);
/* Whether the filter should be rebuilt, for an index that has this many keys. */
bool key_filter_is_worn(const struct key_filter *filter, uint64_t key_count);
void key_filter_start(struct key_filter *filter, uint64_t key_count);

void key_filter_add(struct key_filter *filter, struct slice key);
bool key_filter_rules_out(const struct key_filter *filter, struct slice key);
