/* The note in a store's index that marks it as mid-copy, and says how far the copy has come. */
#pragma once

#include "store/update.h"

struct copy_note {
    uint64_t required;
    bool rebuilding; /* the index does not know all the objects in the store's own packs yet */
    struct position rebuilt;
    uint64_t source;         /* a hash of its name */
    struct position fetched; /* in that source's packs */
};

/* Loads the note, which is all zeros if the index has none. */
int copy_note_load(struct index *index, struct copy_note *note, struct error *err);
/* Stores the note, or removes it if that is NULL. */
void copy_note_put(struct update *update, const struct copy_note *note);
/* Forgets a position in another source's packs. */
void copy_note_set_source(struct copy_note *note, const char *name);
