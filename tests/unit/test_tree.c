/* The live tree: its operations against a model, its generations, and who must wait for whom. */
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/tree/commit.h"
#include "tests/support/model.h"
#include "tests/support/test_volume.h"

#define ALICE 11
#define BOB 22

static struct attempt attempt_of(struct test_volume *test, uint64_t session, const struct op *op)
{
    return (struct attempt){
        .op = op,
        .session = session,
        .sequence = ++test->sequence,
        .outcome = {.time = test->now, .new_ino = test->next_ino++},
    };
}

static int run(struct test_volume *test, uint64_t session, const struct op *op)
{
    struct attempt attempt = attempt_of(test, session, op);
    int code = tree_apply(test->tree, &attempt, NULL);
    attempt_clear(&attempt);
    return code;
}

static void check_against_model(struct test_volume *test, struct model *model, struct rng *rng)
{
    struct expectation expectation;
    struct error err;
    model_draw(model, rng, &expectation);
    if (expectation.op.type == OP_RELEASE) {
        return;
    }
    struct attempt attempt = attempt_of(test, ALICE, &expectation.op);
    struct op_result result = {.code = tree_apply(test->tree, &attempt, &err)};
    uint8_t *bytes = buffer_extend(&attempt.data, attempt.content.length);
    assert_ok(blocks_read(test->volume, &attempt.content, bytes, &err), err);
    result.attributes = attempt.attributes;
    result.number = attempt.number;
    result.data = buffer_slice(&attempt.data);
    assert_ok(model_check(model, &expectation, &result, &err), err);
    attempt_clear(&attempt);
}

static bool model_holds(void *arg, uint64_t ino)
{
    const struct model *model = arg;
    for (size_t i = 0; i < MODEL_NODES; i++) {
        if (model->nodes[i].used && model->nodes[i].ino == ino) {
            return true;
        }
    }
    return false;
}

static void assert_head_is(struct test_volume *test, uint64_t digest)
{
    struct error err;
    struct tree *view = tree_new(test->volume, &test->head, 0);
    uint64_t stored = 0;
    assert_ok(model_digest_of_tree(view, test->volume, FS_ROOT_INO, &stored, &err), err);
    assert_int_equal(stored, digest);
    tree_free(view);
}

/* Operations go on between every two steps of a commit, and the commit holds none of them. */
static void commits_hold_the_tree_as_it_was_frozen(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    struct test_volume *test = test_volume_new(0, NULL);
    struct model model;
    struct error err;
    model_init(&model, FS_ROOT_INO);
    struct op chmod = {OP_SETATTR, OP_SET_MODE, .ino = FS_ROOT_INO, .mode = 0755};
    assert_int_equal(run(test, ALICE, &chmod), 0);
    for (int round = 0; round < 600; round++) {
        uint64_t frozen = model_digest(&model);
        tree_reap(test->tree, model_holds, &model);
        struct commit *commit = commit_freeze(test->tree, ++test->now, 0, test->next_ino);
        for (uint64_t i = rng_below(&rng, 12); i > 0; i--) {
            check_against_model(test, &model, &rng);
        }
        uint64_t culprit = 0;
        assert_ok(commit_pack(commit, test->packer, &culprit, &err), err);
        test_volume_apply(test);
        commit_settle(commit, test->tree);
        head_clear(&test->head);
        head_copy(&test->head, commit_head(commit));
        commit_free(commit);
        assert_head_is(test, frozen);
        for (uint64_t i = rng_below(&rng, 12); i > 0; i--) {
            check_against_model(test, &model, &rng);
        }
    }
    test_volume_commit(test);
    test_volume_verify(test);
    model_free(&model);
    test_volume_free(test);
}

static struct op create_op(uint64_t parent, const char *name, uint32_t type)
{
    return (struct op){OP_CREATE, .ino = parent, .name = slice_of_string(name),
                       .mode = type | 0755};
}

static struct op write_op(uint64_t ino, const char *text)
{
    return (struct op){OP_WRITE, .ino = ino, .data = slice_of_string(text)};
}

static struct op lookup_op(uint64_t parent, const char *name)
{
    return (struct op){OP_LOOKUP, .ino = parent, .name = slice_of_string(name)};
}

