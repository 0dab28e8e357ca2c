/* Signatures, envelopes, volume keys and the packer. */
#include <string.h>

#include "base/memory.h"
#include "store/object/envelope.h"
#include "store/object/volume_key.h"
#include "store/packer.h"
#include "store/segment.h"
#include "tests/support/store_fixture.h"

static const uint8_t key[VOLUME_KEY_SIZE] = {1, 2, 3};
static const struct object_format plain_format = {HASH_SHA256, CODEC_ZSTD, 4096, false};
static const struct object_format secret_format = {HASH_SHA256, CODEC_NONE, 4096, true};

static void signatures_have_known_values(void **state)
{
    (void)state;
    char text[SIGNATURE_TEXT_SIZE];
    struct signature parsed;
    struct signature signature = signature_of(HASH_SHA256, slice_of_string("abc"));
    assert_string_equal(signature_format(&signature, text),
                        "ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=");
    signature = signature_of(HASH_SHA1, slice_of_string("abc"));
    assert_string_equal(signature_format(&signature, text), "qZk+NkcGgWq6PiVxeFDCbJzQ2J0=");
    assert_true(signature_parse(text, &parsed) && signature_equal(&parsed, &signature));
    assert_false(signature_parse("head", &parsed));
}

static struct signature seal(const struct objects *objects, struct slice plain,
                             struct buffer *envelope)
{
    struct signature reference = sample_signature(1);
    struct object object = {OBJECT_PAGE, objects_sign(objects, plain), plain, &reference, 1};
    envelope->size = 0;
    objects_seal(objects, &object, envelope);
    return object.signature;
}

/* Returns the envelope's size. */
static size_t round_trip(const struct objects *objects, struct slice plain)
{
    struct error err;
    struct buffer envelope = {0};
    struct buffer opened = {0};
    struct signature signature = seal(objects, plain, &envelope);
    assert_ok(objects_open(objects, &signature, buffer_slice(&envelope), &opened, &err), err);
    assert_true(slice_equal(buffer_slice(&opened), plain));
    size_t size = envelope.size;
    buffer_free(&envelope);
    buffer_free(&opened);
    return size;
}

/* In every format, noise grows only by the envelope; text shrinks, and so does repeated noise. */
static void every_format_round_trips(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    uint8_t noise[8192];
    uint8_t repeated[sizeof noise];
    uint8_t text[sizeof noise];
    rng_fill(&rng, noise, sizeof noise);
    for (size_t i = 0; i < sizeof noise; i++) {
        repeated[i] = noise[i % 512];
        text[i] = (uint8_t) "the quick brown fox "[i % 20];
    }
    for (int n = 0; n < 12; n++) {
        struct object_format format = {n % 2 ? HASH_SHA1 : HASH_SHA256, n / 2 % 3, 4096, n >= 6};
        struct objects *objects = objects_new(NULL, 1, &format, key);
        bool packs = format.codec != CODEC_NONE;
        assert_in_range(round_trip(objects, slice_of(NULL, 0)), 1, 80);
        assert_in_range(round_trip(objects, slice_of(noise, sizeof noise)), 8192, 8192 + 80);
        assert_int_equal(round_trip(objects, slice_of(text, sizeof text)) < 1000, packs);
        assert_int_equal(round_trip(objects, slice_of(repeated, sizeof repeated)) < 4000, packs);
        objects_free(objects);
    }
}

/* Any flipped byte fails the checksum; with the checksum forged too, it fails decryption. */
static void damage_and_tampering_are_detected(void **state)
{
    (void)state;
    struct objects *objects = objects_new(NULL, 1, &secret_format, key);
    struct buffer envelope = {0};
    struct buffer opened = {0};
    struct envelope_info info;
    struct signature signature = seal(objects, slice_of_string("attack at dawn"), &envelope);
    for (size_t at = 0; at < envelope.size - sizeof(uint64_t); at++) {
        seal(objects, slice_of_string("attack at dawn"), &envelope);
        envelope.data[at] ^= 1;
        assert_int_equal(envelope_inspect(buffer_slice(&envelope), &signature, &info, NULL),
                         ERROR_DAMAGED);
        envelope.size -= sizeof(uint64_t);
        envelope_put_checksum(&envelope, 0, &signature);
        assert_int_equal(objects_open(objects, &signature, buffer_slice(&envelope), &opened, NULL),
                         at == 0 ? ERROR_FORMAT : ERROR_DAMAGED);
        assert_int_equal(opened.size, 0);
    }
    buffer_free(&envelope);
    buffer_free(&opened);
    objects_free(objects);
}

/* Without the key, references can be read, but neither the content nor its plain signature; and
 * the same bytes never seal the same way twice. */
