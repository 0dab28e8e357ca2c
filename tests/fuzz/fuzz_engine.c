/* An engine, with a client that has a key and then sends anything. The input is a series of frames,
 * each after its length. */

#include "base/log.h"
#include "base/memory.h"
#include "net/protocol.h"
#include "node/local.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/fake_world.h"
#include "tests/support/test_volume.h"

static void on_received(void *arg, struct blob *frame)
{
    (void)arg;
    struct message message;
    assert_int_equal(message_decode(blob_slice(frame), &message, NULL), 0);
}

static void on_closed(void *arg, const struct error *why)
{
    (void)arg;
    (void)why;
}

static const struct link_events events = {.received = on_received, .closed = on_closed};

static void send_frames(struct fake_world *world, struct link *link, struct slice input)
{
    struct message hello = {.kind = MESSAGE_HELLO, .session = 1, .attempt = 1};
    hello.volume = slice_of_string(VOLUME_DEFAULT_NAME);
    message_send(link, &hello);
    struct cursor cursor = cursor_of(input);
    for (uint64_t sequence = 1; cursor_more(&cursor); sequence++) {
        size_t length = cursor_u8(&cursor) % 64U;
        struct slice frame = cursor_take(&cursor, MIN(length, cursor.rest.size));
        struct message message;
        if (frame.size == 0) {
            fake_world_run(world, 5);
        } else if (message_decode(frame, &message, NULL) == 0 && message.sequence == 0) {
            message.sequence = sequence;
            message_send(link, &message);
        } else {
            link_send(link, &frame, 1);
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    log_set_level(LOG_LEVEL_OFF);
    struct test_volume *test = test_volume_new(0, NULL);
    test_volume_mkdir(test, "/d");
    test_volume_write(test, "/d/f", "text");
    test_volume_commit(test);
    volume_pack_settings(test->packer, &test->settings);
    test_volume_apply(test);

    struct fake_world *world = fake_world_new(1);
    struct engine_settings settings = engine_default_settings();
    settings.flush_interval_ms = 3;
    struct local *local = local_new(fake_runtime(fake_process_new(world)), test->store, &settings);
    struct network *network = local_network(local);
    struct link *link = network->dial(network, "", CHANNEL_CLIENT, &events, NULL);
    send_frames(world, link, slice_of(data, size));
    fake_world_run(world, 60);

    link_close(link);
    local_free(local);
    fake_world_free(world);
    test_volume_free(test);
    return 0;
}
