#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "store/object/chunker.h"
#include "tests/support/test_volume.h"

#define MODEL_MAX (400 * KIB)

/* A file's bytes, and for each whether it is data rather than part of a hole. */
struct model {
    struct buffer bytes;
    struct buffer is_data;
};

static void model_free(struct model *model)
{
    buffer_free(&model->bytes);
    buffer_free(&model->is_data);
}

static struct page *build(struct test_volume *test, struct pieces *pieces)
{
    struct page *map = NULL;
    struct error err;
    assert_ok(blocks_build(test->volume, test->packer, pieces, &map, &err), err);
    test_volume_apply(test);
    pieces_free(pieces);
    return map;
}

static void add_data(struct pieces *pieces, const void *bytes, size_t size)
{
    struct blob *blob = blob_copy(slice_of(bytes, size));
    pieces_add(pieces, &(struct piece){PIECE_DATA, 0, size, blob, NULL});
    blob_unref(blob);
}

static void add_stored(struct pieces *pieces, struct page *map, uint64_t from, uint64_t to)
{
    if (from < to) {
        pieces_add(pieces, &(struct piece){PIECE_STORED, from, to - from, NULL, map});
    }
}

static void add_fresh(struct pieces *pieces, struct model *model, struct rng *rng)
{
    size_t size = 1 + rng_below(rng, rng_below(rng, 4) == 0 ? 100 * KIB : 700);
    bool is_data = rng_below(rng, 3) > 0;
    uint8_t *bytes = memset(buffer_extend(&model->bytes, size), 0, size);
    memset(buffer_extend(&model->is_data, size), is_data, size);
    if (is_data) {
        rng_fill(rng, bytes, size);
        add_data(pieces, bytes, size);
    } else {
        pieces_add(pieces, &(struct piece){.kind = PIECE_HOLE, .length = size});
    }
}

/* Anywhere, but often at either end or where an entry starts. */
static size_t random_offset(struct test_volume *test, struct page *map, struct rng *rng)
{
    uint64_t choice = rng_below(rng, 4);
    if (choice == 0) {
        return rng_below(rng, 2) * page_length(map);
    }
    size_t offset = rng_below(rng, page_length(map) + 1);
    struct map_cursor cursor;
    assert_int_equal(map_seek_offset(&cursor, test->volume, map, offset, NULL), 0);
    map_cursor_close(&cursor);
    return choice == 1 ? cursor.offset : offset;
}

static void add_old(struct test_volume *test, struct pieces *pieces, struct model *model,
                    struct page *map, const struct model *old, struct rng *rng)
{
    size_t a = random_offset(test, map, rng);
    size_t b = random_offset(test, map, rng);
    if (a != b) {
        add_stored(pieces, map, MIN(a, b), MAX(a, b));
        buffer_append(&model->bytes, old->bytes.data + MIN(a, b), MAX(a, b) - MIN(a, b));
        buffer_append(&model->is_data, old->is_data.data + MIN(a, b), MAX(a, b) - MIN(a, b));
    }
}

static size_t distance_to(const struct model *model, size_t from, size_t to, bool is_data)
{
    const uint8_t *found = memchr(model->is_data.data + from, is_data, to - from);
    return (found != NULL ? (size_t)(found - model->is_data.data) : to) - from;
}

static struct page *build_afresh(struct test_volume *test, const struct model *model)
{
    struct pieces pieces = {0};
    for (size_t at = 0; at < model->bytes.size; at = pieces.length) {
        bool is_data = model->is_data.data[at];
        size_t run = distance_to(model, at, model->bytes.size, !is_data);
        if (is_data) {
            add_data(&pieces, model->bytes.data + at, run);
        } else {
            pieces_add(&pieces, &(struct piece){.kind = PIECE_HOLE, .length = run});
        }
    }
    return build(test, &pieces);
}

static void check_range(struct test_volume *test, struct page *map, const struct model *model,
                        size_t from, size_t to)
{
    if (from == to || model->bytes.data == NULL) {
        return;
    }
    struct pieces pieces = {0};
    struct error err;
    add_stored(&pieces, map, from, to);
    uint8_t *read = memory_alloc(to - from);
    assert_ok(blocks_read(test->volume, &pieces, read, &err), err);
    assert_true(memcmp(read, model->bytes.data + from, to - from) == 0);
    free(read);

    uint64_t expected = 0;
    for (size_t at = from; at < to; at++) {
        expected += model->is_data.data[at];
    }
    uint64_t number = 0;
    assert_ok(blocks_count_data(test->volume, pieces.items, &number, &err), err);
    assert_int_equal(number, expected);
    for (int want_data = 0; want_data <= 1; want_data++) {
        assert_ok(blocks_seek(test->volume, pieces.items, want_data, &number, &err), err);
        assert_int_equal(number, distance_to(model, from, to, want_data));
    }
    pieces_free(&pieces);
}

