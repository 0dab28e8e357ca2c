/* The queue is ordered by rank: inode table pages from the top down, DNodes, other pages from the
 * top down, chunks. Every object that refers to another has a lower rank, so when an object's turn
 * comes it is known which sides reach it. Within a rank the order is that of the files. */
#include "fs/merge/frontier.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fs/format/dnode.h"

#define RANK_SHIFT 56
#define RANK_DNODE (MAP_MAX_DEPTH + 1)
#define RANK_CHUNK (2 * RANK_DNODE)

enum side {
    SIDE_WANTED = 1,
    SIDE_WHOLE = 2,
};

struct frontier frontier_new(struct volume *volume, struct scratch *scratch)
{
    struct frontier frontier = {.volume = volume};
    frontier.queue = scratch_add_table(scratch, SCRATCH_PLAIN);
    frontier.sides = scratch_add_table(scratch, SCRATCH_PLAIN);
    return frontier;
}

void frontier_clear(struct frontier *frontier)
{
    buffer_free(&frontier->chunks);
}

static void enqueue(struct frontier *frontier, uint64_t rank, struct slice items)
{
    scratch_put(frontier->queue, scratch_number(rank << RANK_SHIFT | ++frontier->queued), items);
}

static void enqueue_chunks(struct frontier *frontier)
{
    enqueue(frontier, RANK_CHUNK, buffer_slice(&frontier->chunks));
    frontier->chunks.size = 0;
}

static void add_chunk(struct frontier *frontier, const struct signature *signature, uint64_t length)
{
    struct frontier_item item = {*signature, OBJECT_CHUNK, .length = (uint32_t)length};
    buffer_append(&frontier->chunks, &item, sizeof item);
    frontier->chunk_count++;
    if (frontier->chunks.size == FRONTIER_BATCH * sizeof item) {
        enqueue_chunks(frontier);
    }
}

static uint8_t sides_of(const struct frontier *frontier, const struct signature *signature)
{
    uint8_t sides = 0;
    scratch_get_struct(frontier->sides, scratch_signed(1, signature), &sides, sizeof sides);
    return sides;
}

static uint64_t rank_of(const struct frontier_item *item)
{
    if (item->kind == OBJECT_DNODE) {
        return RANK_DNODE;
    }
    return (item->map_kind == MAP_INODES ? RANK_DNODE : RANK_CHUNK) - 1 - item->level;
}

static void add_item(struct frontier *frontier, const struct frontier_item *item, enum side side)
{
    uint8_t before = sides_of(frontier, &item->signature);
    uint8_t after = before | side;
    if (after != before) {
        scratch_put(frontier->sides, scratch_signed(1, &item->signature), slice_of(&after, 1));
    }
    if (before == 0) {
        enqueue(frontier, rank_of(item), slice_of(item, sizeof *item));
    }
}

static void add_page(struct frontier *frontier, const struct page *page, enum side side)
{
    for (size_t i = 0; page != NULL && i < page->count; i++) {
        const struct map_entry *entry = &page->entries[i];
        struct frontier_item item = {.signature = entry->signature, .kind = OBJECT_DNODE};
        if (page->level > 0) {
            item = (struct frontier_item){entry->signature, OBJECT_PAGE, page->kind,
                                          .level = page->level - 1};
        }
        if (page->level > 0 || page->kind == MAP_INODES) {
            add_item(frontier, &item, side);
        } else if (side == SIDE_WANTED && entry->signature.size > 0) {
            add_chunk(frontier, &entry->signature, entry->length);
        }
    }
}

void frontier_want(struct frontier *frontier, const struct page *root)
{
    add_page(frontier, root, SIDE_WANTED);
}

void frontier_want_alone(struct frontier *frontier, const struct signature *signature)
{
    add_chunk(frontier, signature, 0);
}

void frontier_have(struct frontier *frontier, const struct page *root)
{
    add_page(frontier, root, SIDE_WHOLE);
}

static int expand(struct frontier *frontier, const struct frontier_item *item, enum side side,
                  struct error *err)
{
    struct dnode holder = {0};
    int code = item->kind == OBJECT_DNODE
                   ? dnode_load(frontier->volume, &item->signature, &holder, err)
                   : page_load(frontier->volume, &item->signature, &holder.map, err);
    if (code == 0 && item->kind == OBJECT_PAGE &&
        (holder.map->kind != item->map_kind || holder.map->level != item->level)) {
        code = error_set(err, ERROR_MALFORMED, "a page is not what the page above it describes");
    }
    if (code == 0) {
        add_page(frontier, holder.map, side);
    }
    dnode_clear(&holder);
    return code;
}

