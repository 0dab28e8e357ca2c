/* A file's content. Stored, it is a map of chunks and holes. In flux, it is a list of pieces:
 * fresh bytes, holes, and ranges of stored content. Safe on any thread. */
#pragma once

#include "fs/format/map.h"

#define BLOCKS_MAX_OUT_OF_STEP 64

enum piece_kind {
    PIECE_HOLE,
    PIECE_DATA,   /* `length` bytes of `blob` from `offset` */
    PIECE_STORED, /* `length` bytes of the blocks map `map` from `offset` */
};

struct piece {
    enum piece_kind kind;
    uint64_t offset;
    uint64_t length; /* positive */
    struct blob *blob;
    struct page *map;
};

/* All zeros is an empty list. */
struct pieces {
    struct piece *items;
    size_t count;
    uint64_t length;
};

/* Takes references of its own. */
void pieces_add(struct pieces *pieces, const struct piece *piece);
void pieces_free(struct pieces *pieces);

/* Appends the verified bytes of a leaf entry that is not a hole. `ahead` is as for
 * objects_read_in_order(). */
int blocks_read_chunk(struct volume *volume, const struct map_entry *entry, size_t ahead,
                      struct buffer *out, struct error *err);
/* Fills `out` with the `pieces->length` bytes, verified. */
int blocks_read(struct volume *volume, const struct pieces *pieces, uint8_t *out,
                struct error *err);

/* Stores the pieces as a blocks map, of which the caller gets a reference. The result is the one
 * that chunking each run of data from its start would give, with neighbouring holes joined; but
 * stored ranges are read only until the boundaries fall in step again, and their pages are
 * shared, so a small edit costs O(log n). In periodic data, such as written zeros, boundaries may
 * never fall in step: there, one chunk is cut short after BLOCKS_MAX_OUT_OF_STEP have been read. */
int blocks_build(struct volume *volume, struct packer *packer, const struct pieces *pieces,
                 struct page **result, struct error *err);

/* How many of the piece's bytes are data, not holes. O(log n). */
int blocks_count_data(struct volume *volume, const struct piece *piece, uint64_t *bytes,
                      struct error *err);
/* The distance from the piece's start to its first byte of data (or of a hole); its length if it
 * has none. O(log n). */
int blocks_seek(struct volume *volume, const struct piece *piece, bool want_data,
                uint64_t *distance, struct error *err);
