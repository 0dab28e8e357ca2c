/* The files of the replicated log: what survives a power cut, and what is refused as damage. */
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "raft/log_files.h"
#include "tests/support/fake_world.h"

#define FILE_SIZE (8 * BLOCK_SIZE)
#define FIRST_FILE "log-0000000000000001"
#define SECOND_FILE "log-0000000000000002"

struct bench {
    struct fake_world *world;
    struct fake_process *process;
    struct rng *rng;
    struct memory_log log;
    struct log_files *files;
    struct error err;
};

static void close_log(struct bench *bench)
{
    if (bench->files != NULL) {
        log_files_close(bench->files);
        bench->files = NULL;
    }
    memory_log_free(&bench->log);
    memory_log_init(&bench->log);
}

static int reopen(struct bench *bench)
{
    close_log(bench);
    return log_files_open(fake_disk(bench->process), FILE_SIZE, rng_next(bench->rng), &bench->log,
                          &bench->files, &bench->err);
}

static int save(struct bench *bench)
{
    return log_files_save(bench->files, &bench->log, &bench->err);
}

static struct cluster_config config_of(size_t count)
{
    static const char *const addresses[] = {"a:1", "b:1", "c:1"};
    struct cluster_config config = {0};
    for (size_t i = 0; i < MIN(count, COUNT_OF(addresses)); i++) {
        assert_int_equal(cluster_config_add(&config, 0, "", addresses[i], MEMBER_VOTER, NULL), 0);
        config.members[i].disk = 1;
    }
    return config;
}

static int set_up(void **state)
{
    struct bench *bench = *state = NEW(struct bench);
    bench->world = fake_world_new(rng_from_environment().state);
    bench->process = fake_process_new(bench->world);
    bench->rng = fake_world_rng(bench->world);
    assert_ok(reopen(bench), bench->err);
    struct cluster_config config = config_of(1);
    memory_log_set_identity(&bench->log, 1, 1, 1);
    memory_log_raise_term(&bench->log, 1);
    memory_log_install(&bench->log, 1, 1, &config);
    return save(bench);
}

static int tear_down(void **state)
{
    struct bench *bench = *state;
    close_log(bench);
    fake_world_free(bench->world);
    free(bench);
    return 0;
}

static void add_data(struct bench *bench, size_t size)
{
    struct blob *data = blob_new(size);
    rng_fill(bench->rng, data->data, size);
    memory_log_append(&bench->log, &(struct log_entry){bench->log.state.term, ENTRY_DATA,
                                                       blob_slice(data), data});
    blob_unref(data);
}

static void add_config(struct bench *bench, size_t count)
{
    struct cluster_config config = config_of(count);
    struct log_entry entry = entry_of_config(bench->log.state.term, &config);
    memory_log_append(&bench->log, &entry);
    blob_unref(entry.owner);
}

static void change_at_random(struct bench *bench)
{
    struct memory_log *log = &bench->log;
    uint64_t snapshot = log->state.snapshot_index;
    uint64_t unsettled = memory_log_last(log) - snapshot;
    uint64_t some = snapshot + 1 + rng_below(bench->rng, MAX(unsettled, 1));
    uint64_t choice = rng_below(bench->rng, 24);
    if (choice == 0) {
        struct cluster_config config = config_of(2);
        memory_log_install(log, some + rng_below(bench->rng, 9), log->state.term, &config);
    } else if (choice <= 2) {
        memory_log_raise_term(log, log->state.term + 1);
        memory_log_vote(log, choice);
        memory_log_truncate(log, some);
    } else if (choice <= 5 && unsettled > 0) {
        memory_log_compact(log, some, some - rng_below(bench->rng, MIN(some, 4)));
    } else if (choice == 6) {
        add_config(bench, 1 + rng_below(bench->rng, 3));
    } else {
        add_data(bench, rng_below(bench->rng, choice == 7 ? 3 * FILE_SIZE : 3 * BLOCK_SIZE));
    }
}

