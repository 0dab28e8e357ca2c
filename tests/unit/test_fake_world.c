/* The fake world keeps the promises that other tests rest on. */
#include <string.h>

#include "base/memory.h"
#include "tests/support/fake_store.h"

struct talker {
    struct link *link;
    struct buffer heard;
    int closed;
    int drained;
};

static void on_received(void *arg, struct blob *frame)
{
    buffer_put_u8(&((struct talker *)arg)->heard, frame->data[0]);
}

static void on_drained(void *arg)
{
    ((struct talker *)arg)->drained++;
}

static void on_closed(void *arg, const struct error *why)
{
    ((struct talker *)arg)->closed = why->code;
}

static const struct link_events events = {NULL, on_received, on_drained, on_closed};

static void on_accept(void *arg, struct link *link)
{
    ((struct talker *)arg)->link = link;
    link->events = &events;
    link->arg = arg;
}

static void say(struct talker *talker, char letter, size_t size)
{
    struct blob *frame = blob_new(size);
    memset(frame->data, letter, size);
    struct slice part = blob_slice(frame);
    link_send(talker->link, &part, 1);
    blob_unref(frame);
}

/* Frames keep their order through a cut and a pause, and a kill resets the link. */
static void test_links(void **state)
{
    (void)state;
    struct fake_world *world = fake_world_new(1);
    struct fake_process *a = fake_process_new(world);
    struct fake_process *b = fake_process_new(world);
    struct talker client = {0};
    struct talker server = {0};
    fake_listen(b, "b:1", on_accept, &server);
    struct network *network = fake_network(a, &(struct credential){.id = 7, .role = ROLE_READ});
    client.link = network->dial(network, "b:1", CHANNEL_CLIENT, &events, &client);
    say(&client, 'a', 1);
    FAKE_AWAIT(world, server.heard.size == 1, 10);
    assert_int_equal(server.link->peer.id, 7);

    fake_cut(a, b, true);
    say(&client, 'b', MIB);
    say(&client, 'c', 1);
    say(&server, 'x', 1);
    fake_world_run(world, 500);
    assert_int_equal(client.heard.size, 1);
    fake_cut(a, b, false);
    fake_process_pause(b);
    fake_world_run(world, 500);
    assert_int_equal(server.heard.size, 1);
    assert_true(link_queued(client.link) > 0);
    fake_process_resume(b);
    fake_world_run(world, 50);
    assert_memory_equal(server.heard.data, "abc", 3);
    assert_int_equal(client.drained, 1);

    fake_process_crash(b, FAKE_KILL);
    say(&server, 'y', 1);
    link_close(server.link);
    FAKE_AWAIT(world, client.closed == ECONNRESET, 10);
    assert_int_equal(client.heard.size, 1);
    link_close(client.link);
    buffer_free(&client.heard);
    buffer_free(&server.heard);
    fake_world_free(world);
}

/* A narrow path takes its time over a frame, and a frame that is too large stalls its link. */
static void paths_slow_down_and_stall_frames(void **state)
{
    (void)state;
    struct fake_world *world = fake_world_new(1);
    struct fake_process *a = fake_process_new(world);
    struct fake_process *b = fake_process_new(world);
    struct talker client = {0};
    struct talker server = {0};
    fake_listen(b, "b:1", on_accept, &server);
    struct network *network = fake_network(a, &(struct credential){.role = ROLE_READ});
    *fake_path(a, b) = (struct fake_path){.largest_frame = 1000, .bytes_per_second = 1000};
    client.link = network->dial(network, "b:1", CHANNEL_CLIENT, &events, &client);
    say(&client, 'a', 1000);
    say(&client, 'b', 1001);
    say(&client, 'c', 1);
    fake_world_run(world, 990);
    assert_int_equal(server.heard.size, 0);
    assert_true(link_silent_ms(server.link, runtime_now(fake_runtime(b))) < 100);
    assert_true(link_silent_ms(client.link, runtime_now(fake_runtime(a))) < 100);
    fake_world_run(world, 5000);
    assert_true(link_silent_ms(server.link, runtime_now(fake_runtime(b))) > 4000);
    assert_int_equal(server.heard.size, 1);
    fake_path(a, b)->largest_frame = 0;
    FAKE_AWAIT(world, server.heard.size == 3, 50);

    link_close(server.link);
    link_close(client.link);
    buffer_free(&server.heard);
    fake_world_free(world);
}

