/* The messages between the members of a cluster. */
#include "raft/rpc.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct blob *frame = blob_copy(slice_of(data, size));
    struct rpc message;
    if (rpc_decode(frame, &message, NULL) == 0) {
        for (size_t i = 0; i < message.count; i++) {
            struct cluster_config config;
            if (message.entries[i].kind == ENTRY_CONFIG) {
                entry_get_config(&message.entries[i], &config);
            }
        }
        rpc_free(&message);
    }
    blob_unref(frame);
    return 0;
}