static void nobody_sees_what_another_has_not_committed(void **state)
{
    struct test_volume *test = *state;
    test_volume_write(test, "/old", "text");
    test_volume_commit(test);
    struct op create = create_op(FS_ROOT_INO, "new", S_IFREG);
    assert_int_equal(run(test, ALICE, &create), 0);

    struct op find_new = lookup_op(FS_ROOT_INO, "new");
    struct op find_old = lookup_op(FS_ROOT_INO, "old");
    struct op list = {OP_LIST, .ino = FS_ROOT_INO};
    struct op other = create_op(FS_ROOT_INO, "other", S_IFREG);
    assert_int_equal(run(test, ALICE, &find_new), 0);
    assert_int_equal(run(test, BOB, &find_new), ERROR_MUST_WAIT);
    assert_int_equal(run(test, BOB, &list), ERROR_MUST_WAIT);
    assert_int_equal(run(test, BOB, &other), ERROR_MUST_WAIT);
    assert_int_equal(run(test, BOB, &find_old), 0);

    test_volume_commit(test);
    assert_int_equal(run(test, BOB, &find_new), 0);
    assert_int_equal(run(test, BOB, &other), 0);
}

/* Else two sessions could each replay a rename that is fine alone, and make a loop together. */
static void a_directory_rename_waits_for_its_new_ancestors(void **state)
{
    struct test_volume *test = *state;
    const char *const paths[] = {"/x", "/x/a", "/x/a/d", "/y", "/y/b", "/y/b/c"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        test_volume_mkdir(test, paths[i]);
    }
    test_volume_commit(test);
    struct op a_into_c = {OP_RENAME, .ino = test_volume_find(test, "/x"), .name = {(void *)"a", 1},
                          .ino2 = test_volume_find(test, "/y/b/c"), .name2 = {(void *)"a", 1}};
    struct op b_into_d = {OP_RENAME, .ino = test_volume_find(test, "/y"), .name = {(void *)"b", 1},
                          .ino2 = test_volume_find(test, "/x/a/d"), .name2 = {(void *)"b", 1}};
    assert_int_equal(run(test, ALICE, &a_into_c), 0);
    assert_int_equal(run(test, BOB, &b_into_d), ERROR_MUST_WAIT);
    test_volume_commit(test);
    assert_int_equal(run(test, BOB, &b_into_d), EINVAL);
}

static void the_source_of_a_clone_stays_until_the_clone_is_committed(void **state)
{
    struct test_volume *test = *state;
    test_volume_write(test, "/source", "text");
    test_volume_write(test, "/target", "");
    test_volume_commit(test);
    uint64_t source = test_volume_find(test, "/source");
    struct op clone = {OP_CLONE, .ino = test_volume_find(test, "/target"), .ino2 = source,
                       .length = 100};
    struct op write = write_op(source, "more");
    assert_int_equal(run(test, ALICE, &clone), 0);
    assert_int_equal(run(test, BOB, &write), ERROR_MUST_WAIT);
}

static void a_replay_is_refused_once_another_has_changed_the_inode(void **state)
{
    struct test_volume *test = *state;
    test_volume_write(test, "/file", "text");
    test_volume_commit(test);
    struct op write = write_op(test_volume_find(test, "/file"), "mine");
    struct attempt first = attempt_of(test, ALICE, &write);
    assert_int_equal(tree_apply(test->tree, &first, NULL), 0);

    struct head head;
    head_copy(&head, &test->head);
    test_volume_publish(test, &head);
    struct attempt replay = first;
    replay.replay = true;
    assert_int_equal(tree_apply(test->tree, &replay, NULL), 0);
    assert_memory_equal(&replay.attributes.mtime.seconds, &first.attributes.mtime.seconds, 8);
    assert_int_equal(replay.attributes.change, first.attributes.change);

    test_volume_publish(test, &head);
    assert_int_equal(run(test, BOB, &write), 0);
    test_volume_commit(test);
    assert_int_equal(tree_apply(test->tree, &replay, NULL), ESTALE);
    head_clear(&head);
}

static void a_stale_path_check_names_its_step(void **state)
{
    struct test_volume *test = *state;
    test_volume_mkdir(test, "/dir");
    uint64_t old = test_volume_find(test, "/dir");
    test_volume_rename(test, "/dir", "/moved");
    test_volume_mkdir(test, "/dir");
    test_volume_commit(test);
    struct buffer path_check = {0};
    op_put_step(&path_check, &(struct op_step){FS_ROOT_INO, slice_of_string("dir"), old});
    struct op ops[] = {lookup_op(old, "missing"), create_op(old, "new", S_IFREG)};
    for (size_t i = 0; i < COUNT_OF(ops); i++) {
        ops[i].path_check = buffer_slice(&path_check);
        struct attempt attempt = attempt_of(test, BOB, &ops[i]);
        assert_int_equal(tree_apply(test->tree, &attempt, NULL), ESTALE);
        assert_int_equal(attempt.number, old);
    }
    assert_int_equal(test_volume_find(test, "/moved/new"), 0);
    buffer_free(&path_check);
}

