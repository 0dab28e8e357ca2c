/* Stores as files on the host: refusals, crashes, failed writes and damage. */
#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/pack.h"
#include "tests/support/store_fixture.h"

static enum store_kind kind_of(const struct store_fixture *fixture)
{
    return fixture->kind == FIXTURE_DISK ? STORE_DISK : STORE_LEVELDB;
}

static struct signature hash_file(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct buffer bytes = {0};
    bytes.size = (size_t)read(fd, buffer_reserve(&bytes, MIB), MIB);
    assert_in_range(bytes.size, 0, MIB - 1);
    struct signature signature = signature_of(HASH_SHA256, buffer_slice(&bytes));
    buffer_free(&bytes);
    close(fd);
    return signature;
}

static void write_at(const char *path, off_t at, const char *text)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    assert_int_equal(pwrite(fd, text, strlen(text), at), strlen(text));
    close(fd);
}

/* A writer keeps everyone out; readers share, and keep writers out. */
static void one_writer_or_many_readers(void **state)
{
    struct store_fixture *fixture = *state;
    struct store *other = NULL;
    struct error err;
    apply_samples(fixture->store, 0, 3);
    assert_int_equal(store_open(fixture->path, kind_of(fixture), STORE_CREATE, &other, NULL),
                     EBUSY);
    assert_int_equal(store_open(fixture->path, kind_of(fixture), STORE_READ_ONLY, &other, NULL),
                     EBUSY);
    assert_int_equal(store_destroy(fixture->path, kind_of(fixture), NULL), EBUSY);
    store_fixture_close(fixture);

    uint64_t size = store_fixture_size(fixture);
    assert_ok(store_fixture_open(fixture, STORE_READ_ONLY, &err), err);
    assert_ok(store_open(fixture->path, kind_of(fixture), STORE_READ_ONLY, &other, &err), err);
    assert_int_equal(sample_read(other, 2), 0);
    assert_int_equal(store_apply(other, slice_of(NULL, 0), 9, NULL), EROFS);
    store_close(other);
    assert_int_equal(store_open(fixture->path, kind_of(fixture), STORE_CREATE, &other, NULL),
                     EBUSY);
    store_fixture_close(fixture);
    assert_int_equal(store_fixture_size(fixture), size);
}

/* Creating never overwrites, and destroying leaves nothing. */
static void creates_and_destroys(void **state)
{
    struct store_fixture *fixture = *state;
    struct error err;
    apply_samples(fixture->store, 0, 1);
    store_fixture_close(fixture);
    assert_in_range(store_fixture_size(fixture), 1, 64 * KIB);
    assert_int_equal(store_fixture_open(fixture, STORE_CREATE_NEW, NULL), EEXIST);
    assert_ok(store_destroy(fixture->path, kind_of(fixture), &err), err);
    assert_int_equal(store_fixture_size(fixture), 0);
    assert_int_equal(store_fixture_open(fixture, STORE_READ_WRITE, NULL), ENOENT);
    assert_int_equal(access(fixture->path, F_OK), -1);
}

static void assert_disk_refused(struct store_fixture *fixture, int code, const char *cause)
{
    struct signature before = hash_file(fixture->path);
    struct error err;
    assert_int_equal(store_fixture_open(fixture, STORE_CREATE, &err), code);
    assert_non_null(strstr(err.message, cause));
    assert_int_equal(store_fixture_open(fixture, STORE_READ_ONLY, &err), code);
    struct signature after = hash_file(fixture->path);
    assert_true(signature_equal(&before, &after));
}

/* Truncated, newer, foreign and empty files are refused by name and stay as they are. */
static void refuses_what_is_no_disk(void **state)
{
    struct store_fixture *fixture = *state;
    apply_samples(fixture->store, 0, 20);
    store_fixture_close(fixture);
    assert_int_equal(truncate(fixture->path, (off_t)store_fixture_size(fixture) - 1), 0);
    assert_disk_refused(fixture, ENODATA, "truncated");
    write_at(fixture->path, 63, "\2");
    assert_disk_refused(fixture, ERROR_FORMAT, "format 2");
    write_at(fixture->path, 68, "else");
    assert_disk_refused(fixture, EINVAL, "not a Varve disk");
    assert_int_equal(store_destroy(fixture->path, STORE_DISK, NULL), EINVAL);
    assert_int_equal(truncate(fixture->path, 0), 0);
    assert_disk_refused(fixture, EINVAL, "empty");
}

