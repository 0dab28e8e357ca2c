/* The client protocol's messages, all that they carry, and sessions' reply caches. */
#include <assert.h>

#include "base/counter_map.h"
#include "net/protocol.h"
#include "node/engine/sessions/reply_cache.h"
#include "tests/fuzz/fuzz.h"

static void read_payloads(struct slice bytes)
{
    struct cursor cursor = cursor_of(bytes);
    while (cursor_more(&cursor)) {
        op_read_entry(&cursor);
        op_read_lock(&cursor);
        op_read_step(&cursor);
        op_read_notice(&cursor);
        op_read_statfs(&cursor);
    }
    struct counter_map map = {0};
    counter_map_decode(bytes, 100, &map);
    counter_map_clear(&map);
}

/* Whatever decodes must encode to something that decodes, and encodes the same again. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = slice_of(data, size);
    struct message message;
    if (message_decode(input, &message, NULL) == 0) {
        struct buffer first = {0};
        struct buffer second = {0};
        message_encode(&first, &message);
        int code = message_decode(buffer_slice(&first), &message, NULL);
        assert(code == 0);
        message_encode(&second, &message);
        assert(slice_equal(buffer_slice(&first), buffer_slice(&second)));
        buffer_free(&first);
        buffer_free(&second);
    }
    struct reply_cache replies;
    if (reply_cache_decode(input, &replies, NULL) == 0) {
        reply_cache_clear(&replies);
    }
    read_payloads(input);
    return 0;
}
