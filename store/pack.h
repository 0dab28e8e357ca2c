/* Reading a store's packs from end to end. */
#pragma once

#include "store/internal.h"

struct pack {
    uint32_t number;
    struct usage usage;
};

/* Finds the first pack whose number is at least `first`. ENOENT if there is none, and then `err` is
 * not filled. */
int pack_find(struct index *index, uint32_t first, struct pack *pack, struct error *err);

/* `object` is valid during the call. Return non-zero to end the walk with that code. */
typedef int pack_visit_fn(void *arg, const struct change *object, struct position at,
                          struct error *err);

/* Visits the sound objects, live or not, in about a MiB of the pack from `at->offset` on, stepping
 * over damage. Then moves `at` past them, or to the start of the next pack. */
int pack_advance(struct store *store, const struct pack *pack, struct position *at,
                 struct buffer *window, pack_visit_fn *visit, void *arg, struct error *err);

/* Sets `live` to whether the index places the object at `at`. */
int pack_holds_live(struct index *index, const struct change *object, struct position at,
                    bool *live, struct error *err);