/* Someone's own files are neither adopted nor destroyed, and a newer store is refused. */
static void refuses_what_is_no_store(void **state)
{
    struct store_fixture *fixture = *state;
    store_fixture_close(fixture);
    char *notes = memory_printf("%s/notes", fixture->path);
    char *marker = memory_printf("%s/varve-format-1", fixture->path);
    char *newer = memory_printf("%s/varve-format-2", fixture->path);
    write_at(notes, 0, "mine");
    uint64_t size = store_fixture_size(fixture);
    assert_int_equal(store_destroy(fixture->path, STORE_LEVELDB, NULL), ENOTEMPTY);
    assert_int_equal(rename(marker, newer), 0);
    assert_int_equal(store_fixture_open(fixture, STORE_CREATE, NULL), ERROR_FORMAT);
    assert_int_equal(unlink(newer), 0);
    assert_int_equal(store_fixture_open(fixture, STORE_CREATE, NULL), ENOTEMPTY);
    assert_int_equal(store_destroy(fixture->path, STORE_LEVELDB, NULL), ENOTEMPTY);
    assert_int_equal(store_fixture_size(fixture), size);
    free(notes);
    free(marker);
    free(newer);
}

#define PER_INDEX UINT64_C(20)
#define KEPT_INDEXES 3

/* Index i adds samples of its own and deletes older ones, so every state can be recognised. */
static void apply_next_generation(struct store *store)
{
    uint64_t index = store_applied(store) + 1;
    struct buffer segment = {0};
    for (uint64_t n = index * PER_INDEX; n < (index + 1) * PER_INDEX; n++) {
        sample_put(&segment, n);
        if (index > KEPT_INDEXES) {
            sample_delete(&segment, n - KEPT_INDEXES * PER_INDEX);
        }
    }
    apply_segment(store, &segment);
}

static void assert_whole_generation(struct store *store)
{
    uint64_t index = store_applied(store);
    uint64_t count = MIN(index, KEPT_INDEXES) * PER_INDEX;
    assert_int_equal(store_volume_usage(store, FIXTURE_VOLUME).objects, count);
    for (uint64_t n = (index + 1) * PER_INDEX - count; n < (index + 1) * PER_INDEX; n++) {
        assert_int_equal(sample_read(store, n), 0);
    }
}

/* Reports each index that it has synced. */
static _Noreturn void write_until_killed(struct store_fixture *fixture, int report)
{
    bool finished = false;
    int code = store_fixture_open(fixture, STORE_READ_WRITE, NULL);
    while (code == 0) {
        apply_next_generation(fixture->store);
        uint64_t index = store_applied(fixture->store);
        if (index % 2 == 0) {
            code = store_compact(fixture->store, &finished, NULL);
        } else if (store_sync(fixture->store, NULL) != 0 ||
                   write(report, &index, sizeof index) < 0) {
            code = EIO;
        }
    }
    _exit(1);
}

/* Killed at any moment of applying, syncing or compacting, a store opens whole, with all that was
 * synced. It runs first: a child of a process that has used LevelDB lacks its background thread. */
static void survives_being_killed(void **state)
{
    struct store_fixture *fixture = *state;
    struct rng rng = rng_from_environment();
    struct error err;
    for (int round = 0; round < 12; round++) {
        store_fixture_close(fixture);
        int ends[2];
        assert_int_equal(pipe(ends), 0);
        pid_t child = fork();
        if (child == 0) {
            write_until_killed(fixture, ends[1]);
        }
        close(ends[1]);
        uint64_t synced = 0;
        assert_int_equal(read(ends[0], &synced, sizeof synced), sizeof synced);
        usleep((useconds_t)rng_below(&rng, 30000));
        kill(child, SIGKILL);
        int status = 0;
        assert_int_equal(waitpid(child, &status, 0), child);
        assert_true(WIFSIGNALED(status));
        for (uint64_t later = 0; read(ends[0], &later, sizeof later) > 0;) {
            synced = later;
        }
        close(ends[0]);
        assert_ok(store_fixture_open(fixture, round % 2 ? STORE_READ_ONLY : STORE_READ_WRITE, &err),
                  err);
        assert_true(store_applied(fixture->store) >= synced);
        assert_whole_generation(fixture->store);
    }
}

