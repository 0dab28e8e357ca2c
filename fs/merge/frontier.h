/* Finds the objects that some maps need and others do not already keep alive, at a cost that
 * follows the difference. Used by one thread at a time.
 *
 * That a store has a page does not prove that it has what lies below: a transfer or a sweep may
 * have stopped half-way. Only a map that a head reaches is known to be whole. So the walk goes down
 * the wanted maps and the whole ones together, level by level, and stops wherever they meet. */
#pragma once

#include "fs/format/page.h"
#include "fs/merge/scratch.h"

#define FRONTIER_BATCH 1024

struct frontier_item {
    struct signature signature;
    /* OBJECT_CHUNK for any object that is wanted without what it refers to. */
    enum object_kind kind;
    enum map_kind map_kind; /* these two are a page's */
    unsigned level;
    uint32_t length; /* of a file's chunk */
};

struct frontier {
    struct volume *volume;
    struct scratch_table queue;
    struct scratch_table sides;
    uint64_t queued;
    uint64_t position;
    struct buffer chunks; /* items that are not yet queued */
    uint64_t chunk_count; /* so far */
    bool ended;
};

/* The volume and the scratch outlive it. */
struct frontier frontier_new(struct volume *volume, struct scratch *scratch);
void frontier_clear(struct frontier *frontier);

/* These three come before the walk. A root may be NULL. */
void frontier_want(struct frontier *frontier, const struct page *root);
void frontier_want_alone(struct frontier *frontier, const struct signature *signature);
/* The map is whole where the wanted ones are to be, and the volume can read it. */
void frontier_have(struct frontier *frontier, const struct page *root);

/* Gives up to FRONTIER_BATCH wanted objects of one kind, and perhaps none before it has ended.
 * Chunks come last. Before the next call, expand each other one unless it is known to be whole. */
int frontier_next(struct frontier *frontier, struct frontier_item *items, size_t *count,
                  struct error *err);
/* Reads the object from the volume, and wants what it refers to. */
int frontier_expand(struct frontier *frontier, const struct frontier_item *item, struct error *err);

/* Takes one batch, and fails with ENODATA unless the volume's store has it. */
int frontier_verify(struct frontier *frontier, struct error *err);
/* Whether the store has the object in a form that keeps alive what it refers to. */
bool frontier_is_stored(struct volume *volume, const struct signature *signature,
                        enum object_kind kind);