/* All that a memory log holds, as bytes to compare. */
static void describe(const struct memory_log *log, struct buffer *out)
{
    const struct hard_state *state = &log->state;
    out->size = 0;
    const uint64_t numbers[] = {state->term, state->vote, state->first, state->snapshot_index,
                                state->snapshot_term};
    buffer_append(out, numbers, sizeof numbers);
    cluster_config_put(out, &state->snapshot_config);
    cluster_config_put(out, &log->config);
    for (size_t i = 0; i < log->count; i++) {
        buffer_put_u64(out, log->entries[i].term);
        buffer_put_slice(out, log->entries[i].bytes);
    }
}

/* After a power cut at any step the log is as the last batch left it, or as the one in progress
 * would have. */
static void test_power_cuts(void **state)
{
    struct bench *bench = *state;
    struct buffer saved = {0};
    struct buffer pending = {0};
    struct buffer found = {0};
    describe(&bench->log, &saved);
    for (int round = 0; round < 600; round++) {
        fake_disk_crash_after(bench->process, 1 + (unsigned)rng_below(bench->rng, 30));
        while (!fake_process_crashed(bench->process)) {
            for (uint64_t left = 1 + rng_below(bench->rng, 3); left > 0; left--) {
                change_at_random(bench);
            }
            describe(&bench->log, &pending);
            if (save(bench) == 0) {
                describe(&bench->log, &saved);
            }
        }
        fake_process_restart(bench->process);
        assert_ok(reopen(bench), bench->err);
        describe(&bench->log, &found);
        assert_true(slice_equal(buffer_slice(&found), buffer_slice(&saved)) ||
                    slice_equal(buffer_slice(&found), buffer_slice(&pending)));
        describe(&bench->log, &saved);
    }
    buffer_free(&saved);
    buffer_free(&pending);
    buffer_free(&found);
}

static void flip_bit(struct bench *bench, const char *name, size_t offset)
{
    struct file_io *disk = fake_disk(bench->process);
    struct buffer content = {0};
    struct file_io_handle *file = NULL;
    assert_int_equal(file_io_load(disk, name, &content, NULL), 0);
    content.data[offset] ^= 2;
    struct slice part = slice_of(content.data + offset, 1);
    assert_int_equal(file_io_open(disk, name, &file, NULL), 0);
    assert_int_equal(file_io_write(file, offset, &part, 1, NULL), 0);
    file_io_close(file);
    buffer_free(&content);
}

/* Fills the first file with batches of one block, and puts three in the second. */
static void write_two_files(struct bench *bench)
{
    for (int i = 0; i < 9; i++) {
        add_data(bench, 1000);
        assert_ok(save(bench), bench->err);
    }
}

/* Damage anywhere but in the very last batch is refused, and the file is named. */
static void test_damage(void **state)
{
    struct bench *bench = *state;
    write_two_files(bench);
    static const size_t within[] = {3, 12, 20, 30};
    for (size_t block = 0; block < 8 + 3; block++) {
        for (size_t i = 0; i < COUNT_OF(within); i++) {
            const char *name = block < 8 ? FIRST_FILE : SECOND_FILE;
            size_t offset = block % 8 * BLOCK_SIZE + within[i];
            flip_bit(bench, name, offset);
            assert_int_equal(reopen(bench), ERROR_DAMAGED);
            assert_non_null(strstr(bench->err.message, "fake/log-"));
            flip_bit(bench, name, offset);
        }
    }
    flip_bit(bench, SECOND_FILE, 3 * BLOCK_SIZE + 500);
    assert_ok(reopen(bench), bench->err);
    assert_int_equal(memory_log_last(&bench->log), 9);
}

static void test_missing_file(void **state)
{
    struct bench *bench = *state;
    write_two_files(bench);
    assert_int_equal(file_io_remove(fake_disk(bench->process), FIRST_FILE, NULL), 0);
    assert_int_equal(reopen(bench), ERROR_DAMAGED);
    assert_non_null(strstr(bench->err.message, "missing"));
}

