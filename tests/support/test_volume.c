#include "tests/support/test_volume.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/tree/commit.h"
#include "store/in_memory.h"
#include "store/object/chunker.h"

static void apply_segment(void *arg, struct blob *segment)
{
    struct test_volume *test = arg;
    struct error err;
    assert_ok(store_apply(test->store, blob_slice(segment), store_applied(test->store) + 1, &err),
              err);
    blob_unref(segment);
}

static void count_object(void *arg, const struct signature *signature)
{
    (void)signature;
    ((struct test_volume *)arg)->added++;
}

void test_volume_apply(struct test_volume *test)
{
    if (test->packer != NULL) {
        apply_segment(test, packer_finish(test->packer));
        packer_free(test->packer);
    }
    test->packer =
        packer_new(test->volume->objects, &(struct packer_sink){apply_segment, count_object, test});
}

int64_t test_volume_publish(struct test_volume *test, const struct head *head)
{
    struct head next;
    head_copy(&next, head);
    next.time = test->now += NANOS_PER_SECOND;
    next.previous = test->head.time;
    next.next_ino = test->next_ino;
    head_pack(test->packer, test->volume->id, &next);
    test_volume_apply(test);
    head_clear(&test->head);
    test->head = next;
    tree_free(test->tree);
    test->tree = tree_new(test->volume, &test->head, MIB);
    struct error err;
    assert_ok(tree_load_orphans(test->tree, &err), err);
    return next.time;
}

struct test_volume *test_volume_new(size_t cache_bytes, const uint8_t *key)
{
    struct test_volume *test = NEW(struct test_volume);
    test->store = store_new_in_memory();
    test->key = key;
    test->settings = volume_default_settings();
    test->settings.id = 1;
    test->settings.format.chunk_size = CHUNK_SIZE_MIN;
    test->settings.format.codec = CODEC_NONE;
    test->settings.format.encrypted = key != NULL;
    if (key != NULL) {
        volume_key_check(key, test->settings.key_check);
    }
    struct error err;
    assert_ok(volume_open(test->store, &test->settings, key, cache_bytes, &test->volume, &err),
              err);
    test_volume_apply(test);
    struct head first;
    head_create(test->volume, test->packer, TEST_VOLUME_BIRTH, 0, 0, &first);
    test->now = TEST_VOLUME_BIRTH - NANOS_PER_SECOND;
    test->next_ino = first.next_ino;
    test_volume_publish(test, &first);
    head_clear(&first);
    return test;
}

void test_volume_free(struct test_volume *test)
{
    tree_free(test->tree);
    head_clear(&test->head);
    packer_free(test->packer);
    volume_unref(test->volume);
    store_close(test->store);
    free(test);
}

int test_volume_setup(void **state)
{
    *state = test_volume_new(MIB, NULL);
    return 0;
}

int test_volume_teardown(void **state)
{
    test_volume_free(*state);
    return 0;
}

static bool is_never_held(void *arg, uint64_t ino)
{
    (void)arg;
    (void)ino;
    return false;
}

int64_t test_volume_commit(struct test_volume *test)
{
    tree_reap(test->tree, is_never_held, NULL);
    test->now += NANOS_PER_SECOND;
    struct commit *commit = commit_freeze(test->tree, test->now, 0, test->next_ino);
    struct error err;
    uint64_t culprit = 0;
    assert_ok(commit_pack(commit, test->packer, &culprit, &err), err);
    test_volume_apply(test);
    commit_settle(commit, test->tree);
    head_clear(&test->head);
    head_copy(&test->head, commit_head(commit));
    commit_free(commit);
    return test->head.time;
}

int test_volume_try(struct test_volume *test, const struct op *op, struct attributes *attributes)
{
    struct attempt attempt = {.op = op, .session = 1, .sequence = ++test->sequence};
    attempt.outcome.time = test->now + (int64_t)(test->sequence % NANOS_PER_SECOND);
    attempt.outcome.new_ino = op->type == OP_CREATE ? test->next_ino++ : 0;
    int code = tree_apply(test->tree, &attempt, NULL);
    if (attributes != NULL) {
        *attributes = attempt.attributes;
    }
    attempt_clear(&attempt);
    return code;
}

static uint64_t find(struct test_volume *test, struct slice path)
{
    struct attributes found = {.ino = FS_ROOT_INO};
    for (struct slice name; (name = paths_next_name(&path)).size > 0;) {
        struct op lookup = {.type = OP_LOOKUP, .ino = found.ino, .name = name};
        if (test_volume_try(test, &lookup, &found) != 0) {
            return 0;
        }
    }
    return found.ino;
}

