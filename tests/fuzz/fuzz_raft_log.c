/* The files of the replicated log. No fuzzer guesses a checksum, so the input is also read as the
 * bodies of batches, each after its length. */
#include "raft/batch.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = slice_of(data, size);
    struct memory_log log;
    struct file_header header = {0};
    struct file_extent extent;
    memory_log_init(&log);
    (void)file_header_read(input, &header, NULL);
    (void)batch_replay_file(input, header.salt, &log, &extent, NULL);
    for (struct cursor cursor = cursor_of(input); cursor_more(&cursor);) {
        (void)batch_replay(cursor_slice(&cursor), &log);
    }
    memory_log_free(&log);
    return 0;
}