static void test_unknown_format(void **state)
{
    struct bench *bench = *state;
    flip_bit(bench, FIRST_FILE, 0);
    assert_int_equal(reopen(bench), ERROR_FORMAT);
    assert_non_null(strstr(bench->err.message, "format 3"));
}

/* Once compaction has made spare files, the log needs no new space. */
static void test_files_are_reused(void **state)
{
    struct bench *bench = *state;
    for (int i = 1; i <= 400; i++) {
        if (i == 100) {
            fake_disk_set_capacity(bench->process, fake_disk_used(bench->process));
        }
        add_data(bench, 1000);
        if (i % 14 == 0) {
            uint64_t last = memory_log_last(&bench->log);
            memory_log_compact(&bench->log, last, last);
        }
        assert_ok(save(bench), bench->err);
    }
    assert_true(fake_disk_used(bench->process) <= 4 * FILE_SIZE);
}

/* With spares made ahead, a log that has never been compacted goes on for a while on a full disk:
 * across restarts, and with a batch that is larger than a file. */
static void test_spares_outlast_a_full_disk(void **state)
{
    struct bench *bench = *state;
    log_files_keep_spares(bench->files, 6);
    fake_disk_set_capacity(bench->process, fake_disk_used(bench->process));
    uint64_t last = memory_log_last(&bench->log);
    for (int i = 0; i < 12; i++) {
        add_data(bench, i == 4 ? FILE_SIZE + BLOCK_SIZE : 5000);
        assert_ok(save(bench), bench->err);
        assert_ok(reopen(bench), bench->err);
        log_files_keep_spares(bench->files, 6);
    }
    assert_int_equal(memory_log_last(&bench->log), last + 12);
}

static size_t count_files(struct bench *bench)
{
    struct buffer names = {0};
    assert_int_equal(file_io_list(fake_disk(bench->process), &names, NULL), 0);
    size_t count = 0;
    for (struct cursor cursor = cursor_of(buffer_slice(&names)); cursor_more(&cursor); count++) {
        cursor_slice(&cursor);
    }
    buffer_free(&names);
    return count;
}

static void write_and_compact(struct bench *bench, int batches, size_t size)
{
    for (int i = 0; i < batches; i++) {
        add_data(bench, size);
        memory_log_compact(&bench->log, memory_log_last(&bench->log), memory_log_last(&bench->log));
        assert_ok(save(bench), bench->err);
    }
}

/* Batches larger than a file share one. The log stays bounded, and shrinks when they are over. */
static void test_large_batches(void **state)
{
    struct bench *bench = *state;
    write_and_compact(bench, 4, 2 * FILE_SIZE);
    assert_int_equal(count_files(bench), 1);
    write_and_compact(bench, 100, 2 * FILE_SIZE);
    assert_true(fake_disk_used(bench->process) <= 20 * FILE_SIZE);
    assert_ok(reopen(bench), bench->err);
    assert_int_equal(memory_log_last(&bench->log), 105);
    write_and_compact(bench, 100, 1000);
    assert_true(fake_disk_used(bench->process) <= 4 * FILE_SIZE);
}

/* A snapshot has the configuration of its own index, not a later one that may be overwritten. */
static void test_snapshot_config(void **state)
{
    struct bench *bench = *state;
    add_config(bench, 2);
    add_data(bench, 8);
    add_config(bench, 3);
    memory_log_compact(&bench->log, 3, 3);
    assert_ok(save(bench), bench->err);
    assert_ok(reopen(bench), bench->err);
    assert_int_equal(bench->log.config.count, 3);
    memory_log_truncate(&bench->log, 4);
    assert_int_equal(bench->log.config.count, 2);
}

#define BENCH_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        BENCH_TEST(test_power_cuts),       BENCH_TEST(test_damage),
        BENCH_TEST(test_missing_file),     BENCH_TEST(test_unknown_format),
        BENCH_TEST(test_files_are_reused), BENCH_TEST(test_snapshot_config),
        BENCH_TEST(test_large_batches),    BENCH_TEST(test_spares_outlast_a_full_disk),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
