/* What a link reads before it opens: the identity of a key, and the two greetings. */
#include <assert.h>

#include "net/greeting.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice bytes = slice_of(data, size);
    struct error err;
    struct credential claim;
    if (credential_decode(bytes, &claim, &err) == 0) {
        struct buffer again = {0};
        credential_encode(&again, &claim);
        assert(credential_decode(buffer_slice(&again), &claim, &err) == 0);
        buffer_free(&again);
    }
    const struct credential admin = {.role = ROLE_ADMIN};
    enum channel channel = CHANNEL_CLIENT;
    greeting_judge(bytes, &admin, &channel);
    assert(channel == CHANNEL_CLIENT);
    greeting_read_reply(bytes, "name", &err);
    return 0;
}
