/* A volume on a store in memory, with a live tree that is changed by path. Every call fails the
 * test if it does not succeed, but test_volume_try(). */
#pragma once

#include "fs/history/paths.h"
#include "fs/tree/tree.h"
#include "tests/support/unit.h"

#define TEST_VOLUME_BIRTH (1000 * NANOS_PER_SECOND)

struct test_volume {
    struct store *store;
    struct volume_settings settings;
    const uint8_t *key; /* borrowed; NULL unless it is encrypted */
    struct volume *volume;
    struct packer *packer; /* what it packs reaches the store at test_volume_apply() */
    uint64_t added;        /* objects that were packed or deduplicated */
    struct head head;
    struct tree *tree;
    int64_t now; /* each commit is a second after it */
    uint64_t next_ino;
    uint64_t sequence;
};

/* Chunks are as small as they can be. `key` may be NULL. Free it with test_volume_free(). */
struct test_volume *test_volume_new(size_t cache_bytes, const uint8_t *key);
void test_volume_free(struct test_volume *test);

/* For a cmocka table: the test's state is a new volume. */
#define test_with_volume(test)                                                                     \
    cmocka_unit_test_setup_teardown(test, test_volume_setup, test_volume_teardown)
int test_volume_setup(void **state);
int test_volume_teardown(void **state);

/* Applies all that has been packed, and starts a new packer. */
void test_volume_apply(struct test_volume *test);
/* Commits the live tree, and returns the time of the newest commit. */
int64_t test_volume_commit(struct test_volume *test);
/* Makes `head` the present, a second later, and drops the live tree's changes. */
int64_t test_volume_publish(struct test_volume *test, const struct head *head);

/* Runs an operation on the live tree, and returns its code. `attributes` may be NULL. */
int test_volume_try(struct test_volume *test, const struct op *op, struct attributes *attributes);
/* In the live tree; 0 if there is nothing. */
uint64_t test_volume_find(struct test_volume *test, const char *path);

void test_volume_mkdir(struct test_volume *test, const char *path);
/* Makes the file if it is missing, and replaces its content. */
void test_volume_write(struct test_volume *test, const char *path, const char *text);
void test_volume_link(struct test_volume *test, const char *existing, const char *path);
void test_volume_rename(struct test_volume *test, const char *from, const char *to);
/* A file, or an empty directory. */
void test_volume_remove(struct test_volume *test, const char *path);
#define TEST_PATH_SIZE 8
/* One of a few dozen short paths. Returns `path`. */
const char *test_volume_random_path(struct rng *rng, char path[TEST_PATH_SIZE]);
/* Tries one random change of any kind to such paths. */
void test_volume_scramble(struct test_volume *test, struct rng *rng);

/* A line for each name at or below `top`, relative to it: all that a restore must bring back, and
 * which names share a file. What is at or below `except` (may be NULL) is left out, with the times
 * of the directories above it. It reads every byte. The caller frees the text. */
char *test_volume_describe(struct test_volume *test, int64_t time, const char *top,
                           const char *except);
/* Checks that the present's inode table, links, link counts and usage agree with its tree. */
void test_volume_verify(struct test_volume *test);
