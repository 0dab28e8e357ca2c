/* An update: changes to a store that readers see all at once, or never. The writer's lock is held
 * from update_begin() to update_finish(), and the bytes given to it stay valid for as long. After
 * the first failure the other calls do nothing, and update_finish() reports it. */
#pragma once

#include "store/internal.h"

struct update {
    struct store *store;
    struct store_state state;   /* the caller may change `applied` */
    uint64_t log_index;         /* where in the log the new objects come from */
    bool moving;                /* the objects are the store's own, on their way to a new pack */
    struct sorted_map changes;  /* to the index; the caller may add its own */
    struct sorted_map censuses; /* the differences to add to each */
    struct slice unwritten;     /* neighbouring objects go to their pack in one write */
    size_t appended;
    uint64_t reserve;
    struct buffer key;
    struct buffer value;
    int code;
    struct error *err;
};

void update_begin(struct update *update, struct store *store, struct error *err);
/* The same, with a reserve as for store_set_reserve() in place of the default. */
void update_begin_reserving(struct update *update, struct store *store, uint64_t reserve,
                            struct error *err);
/* Makes every change of a segment, unless the host is too full for its objects. */
void update_apply(struct update *update, struct slice segment);
/* Putting an object that is present replaces it. */
void update_change(struct update *update, const struct change *change);
/* Indexes an object that already lies at `at`. */
void update_adopt(struct update *update, const struct change *change, struct position at);
/* Accounts for a pack that ends at `end` and that the index does not know, as all waste. */
void update_adopt_pack(struct update *update, struct position end);
/* Later objects go to a new pack. */
void update_close_pack(struct update *update);
int update_finish(struct update *update);
