#include "store/packer.h"

#include <assert.h>
#include <stdlib.h>

#include "base/memory.h"
#include "store/backend/sorted_map.h"
#include "store/object/envelope.h"
#include "store/segment.h"

/* The limit on the packer's memory of what it has packed. By then the oldest objects have most
 * likely reached the store, which deduplicates them. */
#define PACKED_MEMORY_MAX (8 * MIB)
/* A segment that has grown to this size is likely to fill. */
#define GROWING_SIZE (64 * KIB)

/* How much an envelope tells of its object. Release 0.1.0 stores a file's bytes as a chunk even if
 * they are those of a page or DNode, and such an envelope cannot stand in for one that tells more.
 */
enum detail {
    DETAIL_NONE,
    DETAIL_KIND,
    DETAIL_REFERENCES,
};

struct packer {
    const struct objects *objects;
    struct packer_sink sink;
    struct buffer segment;
    struct buffer records;       /* as a segment of their own */
    struct buffer early_records; /* keys and values, as slices */
    struct buffer envelope;
    /* Signature to the detail that it was packed with. Deleted objects have a tombstone. */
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
        buffer_free(&packer->early_records);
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

static enum detail detail_of(enum object_kind kind, size_t reference_count)
{
    if (reference_count > 0) {
        return DETAIL_REFERENCES;
    }
    return kind != OBJECT_CHUNK ? DETAIL_KIND : DETAIL_NONE;
}

static enum detail detail_in(struct slice envelope, const struct signature *signature)
{
    struct envelope_info info;
    return envelope_inspect(envelope, signature, &info, NULL) == 0
               ? detail_of(info.kind, info.reference_count)
               : DETAIL_NONE;
}

static enum detail stored_detail(struct packer *packer, const struct signature *signature)
{
    packer->envelope.size = 0;
    store_get_object(objects_store(packer->objects), objects_volume(packer->objects), signature,
                     &packer->envelope, NULL);
    return detail_in(buffer_slice(&packer->envelope), signature);
}

static bool is_present(struct packer *packer, const struct signature *signature, enum detail detail)
{
    const struct sorted_entry *entry = sorted_map_find(&packer->packed, signature_bytes(signature));
    if (entry != NULL) {
        return !entry->tombstone && entry->value.data[0] >= detail;
    }
    return store_has_object(objects_store(packer->objects), objects_volume(packer->objects),
                            signature) &&
           (detail == DETAIL_NONE || stored_detail(packer, signature) >= detail);
}

static void pack(struct packer *packer, const struct signature *signature, struct slice envelope,
                 enum detail detail)
{
    if (packer->segment.size > 0 && envelope.size > SEGMENT_TARGET_SIZE) {
        send_segment(packer);
    }
    segment_put_object(&packer->segment, objects_volume(packer->objects), signature, envelope);
    assert(packer->segment.size <= SEGMENT_MAX_SIZE);
    if (packer->packed.bytes > PACKED_MEMORY_MAX && !packer->deletes) {
        sorted_map_clear(&packer->packed);
    }
    sorted_map_put(&packer->packed, signature_bytes(signature), slice_of(&(uint8_t){detail}, 1));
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
    enum detail detail = detail_of(kind, reference_count);
    if (!is_present(packer, &object.signature, detail)) {
        packer->envelope.size = 0;
        objects_seal(packer->objects, &object, &packer->envelope);
        pack(packer, &object.signature, buffer_slice(&packer->envelope), detail);
    }
    return object.signature;
}

void packer_add_envelope(struct packer *packer, const struct signature *signature,
                         struct slice envelope)
{
    enum detail detail = detail_in(envelope, signature);
    note_used(packer, signature);
    if (!is_present(packer, signature, detail)) {
        pack(packer, signature, envelope, detail);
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

void packer_put_early_record(struct packer *packer, struct slice key, struct slice value)
{
    buffer_put_slice(&packer->early_records, key);
    buffer_put_slice(&packer->early_records, value);
}

int packer_check_records(const struct packer *packer, struct error *err)
{
    if (packer->records.size > SEGMENT_MAX_SIZE - SEGMENT_TARGET_SIZE) {
        return error_set(err, E2BIG, "the change is too large for one commit: make it in parts");
    }
    return 0;
}

size_t packer_size(const struct packer *packer)
{
    return packer->sent_size + packer->segment.size + packer->records.size +
           packer->early_records.size;
}

/* A full segment is sent only when more follows, so that the last segment is never an empty one. */
static void pack_early_records(struct packer *packer)
{
    struct cursor records = cursor_of(buffer_slice(&packer->early_records));
    while (cursor_more(&records)) {
        struct slice key = cursor_slice(&records);
        struct slice value = cursor_slice(&records);
        if (packer->segment.size > 0 && packer->segment.size + value.size > SEGMENT_TARGET_SIZE) {
            send_segment(packer);
        }
        segment_put_record(&packer->segment, key, value);
    }
    if (packer->segment.size > SEGMENT_TARGET_SIZE && packer->records.size > 0) {
        send_segment(packer);
    }
}

struct blob *packer_finish(struct packer *packer)
{
    pack_early_records(packer);
    struct buffer *segment = &packer->segment;
    segment_append(segment, buffer_slice(&packer->records));
    assert(segment->size <= SEGMENT_MAX_SIZE);
    if (segment->size == 0) {
        return NULL;
    }
    /* Trim the segment's memory to its size, since that is what the log counts. */
    segment->data = memory_resize(segment->data, segment->size, 1);
    return blob_take(segment);
}
