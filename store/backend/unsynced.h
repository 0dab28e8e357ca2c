/* Copies of the bytes that were appended to packs since the last sync. After a failed sync the
 * kernel may drop those pages, or keep them and never write them, so they are written again from
 * here. One thread at a time uses it. */
#pragma once

#include "store/backend/backend.h"

struct unsynced_write {
    struct position at;
    uint8_t *bytes;
    size_t size;
};

/* All zeros is empty. */
struct unsynced {
    struct unsynced_write *writes; /* in the order in which they were made */
    size_t count;
    size_t bytes;
};

/* Keeps a copy, in place of what it holds of that pack from `at` on. */
void unsynced_add(struct unsynced *unsynced, struct position at, struct slice bytes);
/* Forgets what it holds of that pack from `at` on. */
void unsynced_cut(struct unsynced *unsynced, struct position at);
void unsynced_clear(struct unsynced *unsynced);
