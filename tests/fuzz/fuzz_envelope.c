/* Envelopes, with a right checksum so that the fuzzer gets past it. */
#include "store/object/envelope.h"
#include "store/objects.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint8_t key[VOLUME_KEY_SIZE];
    struct signature signature = signature_of(HASH_SHA256, slice_of_string("plain"));
    struct buffer envelope = {0};
    struct buffer plain = {0};
    struct envelope_info info;
    envelope_inspect(slice_of(data, size), &signature, &info, NULL);
    buffer_reserve(&envelope, size);
    buffer_append(&envelope, data, size);
    envelope_put_checksum(&envelope, 0, &signature);
    for (int encrypted = 0; encrypted < 2; encrypted++) {
        struct object_format format = {.hash = HASH_SHA256, .encrypted = encrypted};
        struct objects *objects = objects_new(NULL, 1, &format, key);
        objects_open(objects, &signature, buffer_slice(&envelope), &plain, NULL);
        objects_free(objects);
    }
    buffer_free(&envelope);
    buffer_free(&plain);
    return 0;
}
