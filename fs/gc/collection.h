/* A collection deletes the objects that no retained commit reaches, while commits go on. It needs
 * no volume key, and bounded memory: a large store takes several passes, each over a range of
 * signatures. Used by one thread at a time.
 *
 * It alternates between two kinds of work. Searching only reads, and may run beside anything.
 * Sweeping runs between commits: it first marks the commits made since the search, and so spares an
 * object onto which one of them has deduplicated. An object that is swept is one that the next
 * commit finds missing, and stores again.
 *
 * It keeps no state in the store but a record that it is due, so after a crash it starts afresh. */
#pragma once

#include "fs/format/head.h"

struct collection_settings {
    uint64_t seed;
    size_t filter_bytes_max; /* a power of two */
    size_t visited_max;
    size_t reads_per_turn; /* of envelopes, in one search */
    size_t batch;          /* the most objects that a sweep deletes */
    /* For a dry run: the commits to take as pruned, oldest first. They outlive the collection. */
    const struct commit_span *gaps;
    size_t gap_count;
};

/* About 70 MiB at the most. */
struct collection_settings collection_default_settings(uint64_t seed);

struct collection_progress {
    uint64_t examined; /* of the store's objects */
    uint64_t total;
    uint64_t removed;
    uint64_t freed; /* bytes */
};

enum collection_turn {
    COLLECTION_SEARCH,
    COLLECTION_SWEEP,
    COLLECTION_DONE,
};

struct collection;

/* Takes a reference to the volume. */
struct collection *collection_new(struct volume *volume,
                                  const struct collection_settings *settings);
/* Accepts NULL. */
void collection_free(struct collection *collection);

/* Which of the next two to call. */
enum collection_turn collection_turn(const struct collection *collection);
/* Either may be tried again after ERROR_DAMAGED. ERROR_LOCKED ends the collection: it has met a
 * disguised object (fs/gc/reach.h), and only one that has the volume's key can mend that. */
int collection_search(struct collection *collection, struct error *err);
/* Every object that anyone relies on is reached by a retained commit, the newest of which is at
 * `present`; and that stays so until the packer's segments are applied. With no packer it only
 * counts, and may run at any time. */
int collection_sweep(struct collection *collection, int64_t present, struct packer *packer,
                     struct error *err);
struct collection_progress collection_progress(const struct collection *collection);

/* The record that commits have been pruned since the last whole collection began. */
void collection_pack_due(struct packer *packer, uint32_t volume, bool due);
bool collection_is_due(struct store *store, uint32_t volume);
