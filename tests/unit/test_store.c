/* What every back end must do. */
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "base/memory.h"
#include "store/in_memory.h"
#include "store/segment.h"
#include "tests/support/store_fixture.h"

#define MODEL_SIZE 120

static bool join_key(void *joined, struct slice key, struct slice value)
{
    buffer_printf(joined, "%.*s=%.*s ", SLICE_ARGS(key), SLICE_ARGS(value));
    return true;
}

static void assert_scan(struct store *store, const char *prefix, const char *from,
                        enum scan_order order, const char *expected)
{
    struct error err;
    struct buffer joined = {0};
    buffer_printf(&joined, "%s", "");
    assert_ok(store_scan_records(store, slice_of_string(prefix), slice_of_string(from), order,
                                 join_key, &joined, &err),
              err);
    assert_string_equal((const char *)joined.data, expected);
    buffer_free(&joined);
}

/* Scans keep to their prefix and start where asked, whether records are synced or not. */
static void scans_start_and_end_rightly(void **state)
{
    struct store_fixture *fixture = *state;
    const char *keys[] = {"a", "b", "b1", "b3", "b5", "c", "d\xff", "d\xff\xff", "e"};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        apply_record(fixture->store, keys[i], "");
    }
    for (int round = 0; round < 2; round++) {
        struct store *store = fixture->store;
        assert_scan(store, "b", "", SCAN_ASCENDING, "b= b1= b3= b5= ");
        assert_scan(store, "b", "", SCAN_DESCENDING, "b5= b3= b1= b= ");
        assert_scan(store, "b", "b2", SCAN_ASCENDING, "b3= b5= ");
        assert_scan(store, "b", "b3", SCAN_DESCENDING, "b3= b1= b= ");
        assert_scan(store, "b", "b4", SCAN_DESCENDING, "b3= b1= b= ");
        assert_scan(store, "b3", "a", SCAN_ASCENDING, "b3= ");
        assert_scan(store, "b3", "z", SCAN_DESCENDING, "b3= ");
        assert_scan(store, "b", "c", SCAN_ASCENDING, "");
        assert_scan(store, "b", "a", SCAN_DESCENDING, "");
        assert_scan(store, "d\xff", "", SCAN_DESCENDING, "d\xff\xff= d\xff= ");
        assert_scan(store, "", "b", SCAN_DESCENDING, "b= a= ");
        store_fixture_reopen(fixture);
    }
}

struct model {
    bool objects[MODEL_SIZE];
    unsigned records[MODEL_SIZE]; /* 0 for none */
};

static void change_at_random(struct model *model, struct buffer *segment, struct rng *rng)
{
    size_t n = rng_below(rng, MODEL_SIZE);
    char key[16];
    char value[16];
    snprintf(key, sizeof key, "k%03zu", n);
    bool put = rng_below(rng, 5) < 3;
    if (rng_below(rng, 2) == 0) {
        (put ? sample_put : sample_delete)(segment, n);
        model->objects[n] = put;
    } else if (put) {
        model->records[n] = 1 + (unsigned)rng_below(rng, 1000);
        snprintf(value, sizeof value, "%u", model->records[n]);
        segment_put_record(segment, slice_of_string(key), slice_of_string(value));
    } else {
        model->records[n] = 0;
        segment_delete_record(segment, slice_of_string(key));
    }
}

static void assert_records_match(struct store *store, const struct model *model,
                                 enum scan_order order)
{
    struct buffer expected = {0};
    buffer_printf(&expected, "%s", "");
    for (size_t i = 0; i < MODEL_SIZE; i++) {
        size_t n = order == SCAN_ASCENDING ? i : MODEL_SIZE - 1 - i;
        if (model->records[n] != 0) {
            buffer_printf(&expected, "k%03zu=%u ", n, model->records[n]);
        }
    }
    assert_scan(store, "k", "", order, (const char *)expected.data);
    buffer_free(&expected);
}

