/* Compares a store's objects or records with a source's sorted listing of its own, a batch at a
 * time. */
#pragma once

#include "store/update.h"

/* To begin a comparison, set `space` and leave the rest zero. */
struct comparison {
    enum key_space space;
    struct buffer reached;  /* the last key that has been compared */
    uint64_t listed_digest; /* of the source's entries up to there */
};

void comparison_clear(struct comparison *comparison);
/* Appends the body of the request for the next listing. */
void comparison_ask(const struct comparison *comparison, struct buffer *request);
/* Deletes, through `update`, what the source lacks, and appends to `wanted` the keys of what the
 * store lacks or has otherwise. */
void comparison_take(struct comparison *comparison, struct cursor *listing, struct update *update,
                     struct buffer *wanted, bool *ended);
