#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fs/format/map_diff.h"
#include "tests/support/test_volume.h"

#define KEYS 3000
#define NAME_SIZE 12
#define FILE_TYPE 0100000

/* The value under each key, or 0. */
struct model {
    uint64_t values[KEYS];
};

static struct slice name_of(size_t key, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, "n%07u", (unsigned)key % 10000000);
    return slice_of_string(name);
}

/* Edits a map of `from` into one of `to`, `count` keys each. */
static struct page *edit(struct test_volume *test, struct page *root, const uint64_t *from,
                         const uint64_t *to, size_t count)
{
    struct map_edit *edits = memory_zeroed(count, sizeof *edits);
    char(*names)[NAME_SIZE] = memory_zeroed(count, NAME_SIZE);
    size_t edit_count = 0;
    for (size_t key = 0; key < count; key++) {
        if (from == NULL || from[key] != to[key]) {
            edits[edit_count++] = (struct map_edit){
                {.key = name_of(key, names[key]), .value = to[key]}, .remove = to[key] == 0};
        }
    }
    struct page *result = NULL;
    struct error err;
    assert_ok(
        map_apply(test->volume, test->packer, MAP_CHILDREN, root, edits, edit_count, &result, &err),
        err);
    test_volume_apply(test);
    free(edits);
    free(names);
    return result;
}

/* Fills, empties or scatters changes over a range that is short, long or everything. */
static void mutate(struct model *model, struct rng *rng)
{
    size_t length = 1 + rng_below(rng, rng_below(rng, 2) ? 40 : KEYS);
    size_t start = rng_below(rng, KEYS - length + 1);
    if (rng_below(rng, 10) == 0) {
        start = rng_below(rng, 12);
        length = KEYS - start;
    }
    uint64_t sparseness = rng_below(rng, 2) ? 1 : 1 + rng_below(rng, 100);
    uint64_t removals = rng_below(rng, 3);
    for (size_t key = start; key < start + length; key++) {
        if (rng_below(rng, sparseness) == 0) {
            bool remove = rng_below(rng, 2) < removals;
            model->values[key] = remove ? 0 : child_value(2 + rng_below(rng, 1000), FILE_TYPE);
        }
    }
}

static void check_reads(struct test_volume *test, struct page *root, const struct model *model,
                        size_t start)
{
    char name[NAME_SIZE];
    struct error err;
    struct map_entry entry = {0};
    assert_int_equal(map_find(test->volume, root, name_of(start, name), &entry, &err),
                     model->values[start] != 0 ? 0 : ENOENT);
    assert_int_equal(entry.value, model->values[start]);

    struct map_cursor cursor;
    assert_ok(map_seek_key(&cursor, test->volume, root, name_of(start, name), &err), err);
    size_t rank = 0;
    for (size_t key = 0; key < KEYS; key++) {
        if (model->values[key] != 0 && key >= start) {
            assert_non_null(cursor.entry);
            assert_true(slice_equal(cursor.entry->key, name_of(key, name)));
            assert_int_equal(cursor.entry->value, model->values[key]);
            assert_int_equal(cursor.offset, rank);
            assert_ok(map_next(&cursor, &err), err);
        }
        rank += model->values[key] != 0;
    }
    assert_null(cursor.entry);
    assert_int_equal(page_length(root), rank);
    map_cursor_close(&cursor);
}

static void check_diff(struct test_volume *test, struct page *const roots[2],
                       const struct model *before, const struct model *after, size_t resume)
{
    char name[NAME_SIZE];
    struct error err;
    struct map_diff diff;
    map_diff_open(&diff, test->volume, roots[0], test->volume, roots[1], name_of(resume, name));
    for (size_t key = resume + 1; key < KEYS; key++) {
        if (before->values[key] != after->values[key]) {
            assert_ok(map_diff_next(&diff, &err), err);
            assert_false(map_diff_ended(&diff));
            assert_true(slice_equal(map_diff_key(&diff), name_of(key, name)));
            assert_int_equal(diff.before != NULL ? diff.before->value : 0, before->values[key]);
            assert_int_equal(diff.after != NULL ? diff.after->value : 0, after->values[key]);
        }
    }
    assert_ok(map_diff_next(&diff, &err), err);
    assert_true(map_diff_ended(&diff));
    map_diff_close(&diff);
}

