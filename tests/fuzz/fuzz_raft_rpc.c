/* The messages between the members of a cluster. */
#include "raft/rpc.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct blob *frame = blob_copy(slice_of(data, size));
    struct rpc message;
    if (rpc_decode(frame, &message, NULL) == 0) {
        for (size_t i = 0; i < message.count; i++) {
            struct roster roster;
            if (message.entries[i].kind == ENTRY_ROSTER) {
                entry_get_roster(&message.entries[i], &roster);
            }
        }
        rpc_free(&message);
    }
    blob_unref(frame);
    return 0;
}