struct paging {
    struct signature last;
    size_t left_in_page;
    struct store_usage seen;
};

static bool note_object(void *arg, const struct signature *signature, size_t stored_size)
{
    struct paging *paging = arg;
    assert_true(memcmp(signature, &paging->last, sizeof *signature) > 0);
    paging->last = *signature;
    paging->seen.objects++;
    paging->seen.bytes += stored_size;
    return --paging->left_in_page > 0;
}

static void assert_objects_match(struct store *store, const struct model *model)
{
    size_t count = 0;
    for (size_t n = 0; n < MODEL_SIZE; n++) {
        struct signature signature = sample_signature(n);
        assert_int_equal(store_has_object(store, FIXTURE_VOLUME, &signature), model->objects[n]);
        assert_false(store_has_object(store, FIXTURE_VOLUME + 1, &signature));
        assert_int_equal(sample_read(store, n), model->objects[n] ? 0 : ERROR_DAMAGED);
        count += model->objects[n];
    }
    struct error err;
    struct paging paging = {0};
    while (paging.left_in_page == 0) {
        paging.left_in_page = 25;
        assert_ok(
            store_scan_objects(store, FIXTURE_VOLUME, &paging.last, note_object, &paging, &err),
            err);
    }
    struct store_usage usage = store_volume_usage(store, FIXTURE_VOLUME);
    assert_int_equal(paging.seen.objects, count);
    assert_int_equal(usage.objects, count);
    assert_int_equal(usage.bytes, paging.seen.bytes);
}

/* Random segments, syncs, pieces of compaction and restarts agree with a model. */
static void agrees_with_a_model(void **state)
{
    struct store_fixture *fixture = *state;
    struct rng rng = rng_from_environment();
    struct model model = {0};
    struct error err;
    for (uint64_t index = 1; index <= 100; index++) {
        struct buffer segment = {0};
        for (uint64_t left = rng_below(&rng, 40); left > 0; left--) {
            change_at_random(&model, &segment, &rng);
        }
        apply_segment(fixture->store, &segment);
        bool finished = false;
        uint64_t dice = rng_below(&rng, 12);
        if (dice == 0) {
            store_fixture_reopen(fixture);
        } else if (dice == 1) {
            assert_ok(store_sync(fixture->store, &err), err);
        } else if (dice < 7) {
            assert_ok(store_compact(fixture->store, &finished, &err), err);
        }
        assert_int_equal(store_applied(fixture->store), index);
        assert_records_match(fixture->store, &model, SCAN_ASCENDING);
        assert_records_match(fixture->store, &model, SCAN_DESCENDING);
        assert_objects_match(fixture->store, &model);
    }
}

/* A segment that is cut short or of a newer format changes nothing at all. */
static void refuses_bad_segments_whole(void **state)
{
    struct store *store = ((struct store_fixture *)*state)->store;
    struct buffer segment = {0};
    sample_put(&segment, 1);
    sample_put(&segment, 2);
    assert_int_equal(store_apply(store, slice_of(segment.data, segment.size - 1), 1, NULL),
                     ERROR_MALFORMED);
    segment.data[0]++;
    assert_int_equal(store_apply(store, buffer_slice(&segment), 1, NULL), ERROR_FORMAT);
    assert_int_equal(store_applied(store), 0);
    assert_int_equal(store_volume_usage(store, FIXTURE_VOLUME).objects, 0);
    buffer_free(&segment);
}

#define CROWD 7000 /* more than two packs */

static bool survives(uint64_t n)
{
    return n >= CROWD / 2 && n % 3 == 0;
}

static void delete_all_but_survivors(struct store *store)
{
    struct buffer segment = {0};
    for (uint64_t n = 0; n < CROWD; n++) {
        if (!survives(n)) {
            sample_delete(&segment, n);
        }
    }
    apply_segment(store, &segment);
}

