#include "fs/format/blocks.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

void pieces_add(struct pieces *pieces, const struct piece *piece)
{
    assert(piece->length > 0);
    *ARRAY_PUSH(pieces->items, pieces->count) = (struct piece){
        .kind = piece->kind,
        .offset = piece->offset,
        .length = piece->length,
        .blob = piece->kind == PIECE_DATA ? blob_ref(piece->blob) : NULL,
        .map = piece->kind == PIECE_STORED ? page_ref(piece->map) : NULL,
    };
    pieces->length += piece->length;
}

void pieces_free(struct pieces *pieces)
{
    for (size_t i = 0; i < pieces->count; i++) {
        blob_unref(pieces->items[i].blob);
        page_unref(pieces->items[i].map);
    }
    free(pieces->items);
    *pieces = (struct pieces){0};
}

int blocks_read_chunk(struct volume *volume, const struct map_entry *entry, size_t ahead,
                      struct buffer *out, struct error *err)
{
    size_t before = out->size;
    int code = objects_read_in_order(volume->objects, &entry->signature, ahead, out, err);
    if (code == 0 && out->size - before != entry->length) {
        char text[SIGNATURE_TEXT_SIZE];
        return error_set(err, ERROR_MALFORMED, "chunk %s is not as long as its file says",
                         signature_format(&entry->signature, text));
    }
    return code;
}

/* The last chunk read. Runs of equal chunks, such as written zeros, are read once. */
struct chunk_buffer {
    struct signature signature;
    struct buffer bytes;
    size_t ahead; /* for reading the next */
};

static int read_part(struct volume *volume, const struct map_entry *entry, uint64_t skip,
                     struct chunk_buffer *chunk, uint8_t *out, size_t size, struct error *err)
{
    if (entry->signature.size == 0) {
        memset(out, 0, size);
        return 0;
    }
    if (chunk->bytes.size != entry->length ||
        !signature_equal(&chunk->signature, &entry->signature)) {
        chunk->signature = entry->signature;
        chunk->bytes.size = 0;
        int code = blocks_read_chunk(volume, entry, chunk->ahead, &chunk->bytes, err);
        if (code != 0) {
            return code;
        }
    }
    assert(chunk->bytes.data != NULL);
    memcpy(out, chunk->bytes.data + skip, size);
    return 0;
}

static int read_stored(struct volume *volume, const struct piece *piece, struct chunk_buffer *chunk,
                       uint8_t *out, struct error *err)
{
    assert(piece->offset + piece->length <= page_length(piece->map));
    struct map_cursor cursor;
    uint64_t done = 0;
    bool damaged = false;
    int code = map_seek_offset(&cursor, volume, piece->map, piece->offset, err);
    while (code == 0 && done < piece->length) {
        uint64_t skip = piece->offset + done - cursor.offset;
        size_t size = MIN(cursor.entry->length - skip, piece->length - done);
        uint64_t rest = piece->length - done - size;
        chunk->ahead = rest > 0 ? rest + 2 * (size_t)volume->format.chunk_size : 0;
        code = read_part(volume, cursor.entry, skip, chunk, out + done, size, err);
        /* Reading on reports the other damaged chunks too, so that one repair mends them all. */
        damaged |= code == ERROR_DAMAGED;
        code = code == ERROR_DAMAGED ? 0 : code;
        done += size;
        if (code == 0 && done < piece->length) {
            code = map_next(&cursor, err);
        }
    }
    map_cursor_close(&cursor);
    return code == 0 && damaged ? ERROR_DAMAGED : code;
}

int blocks_read(struct volume *volume, const struct pieces *pieces, uint8_t *out, struct error *err)
{
    struct chunk_buffer chunk = {0};
    int code = 0;
    for (size_t i = 0; code == 0 && i < pieces->count; i++) {
        const struct piece *piece = &pieces->items[i];
        switch (piece->kind) {
        case PIECE_HOLE:
            memset(out, 0, piece->length);
            break;
        case PIECE_DATA:
            memcpy(out, piece->blob->data + piece->offset, piece->length);
            break;
        case PIECE_STORED:
            code = read_stored(volume, piece, &chunk, out, err);
            break;
        }
        out += piece->length;
    }
    buffer_free(&chunk.bytes);
    return code;
}

static int data_before(struct volume *volume, struct page *map, uint64_t offset, uint64_t *bytes,
                       struct error *err)
{
    if (offset == 0) {
        *bytes = 0;
        return 0;
    }
    struct map_cursor cursor;
    int code = map_seek_offset(&cursor, volume, map, offset, err);
    bool in_data = cursor.entry != NULL && cursor.entry->value > 0;
    *bytes = cursor.value_before + (in_data ? offset - cursor.offset : 0);
    map_cursor_close(&cursor);
    return code;
}

int blocks_count_data(struct volume *volume, const struct piece *piece, uint64_t *bytes,
                      struct error *err)
{
    if (piece->kind != PIECE_STORED || piece->map->value == piece->map->length) {
        *bytes = piece->kind == PIECE_HOLE ? 0 : piece->length;
        return 0;
    }
    uint64_t at_start = 0;
    uint64_t at_end = 0;
    int code = data_before(volume, piece->map, piece->offset, &at_start, err);
    if (code == 0) {
        code = data_before(volume, piece->map, piece->offset + piece->length, &at_end, err);
    }
    *bytes = code == 0 ? at_end - at_start : 0;
    return code;
}

struct search {
    struct volume *volume;
    bool want_data;
    uint64_t from;
    uint64_t found; /* the end of the range, until something is found */
};

static int search_page(struct search *search, const struct page *page, uint64_t start,
                       struct error *err)
{
    int code = 0;
    for (size_t i = 0; code == 0 && i < page->count && start < search->found; i++) {
        const struct map_entry *entry = &page->entries[i];
        uint64_t wanted = search->want_data ? entry->value : entry->length - entry->value;
        bool in_range = start + entry->length > search->from;
        if (in_range && wanted == entry->length) {
            search->found = MAX(start, search->from);
        } else if (in_range && wanted > 0) {
            struct page *child = NULL;
            code = page_load_child(search->volume, page, i, &child, err);
            if (code == 0) {
                code = search_page(search, child, start, err);
            }
            page_unref(child);
        }
        start += entry->length;
    }
    return code;
}

int blocks_seek(struct volume *volume, const struct piece *piece, bool want_data,
                uint64_t *distance, struct error *err)
{
    if (piece->kind != PIECE_STORED) {
        *distance = want_data == (piece->kind == PIECE_DATA) ? 0 : piece->length;
        return 0;
    }
    struct search search = {volume, want_data, piece->offset, piece->offset + piece->length};
    int code = search_page(&search, piece->map, 0, err);
    *distance = search.found - piece->offset;
    return code;
}