static void limit_file_size(rlim_t size)
{
    struct rlimit limit;
    getrlimit(RLIMIT_FSIZE, &limit);
    limit.rlim_cur = MIN(size, limit.rlim_max);
    signal(SIGXFSZ, SIG_IGN);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &limit), 0);
}

/* After writes have failed half done, the store goes on from where it was. */
static void resumes_after_failed_writes(void **state)
{
    struct store_fixture *fixture = *state;
    struct store *store = fixture->store;
    struct error err;
    apply_next_generation(store);
    assert_ok(store_sync(store, &err), err);
    struct buffer records = {0};
    struct buffer value = {0};
    rng_fill(&(struct rng){1}, buffer_extend(&value, 400 * KIB), 400 * KIB);
    segment_put_record(&records, slice_of_string("large"), buffer_slice(&value));
    assert_ok(store_apply(store, buffer_slice(&records), 1, &err), err);
    buffer_free(&records);
    struct buffer objects = {0};
    for (uint64_t n = 1000; n < 1050; n++) {
        sample_put(&objects, n);
    }

    limit_file_size(200 * KIB);
    int apply_code =
        fixture->kind == FIXTURE_DISK ? EFBIG : store_apply(store, buffer_slice(&objects), 2, NULL);
    int sync_code = store_sync(store, NULL);
    limit_file_size(RLIM_INFINITY);
    assert_int_equal(apply_code, EFBIG);
    assert_int_not_equal(sync_code, 0);
    assert_false(store_needs_copy(store));
    assert_whole_generation(store);

    apply_next_generation(store);
    assert_ok(store_sync(store, &err), err);
    store_fixture_reopen(fixture);
    assert_int_equal(store_applied(fixture->store), 2);
    assert_whole_generation(fixture->store);
    assert_ok(store_get_record(fixture->store, slice_of_string("large"), &records, &err), err);
    assert_true(slice_equal(buffer_slice(&records), buffer_slice(&value)));
    buffer_free(&records);
    buffer_free(&objects);
    buffer_free(&value);
}

static void assert_record(struct store *store, const char *key, const char *expected)
{
    struct error err;
    struct buffer value = {0};
    assert_ok(store_get_record(store, slice_of_string(key), &value, &err), err);
    assert_true(slice_equal(buffer_slice(&value), slice_of_string(expected)));
    buffer_free(&value);
}

/* Wherever LevelDB's log is hit, the store does not quietly open at an earlier commit. */
static void notices_commits_lost_from_the_log(void **state)
{
    struct store_fixture *fixture = *state;
    struct error err;
    apply_record(fixture->store, "head", "old");
    store_fixture_reopen(fixture);
    apply_record(fixture->store, "head", "new");
    store_fixture_close(fixture);
    for (unsigned permille = 0; permille < 1000; permille += 8) {
        assert_int_equal(store_fixture_flip(fixture, "/index/*.log", permille), 1);
        assert_int_equal(store_fixture_open(fixture, STORE_READ_ONLY, NULL), ERROR_DAMAGED);
        store_fixture_flip(fixture, "/index/*.log", permille);
    }
    assert_ok(store_fixture_open(fixture, STORE_READ_ONLY, &err), err);
    assert_record(fixture->store, "head", "new");
}

#define LARGE_RECORD_SIZE (100 * KIB)

static int open_matching(const struct store_fixture *fixture, const char *pattern)
{
    char *full_pattern = memory_printf("%s%s", fixture->path, pattern);
    glob_t found = {0};
    assert_int_equal(glob(full_pattern, 0, NULL, &found), 0);
    assert_int_equal(found.gl_pathc, 1);
    int fd = open(found.gl_pathv[0], O_RDWR | O_CLOEXEC);
    assert_true(fd >= 0);
    globfree(&found);
    free(full_pattern);
    return fd;
}

/* Commits `count` heads of `size` bytes, and closes the store. Then zeroes LevelDB's log from
 * `offset` in the first of them to the end of that page, and takes the witness back to before. */