struct reading {
    struct store *store;
    atomic_bool stop;
    atomic_uint failures;
};

static void *read_survivors(void *arg)
{
    struct reading *reading = arg;
    for (uint64_t n = 0; !reading->stop; n = (n + 1) % CROWD) {
        reading->failures += survives(n) && sample_read(reading->store, n) != 0;
    }
    return NULL;
}

/* Space returns to the host, while readers on other threads never miss an object. */
static void compaction_returns_space_under_readers(void **state)
{
    struct store_fixture *fixture = *state;
    apply_samples(fixture->store, 0, CROWD);
    struct reading reading = {.store = fixture->store};
    pthread_t readers[2];
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        pthread_create(&readers[i], NULL, read_survivors, &reading);
    }
    delete_all_but_survivors(fixture->store);
    compact_fully(fixture->store);
    reading.stop = true;
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        pthread_join(readers[i], NULL);
    }
    assert_int_equal(reading.failures, 0);

    store_fixture_reopen(fixture);
    uint64_t live = store_volume_usage(fixture->store, FIXTURE_VOLUME).bytes;
    uint64_t overhead = fixture->kind == FIXTURE_DISK ? live / 10 : live / 25;
    assert_in_range(store_fixture_size(fixture), live, live + overhead);
    for (uint64_t n = 0; n < CROWD; n++) {
        assert_int_equal(sample_read(fixture->store, n), survives(n) ? 0 : ERROR_DAMAGED);
    }
}

static struct signature numbered_signature(uint64_t n)
{
    return signature_of(HASH_SHA1, slice_of(&n, sizeof n));
}

/* The filter of absent objects hides none, while it is being filled and when it is outgrown. */
static void finds_every_object_as_the_index_grows(void **state)
{
    struct store_fixture *fixture = *state;
    struct buffer segment = {0};
    for (uint64_t count = 1; count <= 45000; count++) {
        struct signature signature = numbered_signature(count);
        segment_put_object(&segment, FIXTURE_VOLUME, &signature, slice_of_string("x"));
        if (count % 50 != 0) {
            continue;
        }
        apply_segment(fixture->store, &segment);
        if (count == 5000) {
            store_fixture_reopen(fixture);
        }
        for (uint64_t n = count % 997 + 1; n < count + 997; n += 997) {
            signature = numbered_signature(n);
            assert_int_equal(store_has_object(fixture->store, FIXTURE_VOLUME, &signature),
                             n <= count);
        }
    }
}

/* In memory, a crash keeps what was synced, and a failed write can be tried again. */
static void memory_plays_crashes_and_failures(void **state)
{
    struct store *store = ((struct store_fixture *)*state)->store;
    struct error err;
    apply_samples(store, 1, 1);
    assert_ok(store_sync(store, &err), err);
    apply_samples(store, 2, 1);
    store_fail_in_memory(store, EIO);
    struct buffer segment = {0};
    sample_put(&segment, 3);
    assert_int_equal(store_apply(store, buffer_slice(&segment), 3, NULL), EIO);
    assert_int_equal(store_sync(store, NULL), EIO);
    assert_int_equal(sample_read(store, 2), 0);
    store_fail_in_memory(store, 0);

    store_crash_in_memory(store);
    assert_int_equal(store_applied(store), 1);
    apply_segment(store, &segment);
    assert_int_equal(sample_read(store, 1), 0);
    assert_int_equal(sample_read(store, 2), ERROR_DAMAGED);
    assert_int_equal(sample_read(store, 3), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_EVERY_STORE(scans_start_and_end_rightly),
        ON_EVERY_STORE(agrees_with_a_model),
        ON_EVERY_STORE(refuses_bad_segments_whole),
        ON_EVERY_STORE(compaction_returns_space_under_readers),
        ON_STORE(finds_every_object_as_the_index_grows, in_directory),
        ON_STORE(memory_plays_crashes_and_failures, in_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
