/* A count for each of some 64-bit keys. All zeros is empty. */
#pragma once

#include <uthash.h>

#include "base/bytes.h"

struct tally_entry {
    uint64_t key;
    uint64_t count; /* positive */
    UT_hash_handle hh;
};

struct tally {
    struct tally_entry *entries; /* follow `hh.next` to visit them */
};

uint64_t tally_get(const struct tally *tally, uint64_t key);
/* A count of 0 removes the key. */
void tally_set(struct tally *tally, uint64_t key, uint64_t count);
void tally_add(struct tally *tally, uint64_t key);
/* Does nothing to a count of 0. */
void tally_subtract(struct tally *tally, uint64_t key);
size_t tally_size(const struct tally *tally);
void tally_clear(struct tally *tally);

/* As pairs of varints. */
void tally_encode(struct buffer *out, const struct tally *tally);
/* Replaces the tally. False if the bytes are malformed or have more than `most` keys. */
bool tally_decode(struct slice bytes, size_t most, struct tally *tally);
