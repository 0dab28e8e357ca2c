#include "tests/support/store_fixture.h"

#include <fcntl.h>
#include <fts.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/in_memory.h"
#include "store/object/envelope.h"
#include "store/segment.h"

#define SAMPLE_SIZE_MAX 8192

static const struct object_format sample_format = {.hash = HASH_SHA256, .chunk_size = 4096};

struct store_fixture *store_fixture_new(enum fixture_kind kind)
{
    struct store_fixture *fixture = NEW(struct store_fixture);
    fixture->kind = kind;
    if (kind == FIXTURE_MEMORY) {
        fixture->store = store_new_in_memory();
        return fixture;
    }
    const char *temporary = getenv("TMPDIR");
    fixture->scratch =
        memory_printf("%s/varve-test-XXXXXX", temporary != NULL ? temporary : "/tmp");
    assert_non_null(mkdtemp(fixture->scratch));
    fixture->path =
        memory_printf("%s/%s", fixture->scratch, kind == FIXTURE_DISK ? "d.varve" : "db");
    struct error err;
    assert_ok(store_fixture_open(fixture, STORE_CREATE_NEW, &err), err);
    return fixture;
}

/* Adds up the sizes of the files in the scratch directory, removing everything if asked to. */
static uint64_t walk_scratch(struct store_fixture *fixture, bool removing)
{
    char *roots[] = {fixture->scratch, NULL};
    FTS *walk = fts_open(roots, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    uint64_t size = 0;
    for (FTSENT *entry = fts_read(walk); entry != NULL; entry = fts_read(walk)) {
        size += entry->fts_info == FTS_F ? (uint64_t)entry->fts_statp->st_size : 0;
        if (removing && entry->fts_info != FTS_D) {
            assert_int_equal(remove(entry->fts_path), 0);
        }
    }
    fts_close(walk);
    return size;
}

void store_fixture_free(struct store_fixture *fixture)
{
    store_close(fixture->store);
    if (fixture->scratch != NULL) {
        walk_scratch(fixture, true);
    }
    free(fixture->scratch);
    free(fixture->path);
    free(fixture);
}

int store_fixture_in_memory(void **state)
{
    *state = store_fixture_new(FIXTURE_MEMORY);
    return 0;
}

int store_fixture_in_directory(void **state)
{
    *state = store_fixture_new(FIXTURE_DIRECTORY);
    return 0;
}

int store_fixture_on_disk(void **state)
{
    *state = store_fixture_new(FIXTURE_DISK);
    return 0;
}

int store_fixture_tear_down(void **state)
{
    store_fixture_free(*state);
    return 0;
}

void store_fixture_close(struct store_fixture *fixture)
{
    store_close(fixture->store);
    fixture->store = NULL;
}

int store_fixture_open(struct store_fixture *fixture, enum store_mode mode, struct error *err)
{
    return store_open(fixture->path, fixture->kind == FIXTURE_DISK ? STORE_DISK : STORE_LEVELDB,
                      mode, &fixture->store, err);
}

void store_fixture_reopen(struct store_fixture *fixture)
{
    struct error err;
    if (fixture->kind == FIXTURE_MEMORY) {
        assert_ok(store_sync(fixture->store, &err), err);
        store_crash_in_memory(fixture->store);
    } else {
        store_fixture_close(fixture);
        assert_ok(store_fixture_open(fixture, STORE_READ_WRITE, &err), err);
    }
}

uint64_t store_fixture_size(struct store_fixture *fixture)
{
    if (fixture->kind != FIXTURE_MEMORY) {
        return walk_scratch(fixture, false);
    }
    struct store_space space = store_host_space(fixture->store);
    return space.total - space.available;
}

size_t store_fixture_flip(struct store_fixture *fixture, const char *pattern, unsigned permille)
{
    char *full_pattern = memory_printf("%s%s", fixture->path, pattern);
    glob_t found = {0};
    glob(full_pattern, 0, NULL, &found);
    size_t flipped = 0;
    for (size_t i = 0; i < found.gl_pathc; i++) {
        int fd = open(found.gl_pathv[i], O_RDWR | O_CLOEXEC);
        assert_true(fd >= 0);
        off_t at = lseek(fd, 0, SEEK_END) * permille / 1000;
        uint8_t byte = 0;
        if (pread(fd, &byte, 1, at) == 1) {
            byte = (uint8_t)~byte;
            assert_int_equal(pwrite(fd, &byte, 1, at), 1);
            flipped++;
        }
        close(fd);
    }
    globfree(&found);
    free(full_pattern);
    return flipped;
}

static struct object make_sample(uint64_t n, uint8_t bytes[SAMPLE_SIZE_MAX])
{
    struct rng rng = {n << 20};
    struct slice plain = slice_of(bytes, 2048 + rng_below(&rng, SAMPLE_SIZE_MAX - 2048));
    rng_fill(&rng, bytes, plain.size);
    return (struct object){
        .kind = OBJECT_CHUNK, .signature = signature_of(HASH_SHA256, plain), .plain = plain};
}

struct signature sample_signature(uint64_t n)
{
    uint8_t bytes[SAMPLE_SIZE_MAX];
    return make_sample(n, bytes).signature;
}

void sample_put(struct buffer *segment, uint64_t n)
{
    uint8_t bytes[SAMPLE_SIZE_MAX];
    struct object object = make_sample(n, bytes);
    struct buffer envelope = {0};
    envelope_put_header(&envelope, &object, CODEC_NONE, false);
    buffer_append(&envelope, object.plain.data, object.plain.size);
    envelope_put_checksum(&envelope, 0, &object.signature);
    segment_put_object(segment, FIXTURE_VOLUME, &object.signature, buffer_slice(&envelope));
    buffer_free(&envelope);
}

void sample_delete(struct buffer *segment, uint64_t n)
{
    struct signature signature = sample_signature(n);
    segment_delete_object(segment, FIXTURE_VOLUME, &signature);
}

int sample_read(struct store *store, uint64_t n)
{
    struct objects *objects = objects_new(store, FIXTURE_VOLUME, &sample_format, NULL);
    uint8_t bytes[SAMPLE_SIZE_MAX];
    struct object object = make_sample(n, bytes);
    struct buffer plain = {0};
    int code = objects_read(objects, &object.signature, &plain, NULL);
    bool right = slice_equal(buffer_slice(&plain), code == 0 ? object.plain : slice_of(NULL, 0));
    buffer_free(&plain);
    objects_free(objects);
    assert_true(right);
    return code;
}

void apply_segment(struct store *store, struct buffer *segment)
{
    struct error err;
    assert_ok(store_apply(store, buffer_slice(segment), store_applied(store) + 1, &err), err);
    buffer_free(segment);
}

void apply_samples(struct store *store, uint64_t first, uint64_t count)
{
    struct buffer segment = {0};
    for (uint64_t n = first; n < first + count; n++) {
        sample_put(&segment, n);
        if (segment.size >= SEGMENT_TARGET_SIZE || n + 1 == first + count) {
            apply_segment(store, &segment);
        }
    }
}

void apply_record(struct store *store, const char *key, const char *value)
{
    struct buffer segment = {0};
    if (value != NULL) {
        segment_put_record(&segment, slice_of_string(key), slice_of_string(value));
    } else {
        segment_delete_record(&segment, slice_of_string(key));
    }
    apply_segment(store, &segment);
}

void compact_fully(struct store *store)
{
    struct error err;
    for (bool finished = false; !finished;) {
        assert_ok(store_compact(store, &finished, &err), err);
    }
}

static bool describe_record(void *description, struct slice key, struct slice value)
{
    buffer_put_slice(description, key);
    buffer_put_slice(description, value);
    return true;
}

static bool describe_object(void *description, const struct signature *signature, size_t size)
{
    signature_put(description, signature);
    buffer_put_varint(description, size);
    return true;
}

static struct signature describe(struct store *store)
{
    struct error err;
    struct buffer description = {0};
    struct slice all = {0};
    assert_ok(
        store_scan_records(store, all, all, SCAN_ASCENDING, describe_record, &description, &err),
        err);
    assert_ok(store_scan_objects(store, FIXTURE_VOLUME, NULL, describe_object, &description, &err),
              err);
    struct store_usage usage = store_volume_usage(store, FIXTURE_VOLUME);
    buffer_append(&description, &usage, sizeof usage);
    struct signature signature = signature_of(HASH_SHA256, buffer_slice(&description));
    buffer_free(&description);
    return signature;
}

void assert_same_contents(struct store *a, struct store *b)
{
    assert_int_equal(store_applied(a), store_applied(b));
    struct signature of_a = describe(a);
    struct signature of_b = describe(b);
    assert_true(signature_equal(&of_a, &of_b));
}
