/* What a sync reads from the other side and from records: patches, objects, receipts and links. */
#include <assert.h>

#include "node/sync/intake.h"
#include "node/sync/receipts.h"
#include "node/sync/sync_link.h"
#include "node/sync/wire.h"
#include "store/in_memory.h"
#include "tests/fuzz/fuzz.h"

static void read_patch(struct slice bytes)
{
    struct scratch *scratch = scratch_new(false);
    struct patch patch = patch_new(scratch);
    struct buffer again = {0};
    if (patch_decode_page(&patch, bytes, NULL) == 0) {
        patch_encode_page(&patch, &(struct patch_row){0}, &again);
        assert(patch_decode_page(&patch, buffer_slice(&again), NULL) == 0);
    }
    buffer_free(&again);
    scratch_free(scratch);
}

static void drop_segment(void *arg, struct blob *segment)
{
    (void)arg;
    blob_unref(segment);
}

/* The bytes go in as they are, and then sealed, as no fuzzer finds a signature. */
static void read_objects(struct slice bytes, enum object_kind kind)
{
    struct store *store = store_new_in_memory();
    struct volume_settings settings = volume_default_settings();
    struct volume *volume = NULL;
    int code = volume_open(store, &settings, NULL, 0, &volume, NULL);
    assert(code == 0);
    struct packer *packer =
        packer_new(volume->objects, &(struct packer_sink){.segment = drop_segment});
    struct cursor objects;
    if (sync_wire_open(bytes, &objects, NULL) == 0) {
        intake_pack(volume, packer, &objects, NULL);
    }
    struct object object = {kind, objects_sign(volume->objects, bytes), .plain = bytes};
    struct buffer envelope = {0};
    struct buffer message = {0};
    objects_seal(volume->objects, &object, &envelope);
    signature_put(&message, &object.signature);
    buffer_put_slice(&message, buffer_slice(&envelope));
    objects = cursor_of(buffer_slice(&message));
    code = intake_pack(volume, packer, &objects, NULL);
    assert(code == 0 || kind != OBJECT_CHUNK);
    buffer_free(&message);
    buffer_free(&envelope);
    packer_free(packer);
    volume_unref(volume);
    store_close(store);
}

static void read_receipt(struct slice bytes)
{
    struct merge_receipt receipt;
    if (receipts_decode(bytes, &receipt, NULL) == 0) {
        for (struct cursor conflicts = cursor_of(receipt.conflicts); cursor_more(&conflicts);) {
            conflict_read(&conflicts);
        }
    }
}

static void read_link(struct slice bytes)
{
    cJSON *json = json_parse(bytes);
    struct sync_link link;
    if (sync_link_from_json(json, &link, NULL) == 0) {
        cJSON_Delete(sync_link_to_json(&link));
    }
    sync_link_clear(&link);
    cJSON_Delete(json);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct cursor input = cursor_of(slice_of(data, size));
    uint8_t choice = cursor_u8(&input) % 6;
    if (choice == 0) {
        read_link(input.rest);
    } else if (choice <= OBJECT_DNODE) {
        read_objects(input.rest, choice);
    } else if (choice == 4) {
        read_patch(input.rest);
    } else {
        read_receipt(input.rest);
    }
    return 0;
}
