/* LevelDB's log. Cutting off a tear must leave none. */
#include <assert.h>

#include "store/backend/leveldb_log.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    size_t tear = leveldb_log_find_tear(slice_of(data, size));
    assert(tear <= size);
    assert(leveldb_log_find_tear(slice_of(data, tear)) == tear);
    leveldb_log_needed_by(slice_of(data, size));
    return 0;
}