static void freed_space_counts_once_it_is_committed(void **state)
{
    struct test_volume *test = *state;
    test_volume_write(test, "/a", "12345678");
    test_volume_write(test, "/b", "");
    test_volume_commit(test);
    struct op shrink = {OP_SETATTR, OP_SET_SIZE, .ino = test_volume_find(test, "/a")};
    struct op grow = write_op(test_volume_find(test, "/b"), "12345678");
    struct attempt attempt = attempt_of(test, BOB, &grow);
    attempt.max_size = test->head.used;
    assert_int_equal(run(test, ALICE, &shrink), 0);
    assert_int_equal(tree_apply(test->tree, &attempt, NULL), ERROR_MUST_WAIT);

    test_volume_commit(test);
    attempt.waited = true;
    assert_int_equal(tree_apply(test->tree, &attempt, NULL), 0);
    grow.offset = 1;
    assert_int_equal(tree_apply(test->tree, &attempt, NULL), ENOSPC);
}

static void limits_give_their_errors(void **state)
{
    struct test_volume *test = *state;
    test_volume_write(test, "/file", "");
    uint64_t file = test_volume_find(test, "/file");
    static char text[FS_XATTR_VALUE_MAX + 1];
    memset(text, 'x', sizeof text);
    const struct slice name = slice_of_string("name");
    const struct {
        struct op op;
        int code;
    } cases[] = {
        {{OP_CREATE, .ino = 1, .mode = S_IFREG, .name = {(void *)text, FS_NAME_MAX}}, 0},
        {{OP_CREATE, .ino = 1, .mode = S_IFREG, .name = {(void *)text, 256}}, ENAMETOOLONG},
        {create_op(1, "a/b", S_IFREG), EINVAL},
        {create_op(1, "..", S_IFDIR), EINVAL},
        {create_op(1, "typeless", 0), EINVAL},
        {create_op(1, FS_RESERVED_NAME, S_IFDIR), EPERM},
        {create_op(file, "child", S_IFREG), ENOTDIR},
        {create_op(999, "child", S_IFREG), ESTALE},
        {{OP_CREATE, .ino = 1, .mode = S_IFLNK, .name = name, .data = {(void *)text, 4096}},
         ENAMETOOLONG},
        {{OP_WRITE, .ino = file, .offset = FS_FILE_SIZE_MAX - 4, .data = name}, 0},
        {{OP_WRITE, .ino = file, .offset = FS_FILE_SIZE_MAX - 3, .data = name}, EFBIG},
        {{OP_WRITE, .ino = file, .offset = UINT64_MAX, .data = name}, EFBIG},
        {{OP_PUNCH, .ino = file, .offset = 1, .length = UINT64_MAX}, EFBIG},
        {{OP_SETATTR, OP_SET_SIZE, .ino = file, .length = FS_FILE_SIZE_MAX + 1}, EFBIG},
        {{OP_SETATTR, OP_SET_MTIME, .ino = file, .mtime = {0, 1000000000}}, EINVAL},
        {{OP_SETXATTR, .ino = file, .name = name, .data = {(void *)text, sizeof text}}, E2BIG},
        {{OP_SETXATTR, .ino = file, .name = name, .data = {(void *)text, sizeof text - 1}}, 0},
        {{OP_SETXATTR, .ino = file, .name = {(void *)text, 1}, .data = {(void *)text, 65535}},
         ENOSPC},
        {{OP_SETXATTR, .ino = file, .name = {(void *)text, 256}}, ERANGE},
    };
    test_volume_commit(test);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int code = run(test, ALICE, &cases[i].op);
        if (code != cases[i].code) {
            fail_msg("case %zu gave %d, not %d", i, code, cases[i].code);
        }
    }
    test_volume_commit(test);
    assert_int_equal(run(test, ALICE, &(struct op){OP_SETATTR, OP_SET_SIZE, .ino = file}), 0);
    test_volume_commit(test);
    test_volume_verify(test);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commits_hold_the_tree_as_it_was_frozen),
        test_with_volume(nobody_sees_what_another_has_not_committed),
        test_with_volume(a_directory_rename_waits_for_its_new_ancestors),
        test_with_volume(the_source_of_a_clone_stays_until_the_clone_is_committed),
        test_with_volume(a_replay_is_refused_once_another_has_changed_the_inode),
        test_with_volume(a_stale_path_check_names_its_step),
        test_with_volume(freed_space_counts_once_it_is_committed),
        test_with_volume(limits_give_their_errors),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
