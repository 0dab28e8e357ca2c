/* A depth-first walk of the objects that some roots keep alive. It reads envelopes, so it
 * works on a locked volume, and it takes memory for one path down. It can pause between any two
 * objects. Used by one thread at a time.
 *
 * A page or DNode is *disguised* if its envelope is a chunk's, which release 0.1.0 can leave behind
 * (fs/format/object_form.h). Only its plain bytes tell what it refers to. */
#pragma once

#include "fs/format/page.h"

struct reach_visitor {
    /* Called for each reference met. `is_chunk` means that the object is known to refer to nothing,
     * and it is not read. Otherwise, return true to go into it. */
    bool (*meet)(void *arg, const struct signature *signature, bool is_chunk);
    /* Optional. Called once all below an object that the walk went into has been met. `cost` is the
     * number of envelopes that this took. */
    void (*leave)(void *arg, const struct signature *signature, uint64_t cost);
    void *arg;
    /* Optional. Told of each disguised object that the walk goes into. */
    void (*disguised)(void *arg, const struct signature *signature);
};

struct reach {
    struct volume *volume;
    struct reach_visitor visitor;
    uint64_t reads; /* envelopes so far */
    struct reach_frame *frames;
    size_t depth;
    struct buffer envelope;
};

/* The volume outlives the walk. */
struct reach reach_new(struct volume *volume, const struct reach_visitor *visitor);
void reach_clear(struct reach *reach);

/* Adds what a map's root refers to: for a whole head, its inode table. Accepts NULL. */
void reach_add(struct reach *reach, const struct page *root);
/* Goes on until it has read `budget` more envelopes, or ended. An object that is missing or damaged
 * is reported to the store's watcher and gives ERROR_DAMAGED; the next call meets it again. A
 * disguised one in a locked volume gives ERROR_LOCKED, and the next call goes on behind it. */
int reach_run(struct reach *reach, uint64_t budget, struct error *err);

static inline bool reach_ended(const struct reach *reach)
{
    return reach->depth == 0;
}