static void commit_and_lose_page(struct store_fixture *fixture, int count, size_t size,
                                 off_t offset)
{
    static const uint8_t zeros[4096];
    struct error err;
    int log = open_matching(fixture, "/index/*.log");
    int witness = open_matching(fixture, "/commits");
    off_t at = lseek(log, 0, SEEK_END) + offset;
    uint64_t before[2];
    assert_int_equal(pread(witness, before, sizeof before, 0), sizeof before);
    char *head = memory_printf("%*s", (int)size, "new");
    for (int i = 0; i < count; i++) {
        apply_record(fixture->store, "head", head);
        assert_ok(store_sync(fixture->store, &err), err);
    }
    free(head);
    store_fixture_close(fixture);
    off_t page = sizeof zeros;
    off_t lost = MIN(page - at % page, lseek(log, 0, SEEK_END) - at);
    assert_int_equal(pwrite(log, zeros, (size_t)lost, at), lost);
    assert_int_equal(pwrite(witness, before, sizeof before, 0), sizeof before);
    close(witness);
    close(log);
}

/* Whichever page of an unfinished commit a power cut loses, the store opens at the one before. */
static void opens_after_a_torn_commit(void **state)
{
    struct store_fixture *fixture = *state;
    struct error err;
    for (off_t offset = 0; offset < (off_t)LARGE_RECORD_SIZE; offset += 11 * 1024) {
        apply_record(fixture->store, "head", "old");
        assert_ok(store_sync(fixture->store, &err), err);
        commit_and_lose_page(fixture, 1, LARGE_RECORD_SIZE, offset);
        assert_ok(store_fixture_open(fixture, STORE_READ_ONLY, &err), err);
        assert_record(fixture->store, "head", "old");
        store_fixture_close(fixture);
        assert_ok(store_fixture_open(fixture, STORE_READ_WRITE, &err), err);
        assert_record(fixture->store, "head", "old");
    }
    commit_and_lose_page(fixture, 1, 8, 20);
    assert_ok(store_fixture_open(fixture, STORE_READ_WRITE, &err), err);
    assert_record(fixture->store, "head", "old");
}

/* A bad commit with another after it was not torn, even if the witness knows of neither. */
static void tells_damage_from_a_torn_commit(void **state)
{
    struct store_fixture *fixture = *state;
    struct error err;
    apply_record(fixture->store, "head", "old");
    assert_ok(store_sync(fixture->store, &err), err);
    commit_and_lose_page(fixture, 2, LARGE_RECORD_SIZE, 20);
    assert_int_equal(store_fixture_open(fixture, STORE_READ_WRITE, NULL), ERROR_DAMAGED);
}

static size_t count_matching(const struct store_fixture *fixture, const char *pattern)
{
    char *full_pattern = memory_printf("%s%s", fixture->path, pattern);
    glob_t found = {0};
    glob(full_pattern, 0, NULL, &found);
    size_t count = found.gl_pathc;
    globfree(&found);
    free(full_pattern);
    return count;
}

/* A write to the manifest whose header reached the disk and whose bytes did not. */
static void opens_after_a_torn_manifest(void **state)
{
    static const uint8_t torn[7 + 90] = {1, 2, 3, 4, 90, 0, 1};
    struct store_fixture *fixture = *state;
    struct error err;
    apply_record(fixture->store, "in a table", "kept");
    store_fixture_reopen(fixture);
    apply_record(fixture->store, "in the log", "kept");
    store_fixture_close(fixture);
    int manifest = open_matching(fixture, "/index/MANIFEST-*");
    assert_int_equal(pwrite(manifest, torn, sizeof torn, lseek(manifest, 0, SEEK_END)),
                     sizeof torn);
    close(manifest);
    for (enum store_mode mode = STORE_READ_ONLY; mode <= STORE_READ_WRITE; mode++) {
        assert_ok(store_fixture_open(fixture, mode, &err), err);
        assert_record(fixture->store, "in a table", "kept");
        assert_record(fixture->store, "in the log", "kept");
        store_fixture_close(fixture);
    }
}

/* The manifest's last write added a table, and the log that it replaces is gone. Wherever that
 * write is hit, the store does not open without the table, and a salvage still finds it. */
