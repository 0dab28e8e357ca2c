/* The items of a node's answers about history, and the paths in a client's questions. */
#include <assert.h>

#include "node/commands/history.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct cursor cursor = cursor_of(slice_of(data, size));
    while (cursor_more(&cursor)) {
        struct slice path;
        uint8_t kind = cursor_u8(&cursor) % 5;
        if (kind == 0) {
            history_read_commit(&cursor);
        } else if (kind == 1) {
            history_read_bucket(&cursor);
        } else if (kind == 2) {
            history_read_version(&cursor, &path);
        } else if (kind == 3) {
            history_read_succession_item(&cursor);
        } else {
            history_read_difference(&cursor);
        }
    }

    struct buffer once = {0};
    struct buffer twice = {0};
    paths_normalise(&once, slice_of(data, size));
    paths_normalise(&twice, buffer_slice(&once));
    assert(once.data[0] == '/' && slice_equal(buffer_slice(&once), buffer_slice(&twice)));
    buffer_free(&once);
    buffer_free(&twice);
    return 0;
}
