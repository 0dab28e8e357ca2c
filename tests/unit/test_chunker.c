#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "store/object/chunker.h"
#include "store/object/signature.h"
#include "tests/support/unit.h"

static void assert_lengths(struct slice data, const size_t *lengths, size_t count)
{
    struct cursor cursor = cursor_of(data);
    for (size_t i = 0; i < count; i++) {
        size_t length = chunker_cut(CHUNK_SIZE_DEFAULT, cursor.rest);
        assert_int_equal(length, chunker_cut_scalar(CHUNK_SIZE_DEFAULT, cursor.rest));
        length = length > 0 ? length : cursor.rest.size;
        assert_int_equal(length, lengths[i]);
        cursor_take(&cursor, length);
    }
    assert_true(cursor_finished(&cursor));
}

/* The SHA-256 digests of "0" to "4095"; two bytes in front change only the first chunk. */
static void cuts_digests(void **state)
{
    (void)state;
    size_t lengths[] = {5272, 8192, 8192, 4686, 7029, 2707, 3226, 8192, 3821, 7330, 5450, 5175,
                        4913, 8192, 3072, 3215, 2114, 7581, 4526, 3370, 8192, 6383, 7126, 3116};
    struct buffer data = {0};
    buffer_append(&data, "  ", 2);
    for (int i = 0; i < 4096; i++) {
        char text[16];
        snprintf(text, sizeof text, "%d", i);
        struct signature digest = signature_of(HASH_SHA256, slice_of_string(text));
        buffer_append(&data, digest.bytes, digest.size);
    }
    assert_lengths(slice_of(data.data + 2, data.size - 2), lengths, COUNT_OF(lengths));
    assert_lengths(slice_of(data.data + 2, 31), (size_t[]){31}, 1);
    lengths[0] += 2;
    assert_lengths(buffer_slice(&data), lengths, COUNT_OF(lengths));
    buffer_free(&data);
}

/* The output of `seq 1 20000`, zeros and nothing. */
static void cuts_lines_and_zeros(void **state)
{
    (void)state;
    const size_t lengths[] = {8192, 4143, 5687, 5248, 7137, 2794, 6394, 8192, 8192, 8192,
                              4891, 7654, 4269, 8192, 3186, 8192, 3073, 4429, 837};
    struct buffer data = {0};
    for (int i = 1; i <= 20000; i++) {
        buffer_printf(&data, "%d\n", i);
    }
    assert_lengths(buffer_slice(&data), lengths, COUNT_OF(lengths));
    memset(data.data, 0, 20000);
    assert_lengths(slice_of(data.data, 20000), (size_t[]){8192, 8192, 3616}, 3);
    assert_int_equal(chunker_cut(CHUNK_SIZE_DEFAULT, slice_of(NULL, 0)), 0);
    buffer_free(&data);
}

/* The definition, with no rolling. */
static size_t cut_by_definition(uint32_t chunk_size, struct slice data)
{
    for (size_t length = chunk_size / 2; length <= data.size; length++) {
        uint64_t hash = 0;
        for (size_t i = length - 32; i < length; i++) {
            hash = hash * 31 + data.data[i];
        }
        if (hash % chunk_size == 1 || length == 2 * (size_t)chunk_size) {
            return length;
        }
    }
    return 0;
}

/* Both implementations follow the definition at every chunk size, also where the data ends at or
 * just before a cut. */
static void follows_the_definition(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    for (uint32_t chunk_size = CHUNK_SIZE_MIN; chunk_size <= CHUNK_SIZE_MAX; chunk_size *= 2) {
        for (uint32_t round = 0; round < CHUNK_SIZE_MAX / chunk_size; round++) {
            size_t size = 1 + rng_below(&rng, 3 * (size_t)chunk_size);
            uint8_t *bytes = memory_alloc(size);
            rng_fill(&rng, bytes, size);
            size_t length = cut_by_definition(chunk_size, slice_of(bytes, size));
            assert_int_equal(chunker_cut(chunk_size, slice_of(bytes, size)), length);
            assert_int_equal(chunker_cut_scalar(chunk_size, slice_of(bytes, size)), length);
            if (length > 0) {
                assert_int_equal(chunker_cut(chunk_size, slice_of(bytes, length)), length);
                assert_int_equal(chunker_cut(chunk_size, slice_of(bytes, length - 1)), 0);
            }
            free(bytes);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cuts_digests),
        cmocka_unit_test(cuts_lines_and_zeros),
        cmocka_unit_test(follows_the_definition),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