/* Any splice of old ranges, data and holes reads back, and equals the same file written afresh. */
static void test_follows_a_model(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    struct test_volume *test = test_volume_new(32 * KIB, NULL);
    struct model old = {0};
    struct page *map = NULL;
    for (int round = 0; round < 250; round++) {
        struct model model = {0};
        struct pieces pieces = {0};
        for (uint64_t n = 1 + rng_below(&rng, 12); n > 0 && pieces.length < MODEL_MAX; n--) {
            if (rng_below(&rng, 2) == 0) {
                add_fresh(&pieces, &model, &rng);
            } else {
                add_old(test, &pieces, &model, map, &old, &rng);
            }
        }
        page_unref(map);
        map = build(test, &pieces);
        struct page *afresh = build_afresh(test, &model);
        assert_true(page_equal(map, afresh));
        page_unref(afresh);
        size_t from = random_offset(test, map, &rng);
        check_range(test, map, &model, 0, model.bytes.size);
        check_range(test, map, &model, from, from + rng_below(&rng, model.bytes.size - from + 1));
        model_free(&old);
        old = model;
    }
    page_unref(map);
    model_free(&old);
    test_volume_free(test);
}

/* The average number of objects that putting 100 random bytes into the middle of `bytes` packs. */
static uint64_t cost_of_insertion(struct rng *rng, const uint8_t *bytes, size_t size)
{
    enum {
        EDITS = 40
    };
    struct test_volume *test = test_volume_new(MIB, NULL);
    struct pieces pieces = {0};
    add_data(&pieces, bytes, size);
    struct page *map = build(test, &pieces);
    uint8_t *read = memory_alloc(size);
    test->added = 0;
    for (int i = 0; i < EDITS; i++) {
        uint8_t fresh[100];
        rng_fill(rng, fresh, sizeof fresh);
        size_t at = rng_below(rng, size);
        add_stored(&pieces, map, 0, at);
        add_data(&pieces, fresh, sizeof fresh);
        add_stored(&pieces, map, at, size);
        struct page *edited = build(test, &pieces);
        add_stored(&pieces, edited, at + sizeof fresh, MIN(at + 200 * KIB, size) + sizeof fresh);
        assert_int_equal(blocks_read(test->volume, &pieces, read, NULL), 0);
        assert_true(memcmp(read, bytes + at, pieces.length) == 0);
        pieces_free(&pieces);
        page_unref(edited);
    }
    uint64_t cost = test->added / EDITS;
    free(read);
    page_unref(map);
    test_volume_free(test);
    return cost;
}

/* In a file of thousands of chunks, an edit packs a few chunks and a few pages a level. */
static void test_an_edit_is_logarithmic(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    uint8_t *bytes = memory_alloc(8 * MIB);
    rng_fill(&rng, bytes, 8 * MIB);
    assert_in_range(cost_of_insertion(&rng, bytes, 8 * MIB), 3, 20);
    free(bytes);
}

/* Among written zeros, boundaries never fall in step; yet the rest of the file is not read. */
static void test_periodic_data_is_not_chunked_again(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    uint8_t *zeros = memory_zeroed(4 * MIB, 1);
    size_t pages = 4 * MIB / (2 * (size_t)CHUNK_SIZE_MIN) / PAGE_MAX_ENTRIES;
    assert_in_range(cost_of_insertion(&rng, zeros, 4 * MIB), 3,
                    BLOCKS_MAX_OUT_OF_STEP + pages + 20);
    free(zeros);
}

/* A hole as long as the longest file is one entry. */
static void test_a_huge_hole(void **state)
{
    (void)state;
    struct test_volume *test = test_volume_new(MIB, NULL);
    struct pieces pieces = {0};
    pieces_add(&pieces, &(struct piece){.kind = PIECE_HOLE, .length = FS_FILE_SIZE_MAX - 1});
    add_data(&pieces, "x", 1);
    struct page *map = build(test, &pieces);
    assert_int_equal(map->count, 2);
    assert_int_equal(map->value, 1);
    uint64_t distance = 0;
    struct piece all = {PIECE_STORED, 0, FS_FILE_SIZE_MAX, NULL, map};
    assert_int_equal(blocks_seek(test->volume, &all, true, &distance, NULL), 0);
    assert_int_equal(distance, FS_FILE_SIZE_MAX - 1);
    page_unref(map);
    test_volume_free(test);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_follows_a_model),
        cmocka_unit_test(test_an_edit_is_logarithmic),
        cmocka_unit_test(test_periodic_data_is_not_chunked_again),
        cmocka_unit_test(test_a_huge_hole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
