/* Turns pieces into a blocks map.
 *
 * Fresh bytes are chunked where they lie; only the start of a chunk that spans two pieces is
 * copied, into `carry`. Stored bytes are read and chunked again while `carry` holds anything. Once
 * it is empty at a stored boundary the two are in step, and old chunks and pages are taken unread.
 *
 * The exception is the end of a stored range: its last chunk may have ended only because its file
 * did, and its last hole may have to join the next. Those go the slow way.
 *
 * It fails only if stored content cannot be read. */
#include <assert.h>

#include "base/memory.h"
#include "fs/format/blocks.h"
#include "fs/format/map_builder.h"
#include "fs/format/object_form.h"
#include "store/object/chunker.h"

/* After a small edit, the boundaries are usually in step again within this many. */
#define CHUNKS_READ_AHEAD 5

struct writer {
    struct map_builder builder;
    uint32_t chunk_size;
    /* At most one of these two is waiting to become an entry. */
    struct buffer carry;
    uint64_t hole;
    struct buffer stored_chunk;

    /* The stored range being copied. */
    uint64_t from;
    uint64_t to;
    bool ends_file;
    unsigned out_of_step; /* how many of its chunks have been read */
};

static void put_chunk(struct writer *writer, struct slice bytes)
{
    struct map_entry entry = {
        .length = bytes.size,
        .value = bytes.size,
        .signature = object_form_pack(writer->builder.packer, bytes),
    };
    map_builder_add(&writer->builder, &entry);
}

static void end_data(struct writer *writer)
{
    if (writer->carry.size > 0) {
        put_chunk(writer, buffer_slice(&writer->carry));
        writer->carry.size = 0;
    }
}

static void end_hole(struct writer *writer)
{
    if (writer->hole > 0) {
        map_builder_add(&writer->builder, &(struct map_entry){.length = writer->hole});
        writer->hole = 0;
    }
}

static void write_hole(struct writer *writer, uint64_t length)
{
    end_data(writer);
    writer->hole += length;
}

/* Returns how much of `data` it took. */
static size_t complete_carry(struct writer *writer, struct slice data)
{
    size_t carried = writer->carry.size;
    size_t taken = MIN(data.size, 2 * (size_t)writer->chunk_size - carried);
    buffer_append(&writer->carry, data.data, taken);
    size_t cut = chunker_cut(writer->chunk_size, buffer_slice(&writer->carry));
    if (cut == 0) {
        return taken;
    }
    writer->carry.size = cut;
    end_data(writer);
    return cut - carried;
}

static void write_data(struct writer *writer, struct slice data)
{
    end_hole(writer);
    size_t done = writer->carry.size > 0 ? complete_carry(writer, data) : 0;
    while (done < data.size) {
        struct slice rest = slice_of(data.data + done, data.size - done);
        size_t cut = chunker_cut(writer->chunk_size, rest);
        if (cut == 0) {
            buffer_append(&writer->carry, rest.data, rest.size);
            return;
        }
        put_chunk(writer, slice_of(rest.data, cut));
        done += cut;
    }
}

static int copy_entry(struct writer *writer, const struct map_entry *entry, uint64_t start,
                      struct error *err)
{
    uint64_t end = start + entry->length;
    uint64_t skip = writer->from > start ? writer->from - start : 0;
    uint64_t size = MIN(end, writer->to) - start - skip;
    if (entry->signature.size == 0) {
        write_hole(writer, size);
        if (end < writer->to) {
            end_hole(writer);
        }
        return 0;
    }
    if (writer->out_of_step >= BLOCKS_MAX_OUT_OF_STEP) {
        end_data(writer);
    }
    if (writer->carry.size == 0 && size == entry->length &&
        (end < writer->to || writer->ends_file)) {
        end_hole(writer);
        map_builder_add(&writer->builder, entry);
        return 0;
    }
    writer->out_of_step++;
    writer->stored_chunk.size = 0;
    size_t ahead = CHUNKS_READ_AHEAD * (size_t)writer->chunk_size;
    int code = blocks_read_chunk(writer->builder.volume, entry, ahead, &writer->stored_chunk, err);
    if (code == 0) {
        write_data(writer, slice_of(writer->stored_chunk.data + skip, size));
    }
    return code;
}

static bool reuse_child(struct writer *writer, const struct page *page, size_t index,
                        uint64_t start)
{
    return writer->carry.size == 0 && writer->hole == 0 && start >= writer->from &&
           start + page->entries[index].length < writer->to &&
           map_builder_reuse(&writer->builder, page, index);
}

static int copy_page(struct writer *writer, const struct page *page, uint64_t start,
                     struct error *err)
{
    int code = 0;
    for (size_t i = 0; code == 0 && i < page->count && start < writer->to; i++) {
        bool in_range = start + page->entries[i].length > writer->from;
        if (in_range && page->level == 0) {
            code = copy_entry(writer, &page->entries[i], start, err);
        } else if (in_range && !reuse_child(writer, page, i, start)) {
            struct page *child = NULL;
            code = page_load_child(writer->builder.volume, page, i, &child, err);
            if (code == 0) {
                code = copy_page(writer, child, start, err);
            }
            page_unref(child);
        }
        start += page->entries[i].length;
    }
    return code;
}

static int write_piece(struct writer *writer, const struct piece *piece, struct error *err)
{
    switch (piece->kind) {
    case PIECE_HOLE:
        write_hole(writer, piece->length);
        break;
    case PIECE_DATA:
        write_data(writer, slice_of(piece->blob->data + piece->offset, piece->length));
        break;
    case PIECE_STORED:
        writer->from = piece->offset;
        writer->to = piece->offset + piece->length;
        writer->out_of_step = 0;
        assert(writer->to <= page_length(piece->map));
        return copy_page(writer, piece->map, 0, err);
    }
    return 0;
}

int blocks_build(struct volume *volume, struct packer *packer, const struct pieces *pieces,
                 struct page **result, struct error *err)
{
    if (pieces->count == 1 && pieces->items[0].kind == PIECE_STORED &&
        pieces->items[0].length == pieces->items[0].map->length) {
        *result = page_ref(pieces->items[0].map);
        return 0;
    }
    struct writer writer = {
        .builder = map_builder_start(volume, packer, MAP_BLOCKS),
        .chunk_size = volume->format.chunk_size,
    };
    int code = 0;
    for (size_t i = 0; code == 0 && i < pieces->count; i++) {
        writer.ends_file = i + 1 == pieces->count;
        code = write_piece(&writer, &pieces->items[i], err);
    }
    if (code == 0) {
        end_data(&writer);
        end_hole(&writer);
        *result = map_builder_finish(&writer.builder);
    } else {
        map_builder_abandon(&writer.builder);
        *result = NULL;
    }
    buffer_free(&writer.carry);
    buffer_free(&writer.stored_chunk);
    return code;
}
