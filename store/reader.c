#include "store/reader.h"

#include "base/memory.h"
#include "store/internal.h"
#include "store/object/envelope.h"

#define AHEAD_MAX (128 * KIB)

void store_reader_free(struct store_reader *reader)
{
    buffer_free(&reader->bytes);
}

bool store_reader_is_before(const struct store_reader *reader, uint32_t volume,
                            const struct signature *signature)
{
    return reader->volume == volume && signature_equal(&reader->signature, signature);
}

static struct slice unread(const struct store_reader *reader)
{
    return slice_of(reader->bytes.data + reader->passed, reader->bytes.size - reader->passed);
}

static bool holds_next(const struct store_reader *reader)
{
    return reader->signature.size > 0 &&
           unread(reader).size >= reader->size + SEGMENT_OBJECT_HEADER_MAX;
}

/* Reads the envelope at `at` and as much of what follows as there is. */
static bool fill(struct store *store, struct store_reader *reader, size_t ahead)
{
    size_t wanted = reader->size + SEGMENT_OBJECT_HEADER_MAX + MIN(ahead, AHEAD_MAX);
    reader->bytes.size = reader->passed = 0;
    spill_read(&store->spill, reader->at, wanted, &reader->bytes, NULL);
    return reader->bytes.size >= reader->size;
}

/* Returns the envelope at `at`, and moves on to the next if its header is there. */
static struct slice step(struct store_reader *reader)
{
    struct cursor cursor = cursor_of(unread(reader));
    struct slice envelope = cursor_take(&cursor, reader->size);
    struct change next;
    reader->size = segment_read_object_header(&cursor, &next);
    reader->volume = next.volume;
    reader->signature = cursor.failed ? (struct signature){0} : next.signature;
    size_t passed = reader->bytes.size - cursor.rest.size;
    reader->at.offset += (uint32_t)(passed - reader->passed);
    reader->passed = passed;
    return envelope;
}

/* As step(), and then skips objects of another kind, such as the pages between a file's chunks. */
static struct slice take(struct store_reader *reader)
{
    struct slice envelope = step(reader);
    while (holds_next(reader) &&
           envelope_claimed_kind(unread(reader)) != envelope_claimed_kind(envelope)) {
        step(reader);
    }
    return envelope;
}

int store_reader_get(struct store *store, struct store_reader *reader, uint32_t volume,
                     const struct signature *signature, size_t ahead, struct slice *envelope,
                     struct error *err)
{
    struct index_key key = key_of_object(volume, signature);
    struct pack_location location;
    int code = store_locate(&store->index, key_slice(&key), &location, err);
    reader->signature = (struct signature){0};
    if (code != 0) {
        return code == ENOENT ? store_no_object(signature, err) : code;
    }
    reader->at = (struct position){location.at.pack, location.at.offset + location.header_size};
    reader->size = location.envelope_size;
    if (fill(store, reader, ahead)) {
        *envelope = take(reader);
        return 0;
    }
    /* Read the object alone: compaction may have moved it, or the fault may lie in the bytes after
     * it. */
    reader->bytes.size = 0;
    code = store_get_object(store, volume, signature, &reader->bytes, err);
    *envelope = buffer_slice(&reader->bytes);
    return code;
}

bool store_reader_next(struct store *store, struct store_reader *reader, size_t ahead,
                       struct slice *envelope)
{
    if (!holds_next(reader) && !fill(store, reader, ahead)) {
        reader->signature = (struct signature){0};
        return false;
    }
    *envelope = take(reader);
    return true;
}
