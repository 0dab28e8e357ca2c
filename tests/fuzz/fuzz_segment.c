/* Segments, and the values of a store's index. Whatever applies must leave a store that adds up. */
#include <assert.h>

#include "store/in_memory.h"
#include "store/schema.h"
#include "store/verify.h"
#include "tests/fuzz/fuzz.h"

static void ignore_damage(void *arg, uint32_t volume, const struct signature *signature)
{
    (void)arg, (void)volume, (void)signature;
}

static void decode_values(struct slice bytes)
{
    struct change change;
    struct pack_location location;
    struct usage usage;
    struct store_state state;
    key_parse_change(bytes, &change);
    location_decode(bytes, &location);
    schema_usage_decode(bytes, &usage);
    state_decode(bytes, &state, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    decode_values(slice_of(data, size));
    struct store *store = store_new_in_memory();
    struct cursor segments = cursor_of(slice_of(data, size));
    while (cursor_more(&segments)) {
        store_apply(store, cursor_slice(&segments), store_applied(store) + 1, NULL);
    }
    int code = 0;
    for (bool finished = false; code == 0 && !finished;) {
        code = store_compact(store, &finished, NULL);
    }
    struct verifier *verifier =
        verifier_new(store, &(struct verify_visitor){.damaged = ignore_damage});
    uint64_t bytes = 0;
    for (bool finished = false; code == 0 && !finished;) {
        code = verifier_step(verifier, &bytes, &finished, NULL);
    }
    assert(code == 0 || code == ERROR_FORMAT);
    verifier_free(verifier);
    store_close(store);
    return 0;
}
