/* Entries of the log, and the one encoding that they have in files and in messages. */
#pragma once

#include "raft/cluster_config.h"

/* No term or index is larger, so sums of them cannot overflow. */
#define COUNTER_MAX (UINT64_C(1) << 60)
/* The unit of writing to a log file. */
#define BLOCK_SIZE ((size_t)4096)

enum entry_kind {
    ENTRY_DATA = 1,
    ENTRY_BARRIER = 2,
    ENTRY_CONFIG = 3,
};

struct log_entry {
    uint64_t term;
    enum entry_kind kind;
    struct slice bytes;
    struct blob *owner; /* keeps `bytes` alive; NULL for none */
};

/* The caller owns the reference in the result. */
struct log_entry entry_of_config(uint64_t term, const struct cluster_config *config);
/* The entry is an ENTRY_CONFIG that was made here or passed entries_read(). */
void entry_get_config(const struct log_entry *entry, struct cluster_config *config);

/* Encodes a list without copying it: appends its table to `head`, and returns 1 + `count` parts,
 * `head` and then each entry's bytes. The caller frees the array, which has room for one more. */
struct slice *entries_gather(struct buffer *head, const struct log_entry *entries, size_t count);
/* Returns an array that the caller frees. It points into the cursor's bytes, and names `owner`
 * without taking a reference. Fails the cursor unless the terms rise from `min_term` to `max_term`.
 */
struct log_entry *entries_read(struct cursor *cursor, struct blob *owner, uint64_t min_term,
                               uint64_t max_term, size_t *count);

/* A term or an index. */
uint64_t counter_read(struct cursor *cursor);
