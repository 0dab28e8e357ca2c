#include "fs/tree/extents.h"

#include <stdlib.h>

#include "base/memory.h"

/* Extents never overlap. */
struct extent {
    RB_ENTRY(extent) node;
    uint64_t start;
    uint64_t generation;
    struct piece piece;
};

static uint64_t end_of(const struct extent *extent)
{
    return extent->start + extent->piece.length;
}

static int compare_ends(const struct extent *a, const struct extent *b)
{
    return (end_of(a) > end_of(b)) - (end_of(a) < end_of(b));
}

RB_GENERATE_INTERNAL(extents, extent, node, compare_ends, __attribute__((unused)) static)

/* The first extent that ends after `offset`. */
static struct extent *first_after(struct extents *extents, uint64_t offset)
{
    struct extent probe = {.start = offset, .piece.length = 1};
    return RB_NFIND(extents, extents, &probe);
}

/* Borrows the piece's references. */
static struct piece part_of(const struct piece *piece, uint64_t skip, uint64_t length)
{
    struct piece part = *piece;
    part.offset += piece->kind == PIECE_HOLE ? 0 : skip;
    part.length = length;
    return part;
}

static void insert(struct extents *extents, uint64_t start, const struct piece *piece,
                   uint64_t generation)
{
    struct extent *extent = NEW(struct extent);
    extent->start = start;
    extent->generation = generation;
    extent->piece = *piece;
    blob_ref(piece->blob);
    page_ref(piece->map);
    RB_INSERT(extents, extents, extent);
}

static void discard(struct extents *extents, struct extent *extent)
{
    RB_REMOVE(extents, extents, extent);
    blob_unref(extent->piece.blob);
    page_unref(extent->piece.map);
    free(extent);
}

/* Makes `offset` a boundary between extents, if it is inside one. */
static void split(struct extents *extents, uint64_t offset)
{
    struct extent *extent = first_after(extents, offset);
    if (extent == NULL || extent->start >= offset) {
        return;
    }
    uint64_t start = extent->start;
    struct piece front = part_of(&extent->piece, 0, offset - start);
    extent->piece = part_of(&extent->piece, front.length, end_of(extent) - offset);
    extent->start = offset;
    insert(extents, start, &front, extent->generation);
}

void extents_put(struct extents *extents, uint64_t start, const struct piece *piece,
                 uint64_t generation)
{
    uint64_t end = start + piece->length;
    split(extents, start);
    split(extents, end);
    struct extent *covered = first_after(extents, start);
    while (covered != NULL && covered->start < end) {
        struct extent *next = RB_NEXT(extents, extents, covered);
        discard(extents, covered);
        covered = next;
    }
    insert(extents, start, piece, generation);
}

static void collect_base(struct page *base, uint64_t start, uint64_t end, struct pieces *out)
{
    uint64_t stored_end = MIN(end, page_length(base));
    if (start < stored_end) {
        pieces_add(out, &(struct piece){PIECE_STORED, start, stored_end - start, NULL, base});
        start = stored_end;
    }
    if (start < end) {
        pieces_add(out, &(struct piece){.kind = PIECE_HOLE, .length = end - start});
    }
}

void extents_collect(struct extents *extents, struct page *base, uint64_t start, uint64_t length,
                     struct pieces *out)
{
    uint64_t at = start;
    uint64_t end = start + length;
    for (struct extent *extent = first_after(extents, start);
         extent != NULL && extent->start < end && at < end;
         extent = RB_NEXT(extents, extents, extent)) {
        collect_base(base, at, extent->start, out);
        at = MAX(at, extent->start);
        struct piece part =
            part_of(&extent->piece, at - extent->start, MIN(end, end_of(extent)) - at);
        pieces_add(out, &part);
        at += part.length;
    }
    collect_base(base, at, end, out);
}

void extents_drop(struct extents *extents, uint64_t generation)
{
    struct extent *extent = NULL;
    struct extent *next = NULL;
    RB_FOREACH_SAFE(extent, extents, extents, next) {
        if (extent->generation <= generation) {
            discard(extents, extent);
        }
    }
}
