#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fs/gc/collection.h"
#include "fs/gc/prune.h"
#include "fs/gc/reach.h"
#include "store/object/chunker.h"
#include "store/object/envelope.h"
#include "tests/support/test_volume.h"

static void prune_before(struct test_volume *test, int64_t before)
{
    struct prune prune = {.before = before};
    struct prune_limits limits = {.keep_from = INT64_MAX};
    assert_int_equal(prune_step(&prune, test->volume, test->packer, &limits, SIZE_MAX, NULL), 0);
    test_volume_apply(test);
}

static int take_turn(struct test_volume *test, struct collection *collection)
{
    if (collection_turn(collection) == COLLECTION_SEARCH) {
        return collection_search(collection, NULL);
    }
    int code = collection_sweep(collection, test->head.time, test->packer, NULL);
    test_volume_apply(test);
    return code;
}

static struct collection *start(struct test_volume *test)
{
    struct collection_settings settings = collection_default_settings(1);
    return collection_new(test->volume, &settings);
}

static int finish(struct test_volume *test, struct collection *collection)
{
    int code = 0;
    while (code == 0 && collection_turn(collection) != COLLECTION_DONE) {
        code = take_turn(test, collection);
    }
    collection_free(collection);
    return code;
}

struct reached {
    struct signature *all;
    size_t count;
};

static bool count_once(void *arg, const struct signature *signature, bool is_chunk)
{
    (void)is_chunk;
    struct reached *reached = arg;
    for (size_t i = 0; i < reached->count; i++) {
        if (signature_equal(&reached->all[i], signature)) {
            return false;
        }
    }
    *ARRAY_PUSH(reached->all, reached->count) = *signature;
    return true;
}

static void assert_holds_only_the_present(struct test_volume *test)
{
    struct reached reached = {0};
    struct reach reach =
        reach_new(test->volume, &(struct reach_visitor){.meet = count_once, .arg = &reached});
    reach_add(&reach, test->head.inodes);
    assert_int_equal(reach_run(&reach, UINT64_MAX, NULL), 0);
    assert_int_equal(store_volume_usage(test->store, test->volume->id).objects, reached.count);
    reach_clear(&reach);
    free(reached.all);
    test_volume_verify(test);
}

struct recorded {
    int64_t time;
    char *tree;
};

struct history {
    struct recorded *commits;
    size_t count;
    size_t oldest; /* that is not pruned */
};

static void live_a_little(struct test_volume *test, struct history *history, struct rng *rng)
{
    for (uint64_t n = 1 + rng_below(rng, 30); n > 0; n--) {
        test_volume_scramble(test, rng);
    }
    int64_t time = test_volume_commit(test);
    *ARRAY_PUSH(history->commits, history->count) =
        (struct recorded){time, test_volume_describe(test, time, "/", NULL)};
    if (rng_below(rng, 4) == 0) {
        history->oldest += rng_below(rng, history->count - history->oldest);
        prune_before(test, history->commits[history->oldest].time);
    }
}

static void assert_remembered(struct test_volume *test, const struct history *history)
{
    for (size_t i = history->oldest; i < history->count; i++) {
        char *tree = test_volume_describe(test, history->commits[i].time, "/", NULL);
        assert_string_equal(tree, history->commits[i].tree);
        free(tree);
    }
}