static void encryption_hides_all_but_references(void **state)
{
    (void)state;
    struct error err;
    struct slice secret = slice_of_string("a secret that is long enough to search for");
    struct objects *objects = objects_new(NULL, 1, &secret_format, key);
    struct objects *locked = objects_new(NULL, 1, &secret_format, NULL);
    struct buffer first = {0};
    struct buffer second = {0};
    struct signature signature = seal(objects, secret, &first);
    struct signature unkeyed = signature_of(HASH_SHA256, secret);
    seal(objects, secret, &second);
    assert_false(signature_equal(&signature, &unkeyed));
    assert_false(slice_equal(buffer_slice(&first), buffer_slice(&second)));
    assert_null(memmem(first.data, first.size, "secret", 6));
    assert_int_equal(objects_open(locked, &signature, buffer_slice(&first), &second, NULL),
                     ERROR_LOCKED);

    struct envelope_info info;
    assert_ok(envelope_inspect(buffer_slice(&first), &signature, &info, &err), err);
    struct cursor references = cursor_of(info.references);
    struct signature reference = signature_read(&references);
    struct signature expected = sample_signature(1);
    assert_true(cursor_finished(&references) && signature_equal(&reference, &expected));
    buffer_free(&first);
    buffer_free(&second);
    objects_free(objects);
    objects_free(locked);
}

static void keys_unwrap_only_with_their_passphrase(void **state)
{
    (void)state;
    struct error err;
    struct buffer wrapped = {0};
    uint8_t unwrapped[VOLUME_KEY_SIZE] = {0};
    struct slice right = slice_of_string("right");
    assert_ok(volume_key_wrap(key, right, &wrapped, &err), err);
    assert_int_equal(
        volume_key_unwrap(buffer_slice(&wrapped), slice_of_string("wrong"), unwrapped, NULL),
        ERROR_WRONG_KEY);
    assert_ok(volume_key_unwrap(buffer_slice(&wrapped), right, unwrapped, &err), err);
    assert_memory_equal(unwrapped, key, sizeof key);
    wrapped.data[1] = 40; /* a cost of a petabyte */
    assert_int_equal(volume_key_unwrap(buffer_slice(&wrapped), right, unwrapped, NULL),
                     ERROR_MALFORMED);
    buffer_free(&wrapped);
}

static void apply_blob(void *store, struct blob *segment)
{
    struct error err;
    if (segment != NULL) {
        assert_ok(store_apply(store, blob_slice(segment), store_applied(store) + 1, &err), err);
    }
    blob_unref(segment);
}

/* Objects are stored once, in segments of about a MiB, and records come only with the last. */
static void packer_deduplicates_and_puts_records_last(void **state)
{
    struct store *store = ((struct store_fixture *)*state)->store;
    struct objects *objects = objects_new(store, FIXTURE_VOLUME, &plain_format, NULL);
    struct buffer value = {0};
    for (int round = 0; round < 2; round++) {
        struct packer *packer = packer_new(objects, &(struct packer_sink){apply_blob, NULL, store});
        packer_put_record(packer, slice_of_string("head"), slice_of_string("new"));
        for (uint64_t n = 0; n < 1200; n++) {
            uint8_t bytes[4096];
            rng_fill(&(struct rng){n / 2 << 20}, bytes, sizeof bytes);
            packer_add(packer, OBJECT_CHUNK, slice_of(bytes, sizeof bytes), NULL, 0);
        }
        assert_int_equal(store_get_record(store, slice_of_string("head"), &value, NULL),
                         round == 0 ? ENOENT : 0);
        assert_in_range(packer_size(packer), 0, round == 0 ? 600 * 4200 : 20);
        apply_blob(store, packer_finish(packer));
        packer_free(packer);
        assert_int_equal(store_applied(store), 3 + round);
        assert_int_equal(store_volume_usage(store, FIXTURE_VOLUME).objects, 600);
    }
    buffer_free(&value);
    objects_free(objects);
}

static struct blob *pack_one(const struct objects *objects, struct slice plain, bool refers)
{
    struct signature reference = sample_signature(1);
    struct packer *packer = packer_new(objects, &(struct packer_sink){0});
    packer_add(packer, refers ? OBJECT_PAGE : OBJECT_CHUNK, plain, &reference, refers);
    struct blob *segment = packer_finish(packer);
    packer_free(packer);
    return segment;
}

/* A chunk with the very bytes of a page, stored before it or after, does not hide its references.
 */
static void references_outlive_an_equal_chunk(void **state)
{
    struct store *store = ((struct store_fixture *)*state)->store;
    struct objects *objects = objects_new(store, FIXTURE_VOLUME, &plain_format, NULL);
    struct slice plain = slice_of_string("page");
    struct blob *late_chunk = pack_one(objects, plain, false);
    apply_blob(store, pack_one(objects, plain, false));
    apply_blob(store, pack_one(objects, plain, true));
    apply_blob(store, late_chunk);

    struct signature signature = objects_sign(objects, plain);
    struct buffer envelope = {0};
    assert_int_equal(store_get_object(store, FIXTURE_VOLUME, &signature, &envelope, NULL), 0);
    assert_true(envelope_has_references(buffer_slice(&envelope), &signature));
    buffer_free(&envelope);
    objects_free(objects);
}