static void tells_damage_from_a_torn_manifest(void **state)
{
    struct store_fixture *fixture = *state;
    struct error err;
    char *large = memory_printf("%*s", (int)(5 * MIB), "");
    apply_record(fixture->store, "in a table", "kept");
    apply_record(fixture->store, "fills the write buffer", large);
    free(large);
    assert_ok(store_sync(fixture->store, &err), err);
    apply_record(fixture->store, "in the log", "kept");
    assert_ok(store_sync(fixture->store, &err), err);
    for (int waited = 0; count_matching(fixture, "/index/*.log") > 1; waited++) {
        assert_true(waited < 60000);
        usleep(1000);
    }
    store_fixture_close(fixture);
    assert_int_equal(count_matching(fixture, "/index/*.ldb"), 1);
    for (unsigned permille = 0; permille < 1000; permille += 5) {
        assert_int_equal(store_fixture_flip(fixture, "/index/MANIFEST-*", permille), 1);
        assert_int_equal(store_fixture_open(fixture, STORE_READ_WRITE, NULL), ERROR_DAMAGED);
        store_fixture_flip(fixture, "/index/MANIFEST-*", permille);
    }
    store_fixture_flip(fixture, "/index/MANIFEST-*", 999);
    assert_ok(store_salvage(fixture->path, &err), err);
    assert_ok(store_fixture_open(fixture, STORE_READ_WRITE, &err), err);
    assert_record(fixture->store, "in a table", "kept");
    assert_record(fixture->store, "in the log", "kept");
}

/* Clears the Bloom filter of a table that is small enough to have only one. */
static void clear_filter(const char *table)
{
    int fd = open(table, O_RDWR | O_CLOEXEC);
    uint8_t bytes[2 * KIB];
    ssize_t size = read(fd, bytes, sizeof bytes);
    assert_in_range(size, 48, sizeof bytes - 1);
    /* The footer starts with the place of the block after the filter's. That one ends with the
     * number of probes, the filter's offset, its size, one more byte and a trailer of five. */
    struct cursor footer = cursor_of(slice_of(bytes + size - 48, 48));
    size_t end = cursor_varint(&footer);
    size_t filter_size = bytes[end - 10];
    memset(bytes + end - 14 - filter_size, 0, filter_size - 1);
    assert_int_equal(pwrite(fd, bytes, (size_t)size, 0), size);
    close(fd);
}

/* A filter that is spoilt while its table is open brings back no older record. An object that it
 * hides reads as damaged, until the store is next opened. */
static void a_spoilt_filter_hides_no_record(void **state)
{
    struct store_fixture *fixture = *state;
    apply_record(fixture->store, "head", "old");
    store_fixture_reopen(fixture);
    apply_record(fixture->store, "head", "new");
    apply_record(fixture->store, "only", "one");
    apply_samples(fixture->store, 0, 1);
    store_fixture_reopen(fixture);
    char *pattern = memory_printf("%s/index/*.ldb", fixture->path);
    glob_t tables = {0};
    assert_int_equal(glob(pattern, 0, NULL, &tables), 0);
    assert_int_equal(tables.gl_pathc, 2);
    clear_filter(tables.gl_pathv[1]);
    globfree(&tables);
    free(pattern);

    assert_int_equal(sample_read(fixture->store, 0), ERROR_DAMAGED);
    assert_record(fixture->store, "head", "new");
    assert_record(fixture->store, "only", "one");
    assert_int_equal(store_volume_usage(fixture->store, FIXTURE_VOLUME).objects, 1);
    store_fixture_reopen(fixture);
    assert_int_equal(sample_read(fixture->store, 0), 0);
}

/* A back end on which every read fails that touches a range of the pack. */
struct bad_sectors {
    struct backend_ops ops;
    const struct backend_ops *sound;
    size_t from, to;
    size_t visited;
    size_t clear; /* those of them that lie outside the range */
};

static int read_with_bad_sectors(struct backend *backend, struct position at, size_t size,
                                 struct buffer *out, struct error *err)
{
    const struct bad_sectors *bad = (const struct bad_sectors *)backend->ops;
    return at.offset < bad->to && at.offset + size > bad->from
               ? error_set(err, ERROR_DAMAGED, "bad sector")
               : bad->sound->read(backend, at, size, out, err);
}

static int count_visit(void *arg, const struct change *object, struct position at,
                       struct error *err)
{
    (void)err;
    struct bad_sectors *bad = arg;
    bad->visited++;
    bad->clear += at.offset >= bad->to || at.offset + object->encoded.size <= bad->from;
    return 0;
}

