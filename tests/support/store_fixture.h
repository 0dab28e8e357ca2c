/* A store of any kind in a scratch directory, and numbered objects to fill it with. */
#pragma once

#include "store/objects.h"
#include "tests/support/unit.h"

#define FIXTURE_VOLUME 7

enum fixture_kind {
    FIXTURE_MEMORY,
    FIXTURE_DIRECTORY,
    FIXTURE_DISK,
};

struct store_fixture {
    enum fixture_kind kind;
    char *scratch;
    char *path;
    struct store *store; /* NULL while closed */
};

struct store_fixture *store_fixture_new(enum fixture_kind kind);
void store_fixture_free(struct store_fixture *fixture);

/* cmocka's set-up for each kind, and its tear-down. */
int store_fixture_in_memory(void **state);
int store_fixture_in_directory(void **state);
int store_fixture_on_disk(void **state);
int store_fixture_tear_down(void **state);

/* Entries for cmocka's list of tests. */
#define ON_STORE(test, place)                                                                      \
    ((struct CMUnitTest){#test " " #place, test, store_fixture_##place, store_fixture_tear_down,   \
                         NULL})
#define ON_HOST_STORES(test) ON_STORE(test, in_directory), ON_STORE(test, on_disk)
#define ON_EVERY_STORE(test) ON_STORE(test, in_memory), ON_HOST_STORES(test)

/* Not for a store in memory. */
void store_fixture_close(struct store_fixture *fixture);
int store_fixture_open(struct store_fixture *fixture, enum store_mode mode, struct error *err);
/* Syncs, and reads all state afresh. */
void store_fixture_reopen(struct store_fixture *fixture);
/* The bytes that the store takes on its host. */
uint64_t store_fixture_size(struct store_fixture *fixture);
/* Inverts a byte of each file whose path in the store matches `pattern`, at `permille` of its
 * length, and returns the number of files. */
size_t store_fixture_flip(struct store_fixture *fixture, const char *pattern, unsigned permille);

/* Sample number `n` is a chunk of a few KiB of noise, always the same. */
struct signature sample_signature(uint64_t n);
void sample_put(struct buffer *segment, uint64_t n);
void sample_delete(struct buffer *segment, uint64_t n);
/* Reads it, verified. */
int sample_read(struct store *store, uint64_t n);

/* Applies the segment at the next index, and empties it. */
void apply_segment(struct store *store, struct buffer *segment);
void apply_samples(struct store *store, uint64_t first, uint64_t count);
/* A NULL value deletes. */
void apply_record(struct store *store, const char *key, const char *value);
void compact_fully(struct store *store);

/* The same applied index, records, objects and usage. */
void assert_same_contents(struct store *a, struct store *b);