int frontier_expand(struct frontier *frontier, const struct frontier_item *item, struct error *err)
{
    return expand(frontier, item, SIDE_WANTED, err);
}

/* Asking for a chunk is as cheap as remembering it, so whole maps are not followed that far. */
static bool leads_to_pages(const struct frontier_item *item)
{
    return item->kind == OBJECT_DNODE || item->map_kind == MAP_INODES || item->level > 0;
}

static size_t take_items(struct slice stored, struct frontier_item *items)
{
    memcpy(items, stored.data, stored.size);
    return stored.size / sizeof *items;
}

int frontier_next(struct frontier *frontier, struct frontier_item *items, size_t *count,
                  struct error *err)
{
    *count = 0;
    int code = 0;
    for (size_t taken = 0; code == 0 && taken < FRONTIER_BATCH; taken++) {
        struct scratch_key key = scratch_number(frontier->position);
        struct slice stored;
        bool found = scratch_next(frontier->queue, &key, &stored);
        if (taken > 0 && (!found || key.number >> RANK_SHIFT != frontier->position >> RANK_SHIFT)) {
            break;
        }
        frontier->position = found ? key.number : frontier->position;
        if (!found || key.number >> RANK_SHIFT == RANK_CHUNK) {
            stored = found ? stored : buffer_slice(&frontier->chunks);
            *count = stored.size > 0 ? take_items(stored, items) : 0;
            frontier->ended = !found;
            break;
        }
        struct frontier_item *item = &items[*count];
        take_items(stored, item);
        uint8_t sides = sides_of(frontier, &item->signature);
        *count += sides == SIDE_WANTED;
        if (sides == SIDE_WHOLE && leads_to_pages(item)) {
            code = expand(frontier, item, SIDE_WHOLE, err);
        }
    }
    return scratch_status(frontier->queue.scratch, code, err);
}

/* A file can hold the very bytes of a page, and that chunk's envelope lists no references. */
static bool is_stored_as_chunk(struct volume *volume, const struct signature *signature)
{
    struct buffer envelope = {0};
    struct envelope_info info;
    bool chunk = store_get_object(volume->store, volume->id, signature, &envelope, NULL) != 0 ||
                 envelope_inspect(buffer_slice(&envelope), signature, &info, NULL) != 0 ||
                 info.kind == OBJECT_CHUNK;
    buffer_free(&envelope);
    return chunk;
}

static bool refers_to_nothing(struct volume *volume, const struct signature *signature,
                              enum object_kind kind)
{
    struct dnode holder = {0};
    struct signature references[PAGE_MAX_ENTRIES];
    int code = kind == OBJECT_DNODE ? dnode_load(volume, signature, &holder, NULL)
                                    : page_load(volume, signature, &holder.map, NULL);
    bool nothing = code == 0 && page_references(holder.map, references) == 0;
    dnode_clear(&holder);
    return nothing;
}

bool frontier_is_stored(struct volume *volume, const struct signature *signature,
                        enum object_kind kind)
{
    return store_has_object(volume->store, volume->id, signature) &&
           (kind == OBJECT_CHUNK || !is_stored_as_chunk(volume, signature) ||
            refers_to_nothing(volume, signature, kind));
}

int frontier_verify(struct frontier *frontier, struct error *err)
{
    struct frontier_item *items = memory_zeroed(FRONTIER_BATCH, sizeof *items);
    size_t count = 0;
    int code = frontier_next(frontier, items, &count, err);
    for (size_t i = 0; code == 0 && i < count; i++) {
        char text[SIGNATURE_TEXT_SIZE];
        if (!frontier_is_stored(frontier->volume, &items[i].signature, items[i].kind)) {
            code = error_set(err, ENODATA, "object %s has not been sent",
                             signature_format(&items[i].signature, text));
        } else if (items[i].kind != OBJECT_CHUNK) {
            code = frontier_expand(frontier, &items[i], err);
        }
    }
    free(items);
    return code;
}