/* With almost no memory and no key, among commits, prunes and restarts, it loses nothing. */
static void test_collects_while_commits_go_on(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    const uint8_t key[VOLUME_KEY_SIZE] = {1};
    struct test_volume *test = test_volume_new(0, key);
    struct volume *locked = NULL;
    assert_int_equal(volume_open(test->store, &test->settings, NULL, 0, &locked, NULL), 0);
    struct history history = {0};
    uint64_t removed = 0;
    while (history.count < 150) {
        live_a_little(test, &history, &rng);
        struct collection_settings settings = {rng_next(&rng), (size_t)64 << rng_below(&rng, 8),
                                               2 + rng_below(&rng, 50), 1 + rng_below(&rng, 40),
                                               .batch = 1 + rng_below(&rng, 30)};
        struct collection *collection = collection_new(locked, &settings);
        while (collection_turn(collection) != COLLECTION_DONE && rng_below(&rng, 300) > 0) {
            if (rng_below(&rng, collection_turn(collection) == COLLECTION_SWEEP ? 3 : 40) == 0) {
                live_a_little(test, &history, &rng);
            }
            assert_int_equal(take_turn(test, collection), 0);
        }
        removed += collection_progress(collection).removed;
        collection_free(collection);
        assert_remembered(test, &history);
    }
    assert_true(removed > 0);
    prune_before(test, INT64_MAX);
    assert_int_equal(finish(test, start(test)), 0);
    assert_holds_only_the_present(test);
    while (history.count > 0) {
        free(history.commits[--history.count].tree);
    }
    free(history.commits);
    volume_unref(locked);
    test_volume_free(test);
}

static void leave_garbage(struct test_volume *test)
{
    test_volume_write(test, "/old", "the same bytes");
    test_volume_commit(test);
    test_volume_remove(test, "/old");
    test_volume_commit(test);
    prune_before(test, INT64_MAX);
}

/* A commit that deduplicates onto an object between its search and its sweep saves it. */
static void test_a_doomed_object_can_be_revived(void **state)
{
    struct test_volume *test = *state;
    leave_garbage(test);
    struct collection *collection = start(test);
    while (collection_turn(collection) == COLLECTION_SEARCH) {
        assert_int_equal(take_turn(test, collection), 0);
    }
    assert_int_equal(collection_turn(collection), COLLECTION_SWEEP);
    test_volume_write(test, "/new", "the same bytes");
    test_volume_commit(test);
    assert_int_equal(finish(test, collection), 0);
    test_volume_verify(test);
}

/* A file whose content is another's DNode does not hide what that DNode refers to. */
static void test_a_chunk_that_is_also_a_dnode(void **state)
{
    struct test_volume *test = *state;
    test->volume->format.chunk_size = CHUNK_SIZE_DEFAULT; /* so that a DNode is one chunk */
    test_volume_write(test, "/copy", "first in the inode table");
    test_volume_write(test, "/file", "data that must stay");
    test_volume_commit(test);
    struct signature signature;
    struct buffer text = {0};
    uint64_t ino = test_volume_find(test, "/file");
    assert_int_equal(head_find_inode(test->volume, &test->head, ino, &signature, NULL), 0);
    assert_int_equal(objects_read(test->volume->objects, &signature, &text, NULL), 0);
    *buffer_reserve(&text, 1) = '\0';
    test_volume_write(test, "/copy", (const char *)text.data);
    test_volume_commit(test);
    prune_before(test, INT64_MAX);
    assert_int_equal(finish(test, start(test)), 0);
    test_volume_verify(test);
    buffer_free(&text);
}

/* Leaves a file's DNode in a chunk's envelope, as a catch-up from release 0.1.0 can. */
static void disguise_a_dnode(struct test_volume *test)
{
    test_volume_write(test, "/file", "data that must stay");
    leave_garbage(test);
    struct signature signature;
    struct buffer text = {0};
    uint64_t ino = test_volume_find(test, "/file");
    assert_int_equal(head_find_inode(test->volume, &test->head, ino, &signature, NULL), 0);
    assert_int_equal(objects_read(test->volume->objects, &signature, &text, NULL), 0);
    packer_delete_object(test->packer, &signature);
    packer_add(test->packer, OBJECT_CHUNK, buffer_slice(&text), NULL, 0);
    test_volume_apply(test);
    buffer_free(&text);
}

static void test_a_disguised_dnode_keeps_its_data(void **state)
{
    struct test_volume *test = *state;
    disguise_a_dnode(test);
    assert_int_equal(finish(test, start(test)), 0);
    assert_holds_only_the_present(test);
    free(test_volume_describe(test, test->head.time, "/", NULL));
}