/* Once an object is known to be damaged, writing the same bytes again mends it. */
static void writing_again_mends_damage(void **state)
{
    struct store *store = ((struct store_fixture *)*state)->store;
    struct objects *objects = objects_new(store, FIXTURE_VOLUME, &plain_format, NULL);
    struct slice plain = slice_of_string("precious");
    struct signature signature = objects_sign(objects, plain);
    struct buffer bytes = {0};
    segment_put_object(&bytes, FIXTURE_VOLUME, &signature, slice_of_string("rotten envelope"));
    apply_segment(store, &bytes);
    assert_int_equal(objects_read(objects, &signature, &bytes, NULL), ERROR_DAMAGED);
    apply_blob(store, pack_one(objects, plain, false));
    assert_int_equal(objects_read(objects, &signature, &bytes, NULL), 0);
    assert_null(pack_one(objects, plain, false));
    buffer_free(&bytes);
    objects_free(objects);
}

/* Reading in order, which bypasses the index, still finds a chunk that has been mended elsewhere.
 */
static void reading_in_order_passes_over_an_old_copy(void **state)
{
    struct store *store = ((struct store_fixture *)*state)->store;
    struct objects *objects = objects_new(store, FIXTURE_VOLUME, &plain_format, NULL);
    struct buffer bytes = {0};
    for (uint64_t n = 0; n < 6; n++) {
        sample_put(&bytes, n);
        bytes.data[bytes.size - 100] ^= n == 3;
    }
    apply_segment(store, &bytes);
    for (int round = 0; round < 2; round++) {
        for (uint64_t n = 0; n < 6; n++) {
            struct signature signature = sample_signature(n);
            bytes.size = 0;
            int code = objects_read_in_order(objects, &signature, n % 2 * MIB, &bytes, NULL);
            struct signature actual = objects_sign(objects, buffer_slice(&bytes));
            assert_int_equal(code, round == 0 && n == 3 ? ERROR_DAMAGED : 0);
            assert_true(code != 0 || signature_equal(&actual, &signature));
        }
        apply_samples(store, 3, 1);
    }
    buffer_free(&bytes);
    objects_free(objects);
}

/* Reading in order gives the right bytes however far it looks ahead, past the end of a pack too,
 * and whatever it skips. Only it finds what has been deleted. */
static void reading_in_order_is_exact(void **state)
{
    struct store *store = ((struct store_fixture *)*state)->store;
    struct objects *objects = objects_new(store, FIXTURE_VOLUME, &plain_format, NULL);
    struct rng rng = rng_from_environment();
    struct buffer bytes = {0};
    uint64_t count = 0;
    for (; store_volume_usage(store, FIXTURE_VOLUME).bytes < 20 * MIB; count += 500) {
        apply_samples(store, count, 500);
    }
    assert_int_equal(store_sync(store, NULL), 0);
    for (uint64_t n = 0; n < count; n += 1 + (rng_below(&rng, 20) == 0)) {
        struct signature signature = sample_signature(n);
        size_t ahead = rng_below(&rng, (uint64_t)1 << rng_below(&rng, 20));
        bytes.size = 0;
        assert_int_equal(objects_read_in_order(objects, &signature, ahead, &bytes, NULL), 0);
        struct signature actual = objects_sign(objects, buffer_slice(&bytes));
        assert_true(signature_equal(&actual, &signature));
    }

    bytes.size = 0;
    sample_delete(&bytes, 1);
    apply_segment(store, &bytes);
    const struct signature first[] = {sample_signature(0), sample_signature(1)};
    assert_int_equal(objects_read_in_order(objects, &first[0], MIB, &bytes, NULL), 0);
    assert_int_equal(objects_read(objects, &first[1], &bytes, NULL), ERROR_DAMAGED);
    buffer_free(&bytes);
    objects_free(objects);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(signatures_have_known_values),
        cmocka_unit_test(every_format_round_trips),
        cmocka_unit_test(damage_and_tampering_are_detected),
        cmocka_unit_test(encryption_hides_all_but_references),
        cmocka_unit_test(keys_unwrap_only_with_their_passphrase),
        ON_STORE(packer_deduplicates_and_puts_records_last, in_memory),
        ON_STORE(references_outlive_an_equal_chunk, in_memory),
        ON_STORE(reading_in_order_passes_over_an_old_copy, in_memory),
        ON_EVERY_STORE(reading_in_order_is_exact),
        ON_STORE(writing_again_mends_damage, in_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