/* After any edits, a map reads and diffs like the model, and equals one built in one go. */
static void test_follows_a_model(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    struct test_volume *test = test_volume_new(16 * KIB, NULL);
    struct model before = {0};
    struct page *root = NULL;
    for (int round = 0; round < 300; round++) {
        struct model after = before;
        mutate(&after, &rng);
        struct page *roots[] = {root, edit(test, root, before.values, after.values, KEYS)};
        check_reads(test, roots[1], &after, rng_below(&rng, KEYS));
        check_diff(test, roots, &before, &after, round % 2 ? 0 : rng_below(&rng, KEYS));
        struct page *afresh = edit(test, NULL, NULL, after.values, KEYS);
        assert_true(page_equal(roots[1], afresh));
        page_unref(afresh);
        page_unref(root);
        root = roots[1];
        before = after;
    }
    page_unref(root);
    test_volume_free(test);
}

static uint64_t *full_values(size_t count)
{
    uint64_t *values = memory_zeroed(count, sizeof *values);
    for (size_t key = 0; key < count; key++) {
        values[key] = child_value(2 + key, FILE_TYPE);
    }
    return values;
}

/* A new value rewrites one page a level and the right edge; a removal, a few more. */
static void test_an_edit_is_logarithmic(void **state)
{
    (void)state;
    enum {
        COUNT = 100000,
        EDITS = 40
    };
    struct rng rng = rng_from_environment();
    struct test_volume *test = test_volume_new(64 * MIB, NULL);
    uint64_t *values = full_values(COUNT);
    uint64_t *edited = full_values(COUNT);
    struct page *root = edit(test, NULL, NULL, values, COUNT);
    assert_in_range(test->added, COUNT / 40, COUNT / 25);
    uint64_t removing = 0;
    for (int i = 0; i < EDITS; i++) {
        size_t key = rng_below(&rng, COUNT);
        edited[key] = child_value(FS_INO_LIMIT - 1, FILE_TYPE);
        test->added = 0;
        page_unref(edit(test, root, values, edited, COUNT));
        assert_in_range(test->added, root->level, 2 * root->level);
        edited[key] = 0;
        test->added = 0;
        page_unref(edit(test, root, values, edited, COUNT));
        removing += test->added;
        edited[key] = values[key];
    }
    assert_in_range(removing / EDITS, root->level, 3 * root->level);
    page_unref(root);
    free(values);
    free(edited);
    test_volume_free(test);
}

/* A diff reads no page that both maps share: it works with all of those deleted. */
static void test_diff_skips_shared_pages(void **state)
{
    (void)state;
    struct test_volume *test = test_volume_new(0, NULL);
    struct model before = {0};
    for (size_t key = 0; key < KEYS; key++) {
        before.values[key] = child_value(2, FILE_TYPE);
    }
    struct model after = before;
    after.values[KEYS - 1] = child_value(3, FILE_TYPE);
    struct page *roots[2] = {edit(test, NULL, NULL, before.values, KEYS)};
    roots[1] = edit(test, roots[0], before.values, after.values, KEYS);
    assert_true(roots[0]->level > 0 && roots[0]->count > 1);
    for (size_t i = 0; i + 1 < roots[0]->count; i++) {
        packer_delete_object(test->packer, &roots[0]->entries[i].signature);
    }
    test_volume_apply(test);
    check_diff(test, roots, &before, &after, 0);

    char name[NAME_SIZE];
    struct map_entry entry;
    assert_int_equal(map_find(test->volume, roots[0], name_of(0, name), &entry, NULL),
                     ERROR_DAMAGED);
    page_unref(roots[0]);
    page_unref(roots[1]);
    test_volume_free(test);
}

/* The encoding and the boundaries are a stored format: they must never drift. */
static void test_pages_are_stable(void **state)
{
    (void)state;
    struct test_volume *test = test_volume_new(MIB, NULL);
    uint64_t *values = full_values(KEYS);
    struct page *root = edit(test, NULL, NULL, values, KEYS);
    char text[SIGNATURE_TEXT_SIZE];
    assert_string_equal(signature_format(&root->entries[0].signature, text),
                        "4STCQd6dkdMwybe/W4y0NOV1n5oQ9nxp0ClnWzR/AnE=");
    page_unref(root);
    free(values);
    test_volume_free(test);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_follows_a_model),
        cmocka_unit_test(test_an_edit_is_logarithmic),
        cmocka_unit_test(test_diff_skips_shared_pages),
        cmocka_unit_test(test_pages_are_stable),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