/* Without the key nothing is deleted. One collection with it mends the volume for good. */
static void test_a_disguised_dnode_needs_the_key_once(void **state)
{
    (void)state;
    const uint8_t key[VOLUME_KEY_SIZE] = {1};
    struct test_volume *test = test_volume_new(0, key);
    struct volume *locked = NULL;
    assert_int_equal(volume_open(test->store, &test->settings, NULL, 0, &locked, NULL), 0);
    struct collection_settings settings = collection_default_settings(1);
    disguise_a_dnode(test);
    uint64_t objects = store_volume_usage(test->store, test->volume->id).objects;
    assert_int_equal(finish(test, collection_new(locked, &settings)), ERROR_LOCKED);
    assert_int_equal(store_volume_usage(test->store, test->volume->id).objects, objects);

    assert_int_equal(finish(test, start(test)), 0);
    assert_int_equal(finish(test, collection_new(locked, &settings)), 0);
    assert_holds_only_the_present(test);
    free(test_volume_describe(test, test->head.time, "/", NULL));
    volume_unref(locked);
    test_volume_free(test);
}

/* A store that has only ever seen a DNode's bytes as file data lists its references all the same,
 * so it does not matter which envelope a copy, a repair or a rebuilt index comes by. */
static void test_file_data_is_stored_in_its_form(void **state)
{
    struct test_volume *test = *state;
    struct test_volume *other = test_volume_new(0, NULL);
    test_volume_write(other, "/file", "data");
    test_volume_commit(other);
    struct signature signature;
    struct buffer bytes = {0};
    uint64_t ino = test_volume_find(other, "/file");
    assert_int_equal(head_find_inode(other->volume, &other->head, ino, &signature, NULL), 0);
    assert_int_equal(objects_read(other->volume->objects, &signature, &bytes, NULL), 0);
    *buffer_reserve(&bytes, 1) = '\0';

    test->volume->format.chunk_size = CHUNK_SIZE_DEFAULT;
    test_volume_write(test, "/copy", (const char *)bytes.data);
    test_volume_commit(test);
    bytes.size = 0;
    assert_int_equal(store_get_object(test->store, test->volume->id, &signature, &bytes, NULL), 0);
    assert_true(envelope_has_references(buffer_slice(&bytes), &signature));
    buffer_free(&bytes);
    test_volume_free(other);
}

/* It cannot tell what a lost DNode kept alive, so it deletes nothing; but it reads no chunk. */
static void test_damage(void **state)
{
    struct test_volume *test = *state;
    test_volume_write(test, "/file", "content");
    leave_garbage(test);
    struct dnode dnode;
    struct signature signature;
    assert_int_equal(head_load_dnode(test->volume, &test->head, test_volume_find(test, "/file"),
                                     &dnode, &signature, NULL),
                     0);
    packer_delete_object(test->packer, &signature);
    packer_delete_object(test->packer, &dnode.map->entries[0].signature);
    test_volume_apply(test);
    uint64_t objects = store_volume_usage(test->store, test->volume->id).objects;
    assert_int_equal(finish(test, start(test)), ERROR_DAMAGED);
    assert_int_equal(store_volume_usage(test->store, test->volume->id).objects, objects);

    dnode_pack(test->packer, &dnode);
    test_volume_apply(test);
    assert_int_equal(finish(test, start(test)), 0);
    assert_true(store_volume_usage(test->store, test->volume->id).objects < objects);
    dnode_clear(&dnode);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_collects_while_commits_go_on),
        test_with_volume(test_a_doomed_object_can_be_revived),
        test_with_volume(test_a_chunk_that_is_also_a_dnode),
        test_with_volume(test_a_disguised_dnode_keeps_its_data),
        cmocka_unit_test(test_a_disguised_dnode_needs_the_key_once),
        test_with_volume(test_file_data_is_stored_in_its_form),
        test_with_volume(test_damage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