static void walk_first_pack(struct store *store, struct bad_sectors *bad)
{
    struct error err;
    struct pack pack;
    struct buffer window = {0};
    bad->visited = bad->clear = 0;
    assert_ok(pack_find(&store->index, 0, &pack, &err), err);
    for (struct position at = {pack.number, 0}; at.pack == pack.number;) {
        assert_ok(pack_advance(store, &pack, &at, &window, count_visit, bad, &err), err);
    }
    buffer_free(&window);
}

/* The walk behind salvage, compaction and catch-up loses only the objects that touch a bad sector.
 */
static void walks_around_bad_sectors(void **state)
{
    static const size_t ranges[][2] = {
        {0, 4 * KIB},         {400 * KIB, 404 * KIB}, {MIB - 4 * KIB, MIB},
        {MIB, MIB + 4 * KIB}, {8 * KIB, 2 * MIB},     {2 * MIB, 16 * MIB},
    };
    struct store *store = ((struct store_fixture *)*state)->store;
    const struct backend_ops *sound = store->backend->ops;
    apply_samples(store, 0, 600);
    for (size_t i = 0; i < COUNT_OF(ranges); i++) {
        struct bad_sectors bad = {*sound, sound, .from = ranges[i][0], .to = ranges[i][1]};
        bad.ops.read = read_with_bad_sectors;
        walk_first_pack(store, &bad);
        size_t readable = bad.clear;
        assert_int_equal(bad.visited, 600);
        store->backend->ops = &bad.ops;
        walk_first_pack(store, &bad);
        store->backend->ops = sound;
        assert_int_equal(bad.visited, readable);
    }
}

/* A salvage that fails part way leaves the store as readable as it was. */
static void failed_salvage_changes_nothing(void **state)
{
    struct store_fixture *fixture = *state;
    struct error err;
    apply_samples(fixture->store, 0, 100);
    apply_record(fixture->store, "head", "kept");
    store_fixture_close(fixture);
    limit_file_size(KIB);
    int code = store_salvage(fixture->path, NULL);
    limit_file_size(RLIM_INFINITY);
    assert_int_equal(code, EFBIG);
    assert_ok(store_fixture_open(fixture, STORE_READ_WRITE, &err), err);
    assert_record(fixture->store, "head", "kept");
}

/* With its manifest gone and a pack hit, a store is salvaged but for the one object. */
static void salvage_rebuilds_the_index(void **state)
{
    struct store_fixture *fixture = *state;
    struct error err;
    apply_samples(fixture->store, 0, 500);
    store_fixture_reopen(fixture);
    apply_record(fixture->store, "head", "kept");
    uint64_t applied = store_applied(fixture->store);
    store_fixture_close(fixture);
    store_fixture_flip(fixture, "/index/MANIFEST-*", 500);
    store_fixture_flip(fixture, "/packs/*", 0);
    assert_int_equal(store_fixture_open(fixture, STORE_CREATE, &err), ERROR_DAMAGED);
    assert_non_null(strstr(err.message, "check --repair"));

    assert_ok(store_salvage(fixture->path, &err), err);
    assert_ok(store_fixture_open(fixture, STORE_READ_WRITE, &err), err);
    assert_record(fixture->store, "head", "kept");
    assert_int_equal(store_applied(fixture->store), applied);
    apply_samples(fixture->store, 500, 10);
    for (uint64_t n = 0; n < 510; n++) {
        assert_int_equal(sample_read(fixture->store, n), n == 0 ? ERROR_DAMAGED : 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_HOST_STORES(survives_being_killed),
        ON_HOST_STORES(one_writer_or_many_readers),
        ON_HOST_STORES(creates_and_destroys),
        ON_STORE(refuses_what_is_no_disk, on_disk),
        ON_STORE(refuses_what_is_no_store, in_directory),
        ON_HOST_STORES(resumes_after_failed_writes),
        ON_STORE(notices_commits_lost_from_the_log, in_directory),
        ON_STORE(opens_after_a_torn_commit, in_directory),
        ON_STORE(tells_damage_from_a_torn_commit, in_directory),
        ON_STORE(opens_after_a_torn_manifest, in_directory),
        ON_STORE(tells_damage_from_a_torn_manifest, in_directory),
        ON_STORE(a_spoilt_filter_hides_no_record, in_directory),
        ON_STORE(walks_around_bad_sectors, in_directory),
        ON_STORE(failed_salvage_changes_nothing, in_directory),
        ON_STORE(salvage_rebuilds_the_index, in_directory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