/* Writes ones, syncs, overwrites with twos and cuts the power. Returns how many twos are left. */
static size_t survivors(uint64_t seed, size_t size)
{
    struct fake_world *world = fake_world_new(seed);
    struct fake_process *process = fake_process_new(world);
    struct file_io *disk = fake_disk(process);
    struct file_io_handle *file = NULL;
    struct buffer bytes = {0};
    struct slice part = slice_of(memset(buffer_extend(&bytes, size), 1, size), size);
    assert_int_equal(file_io_open(disk, "f", &file, NULL), 0);
    assert_int_equal(file_io_write(file, 0, &part, 1, NULL), 0);
    assert_int_equal(file_io_sync(file, NULL), 0);
    assert_int_equal(file_io_sync_names(disk, NULL), 0);
    memset(bytes.data, 2, size);
    fake_disk_crash_after(process, 2);
    assert_int_equal(file_io_write(file, 0, &part, 1, NULL), 0);
    assert_int_equal(file_io_sync(file, NULL), EIO);
    file_io_close(file);
    fake_process_restart(process);

    bytes.size = 0;
    assert_int_equal(file_io_load(disk, "f", &bytes, NULL), 0);
    assert_int_equal(bytes.size, size);
    size_t twos = 0;
    for (size_t i = 0; i < size; i++) {
        assert_in_range(bytes.data[i], 1, 2);
        twos += bytes.data[i] == 2;
    }
    buffer_free(&bytes);
    fake_world_free(world);
    return twos;
}

/* A power cut keeps what was synced, and keeps, tears or loses the rest, as the seed decides. */
static void test_power_cut(void **state)
{
    (void)state;
    bool seen[3] = {false};
    for (uint64_t seed = 0; seed < 100; seed++) {
        size_t twos = survivors(seed, 1024);
        assert_int_equal(survivors(seed, 1024), twos);
        seen[twos / 512] = true;
    }
    assert_true(seen[0] && seen[1] && seen[2]);
}

static void note_work(void *arg)
{
    buffer_put_u8(arg, 'w');
}

static void note_done(void *arg)
{
    buffer_put_u8(arg, 'd');
}

/* A crashed process runs nothing until its workers are freed, which finishes their work. */
static void test_workers(void **state)
{
    (void)state;
    struct fake_world *world = fake_world_new(1);
    struct fake_process *process = fake_process_new(world);
    struct buffer notes = {0};
    struct worker *worker = worker_new(fake_runtime(process), "test");
    worker_submit(worker, note_work, note_done, &notes);
    FAKE_AWAIT(world, notes.size == 2, 10);
    worker_submit(worker, note_work, note_done, &notes);
    fake_process_crash(process, FAKE_KILL);
    fake_world_run(world, 100);
    assert_int_equal(notes.size, 2);
    worker_free(worker);
    assert_memory_equal(notes.data, "wdwd", 4);
    buffer_free(&notes);
    fake_world_free(world);
}

static void a_frozen_process_sees_no_time_pass(void **state)
{
    (void)state;
    struct fake_world *world = fake_world_new(1);
    struct fake_process *process = fake_process_new(world);
    struct runtime *runtime = fake_runtime(process);
    struct buffer notes = {0};
    struct timer *timer = timer_new(runtime, note_work, &notes);
    int64_t start = runtime_now(runtime);
    timer_start(timer, 100);
    fake_process_freeze(process);
    fake_world_run(world, 1000);
    fake_process_resume(process);
    FAKE_AWAIT(world, notes.size == 1, 200);
    assert_int_equal(runtime_now(runtime) - start, 100 * NANOS_PER_MS);
    assert_int_equal(fake_world_wall(world) - runtime_wall(runtime), NANOS_PER_SECOND);
    fake_process_correct_wall(process);
    assert_int_equal(runtime_wall(runtime), fake_world_wall(world));
    timer_free(timer);
    buffer_free(&notes);
    fake_world_free(world);
}

static void a_store_keeps_what_it_synced_while_there_was_space(void **state)
{
    (void)state;
    struct fake_world *world = fake_world_new(1);
    struct fake_process *process = fake_process_new(world);
    struct store *store = fake_store_open(process);
    assert_int_equal(store_apply(store, slice_of(NULL, 0), 5, NULL), 0);
    assert_int_equal(store_sync(store, NULL), 0);
    assert_true(fake_disk_used(process) > 0);
    fake_disk_fill(process, 0);
    assert_int_equal(store_apply(store, slice_of(NULL, 0), 6, NULL), 0);
    assert_int_equal(store_sync(store, NULL), ENOSPC);
    fake_disk_fill(process, UINT64_MAX);
    fake_process_crash(process, FAKE_KILL);
    store_close(store);

    store = fake_store_open(process);
    assert_int_equal(store_applied(store), 5);
    store_close(store);
    fake_store_damage_index(process);
    store = fake_store_open(process);
    assert_true(store_needs_copy(store));
    store_close(store);
    fake_world_free(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_links),
        cmocka_unit_test(test_power_cut),
        cmocka_unit_test(test_workers),
        cmocka_unit_test(paths_slow_down_and_stall_frames),
        cmocka_unit_test(a_frozen_process_sees_no_time_pass),
        cmocka_unit_test(a_store_keeps_what_it_synced_while_there_was_space),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
