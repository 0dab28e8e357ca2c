#include "store/packer.h"

#include <assert.h>
#include <stdlib.h>

#include "base/memory.h"
#include "store/backend/sorted_map.h"
#include "store/object/envelope.h"
#include "store/segment.h"

/* Past this, the oldest objects have most likely reached the store, which then finds them. */
#define PACKED_MEMORY_MAX (8 * MIB)
/* A segment that has grown to this size is likely to fill. */
#define GROWING_SIZE (64 * KIB)

struct packer {
    const struct objects *objects;
    struct packer_sink sink;
    struct buffer segment;
    struct buffer records; /* as a segment of their own */
    struct buffer envelope;
    /* Signature to whether it was packed with references. Deleted objects have a tombstone. */
    struct sorted_map packed;
    bool deletes;
    size_t sent_size;
};

struct packer *packer_new(const struct objects *objects, const struct packer_sink *sink)
{
    struct packer *packer = NEW(struct packer);
    packer->objects = objects;
    packer->sink = *sink;
    return packer;
}

void packer_free(struct packer *packer)
{
    if (packer != NULL) {
        buffer_free(&packer->segment);
        buffer_free(&packer->records);
        buffer_free(&packer->envelope);
        sorted_map_clear(&packer->packed);
        free(packer);
    }
}

static void send_segment(struct packer *packer)
{
    packer->sent_size += packer->segment.size;
    packer->sink.segment(packer->sink.arg, blob_take(&packer->segment));
}

static void send_if_full(struct packer *packer)
{
    size_t size = packer->segment.size;
    if (size >= SEGMENT_TARGET_SIZE) {
        send_segment(packer);
    } else if (size >= GROWING_SIZE) {
        buffer_reserve(&packer->segment, SEGMENT_TARGET_SIZE - size + GROWING_SIZE);
    }
}

static bool stored_with_references(struct packer *packer, const struct signature *signature)
{
    packer->envelope.size = 0;
    return store_get_object(objects_store(packer->objects), objects_volume(packer->objects),
                            signature, &packer->envelope, NULL) == 0 &&
           envelope_has_references(buffer_slice(&packer->envelope), signature);
}

/* A file can hold the very bytes of a page or DNode. That chunk must not stand in for them, since
 * its envelope would not keep their references alive. */
static bool is_present(struct packer *packer, const struct signature *signature, bool refers)
{
    const struct sorted_entry *entry = sorted_map_find(&packer->packed, signature_bytes(signature));
    if (entry != NULL) {
        return !entry->tombstone && (!refers || entry->value.data[0]);
    }
    return store_has_object(objects_store(packer->objects), objects_volume(packer->objects),
                            signature) &&
           (!refers || stored_with_references(packer, signature));
}

static void pack(struct packer *packer, const struct signature *signature, struct slice envelope,
                 bool refers)
{
    if (packer->segment.size > 0 && envelope.size > SEGMENT_TARGET_SIZE) {
        send_segment(packer);
    }
    segment_put_object(&packer->segment, objects_volume(packer->objects), signature, envelope);
    assert(packer->segment.size <= SEGMENT_MAX_SIZE);
    if (packer->packed.bytes > PACKED_MEMORY_MAX && !packer->deletes) {
        sorted_map_clear(&packer->packed);
    }
    sorted_map_put(&packer->packed, signature_bytes(signature), slice_of(&refers, sizeof refers));
    send_if_full(packer);
}

static void note_used(struct packer *packer, const struct signature *signature)
{
    if (packer->sink.used != NULL) {
        packer->sink.used(packer->sink.arg, signature);
    }
}

struct signature packer_add(struct packer *packer, enum object_kind kind, struct slice plain,
                            const struct signature *references, size_t reference_count)
{
    struct object object = {kind, objects_sign(packer->objects, plain), plain, references,
                            reference_count};
    note_used(packer, &object.signature);
    if (!is_present(packer, &object.signature, reference_count > 0)) {
        packer->envelope.size = 0;
        objects_seal(packer->objects, &object, &packer->envelope);
        pack(packer, &object.signature, buffer_slice(&packer->envelope), reference_count > 0);
    }
    return object.signature;
}

void packer_add_envelope(struct packer *packer, const struct signature *signature,
                         struct slice envelope)
{
    bool refers = envelope_has_references(envelope, signature);
    note_used(packer, signature);
    if (!is_present(packer, signature, refers)) {
        pack(packer, signature, envelope, refers);
    }
}

void packer_delete_object(struct packer *packer, const struct signature *signature)
{
    segment_delete_object(&packer->segment, objects_volume(packer->objects), signature);
    sorted_map_put_tombstone(&packer->packed, signature_bytes(signature));
    packer->deletes = true;
    send_if_full(packer);
}

void packer_put_record(struct packer *packer, struct slice key, struct slice value)
{
    segment_put_record(&packer->records, key, value);
}

void packer_delete_record(struct packer *packer, struct slice key)
{
    segment_delete_record(&packer->records, key);
}

size_t packer_size(const struct packer *packer)
{
    return packer->sent_size + packer->segment.size + packer->records.size;
}

struct blob *packer_finish(struct packer *packer)
{
    struct buffer *segment = &packer->segment;
    segment_append(segment, buffer_slice(&packer->records));
    assert(segment->size <= SEGMENT_MAX_SIZE);
    if (segment->size == 0) {
        return NULL;
    }
    /* The log counts a segment by its size, so it must not hold more memory than that. */
    segment->data = memory_resize(segment->data, segment->size, 1);
    return blob_take(segment);
}