uint64_t test_volume_find(struct test_volume *test, const char *path)
{
    return find(test, slice_of_string(path));
}

/* An operation on the last name of `path`, in its directory. */
static struct op op_at(struct test_volume *test, enum op_type type, const char *path)
{
    const char *name = strrchr(path, '/') + 1;
    return (struct op){.type = type,
                       .ino = find(test, slice_of(path, (size_t)(name - path))),
                       .name = slice_of_string(name)};
}

static int try_create(struct test_volume *test, const char *path, uint32_t mode)
{
    struct op op = op_at(test, OP_CREATE, path);
    op.mode = mode;
    op.data = slice_of_string(S_ISLNK(mode) ? path : "");
    return test_volume_try(test, &op, NULL);
}

static int try_write(struct test_volume *test, const char *path, struct slice bytes)
{
    try_create(test, path, S_IFREG | 0644);
    struct op op = {.type = OP_SETATTR, .flags = OP_SET_SIZE, .ino = test_volume_find(test, path)};
    int code = test_volume_try(test, &op, NULL);
    op = (struct op){.type = OP_WRITE, .ino = op.ino, .data = bytes};
    return code != 0 ? code : test_volume_try(test, &op, NULL);
}

static int try_link(struct test_volume *test, const char *existing, const char *path)
{
    struct op op = op_at(test, OP_LINK, path);
    op.ino2 = test_volume_find(test, existing);
    return test_volume_try(test, &op, NULL);
}

static int try_rename(struct test_volume *test, const char *from, const char *to)
{
    struct op op = op_at(test, OP_RENAME, from);
    struct op target = op_at(test, OP_RENAME, to);
    op.ino2 = target.ino;
    op.name2 = target.name;
    return test_volume_try(test, &op, NULL);
}

static int try_remove(struct test_volume *test, const char *path)
{
    struct op op = op_at(test, OP_UNLINK, path);
    int code = test_volume_try(test, &op, NULL);
    op.type = OP_RMDIR;
    return code == 0 ? 0 : test_volume_try(test, &op, NULL);
}

void test_volume_mkdir(struct test_volume *test, const char *path)
{
    assert_int_equal(try_create(test, path, S_IFDIR | 0755), 0);
}

void test_volume_write(struct test_volume *test, const char *path, const char *text)
{
    assert_int_equal(try_write(test, path, slice_of_string(text)), 0);
}

void test_volume_link(struct test_volume *test, const char *existing, const char *path)
{
    assert_int_equal(try_link(test, existing, path), 0);
}

void test_volume_rename(struct test_volume *test, const char *from, const char *to)
{
    assert_int_equal(try_rename(test, from, to), 0);
}

void test_volume_remove(struct test_volume *test, const char *path)
{
    assert_int_equal(try_remove(test, path), 0);
}

const char *test_volume_random_path(struct rng *rng, char path[TEST_PATH_SIZE])
{
    char *end = path;
    for (uint64_t depth = 1 + rng_below(rng, 3); depth > 0; depth--) {
        *end++ = '/';
        *end++ = (char)('a' + rng_below(rng, 3));
    }
    *end = '\0';
    return path;
}

/* There are few contents, so that files often deduplicate onto those of deleted ones. */
static void write_random(struct test_volume *test, const char *path, struct rng *rng)
{
    uint8_t bytes[12000];
    struct rng content = {1 + rng_below(rng, 12)};
    size_t size = 1 + rng_below(&content, sizeof bytes);
    rng_fill(&content, bytes, size);
    try_write(test, path, slice_of(bytes, size));
}

void test_volume_scramble(struct test_volume *test, struct rng *rng)
{
    char path[TEST_PATH_SIZE];
    char other[TEST_PATH_SIZE];
    test_volume_random_path(rng, path);
    test_volume_random_path(rng, other);
    struct op op = {.ino = test_volume_find(test, path), .mode = rng_below(rng, 0777)};
    uint64_t choice = rng_below(rng, 16);
    if (choice < 4) {
        try_create(test, path, (choice == 0 ? S_IFLNK : S_IFDIR) | op.mode);
    } else if (choice < 6) {
        write_random(test, path, rng);
    } else if (choice < 9) {
        try_link(test, path, other);
    } else if (choice < 12) {
        try_rename(test, path, other);
    } else if (choice < 15) {
        try_remove(test, path);
    } else {
        op.type = op.mode % 2 == 0 ? OP_SETATTR : OP_SETXATTR;
        op.flags = op.type == OP_SETATTR ? OP_SET_MODE : 0;
        op.name = slice_of_string("user.note");
        op.data = slice_of_string(other);
        test_volume_try(test, &op, NULL);
    }
}
