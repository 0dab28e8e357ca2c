#include "store/key_filter.h"

#include <stdlib.h>
#include <xxhash.h>

#include "base/memory.h"

/* A key sets a few bits of one word. At this load, under one absent key in a hundred passes. */
#define KEYS_PER_WORD 4
#define BITS_PER_KEY 5
#define WORDS_MIN (8 * KIB)
#define WORDS_MAX (4 * MIB)
#define ROOM_TO_GROW 4

void key_filter_clear(struct key_filter *filter)
{
    free(filter->words);
    buffer_free(&filter->reached);
    *filter = (struct key_filter){0};
}

bool key_filter_is_worn(const struct key_filter *filter, uint64_t key_count)
{
    bool full = filter->added >= filter->word_count * KEYS_PER_WORD;
    return full && (filter->word_count < WORDS_MAX || filter->added / 2 > key_count);
}

void key_filter_start(struct key_filter *filter, uint64_t key_count)
{
    key_filter_clear(filter);
    filter->word_count = MIN(MAX(key_count * ROOM_TO_GROW / KEYS_PER_WORD, WORDS_MIN), WORDS_MAX);
    filter->words = memory_zeroed(filter->word_count, sizeof *filter->words);
}

static uint64_t *word_of(const struct key_filter *filter, struct slice key, uint64_t *bits)
{
    uint64_t hash = XXH3_64bits(key.data, key.size);
    *bits = 0;
    for (int i = 0; i < BITS_PER_KEY; i++, hash /= 64) {
        *bits |= UINT64_C(1) << hash % 64;
    }
    return &filter->words[hash % filter->word_count];
}

void key_filter_add(struct key_filter *filter, struct slice key)
{
    if (filter->words != NULL) {
        uint64_t bits = 0;
        uint64_t *word = word_of(filter, key, &bits);
        filter->added += (*word & bits) != bits;
        *word |= bits;
    }
}

bool key_filter_rules_out(const struct key_filter *filter, struct slice key)
{
    if (!filter->filled && slice_compare(key, buffer_slice(&filter->reached)) > 0) {
        return false;
    }
    uint64_t bits = 0;
    const uint64_t *word = word_of(filter, key, &bits);
    return (*word & bits) != bits;
}
