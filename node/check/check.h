/* A check of one store: every object against its checksum and, unless its volume is locked, its
 * signature; the index; and that no retained commit lacks an object. It names the paths that damage
 * has hit. It runs in short steps while the store is in use, on one thread at a time. */
#pragma once

#include "base/json.h"
#include "store/store.h"

struct check_settings {
    const char *volume; /* the only one to check, or NULL for all */
    /* Optional: the key of one encrypted volume, which is found by it. */
    const uint8_t *key;
    bool report; /* whether to tell the store's watcher of damage, and so have it repaired */
};

struct check;

/* Copies the settings and what they point to. */
struct check *check_new(struct store *store, const struct check_settings *settings);
/* Accepts NULL. */
void check_free(struct check *check);

/* Goes on for a fraction of a second, and describes it in `page`:
 *
 *   findings       what is new, each with `kind` (enum check_finding), `volume`, `name`, `time`
 *   objects        verified so far; `bytes` likewise
 *   total_objects  in all
 *   damaged        objects, commits and indexes so far, which may be more than were listed
 *   finished       true in the last page */
int check_step(struct check *check, cJSON *page, struct error *err);

enum check_finding {
    FINDING_OBJECT = 1, /* `name` is its signature */
    FINDING_PATH = 2,   /* `time` is the newest commit in which it is damaged */
    FINDING_COMMIT = 3, /* its head, or files in it that cannot be named */
    FINDING_INDEX = 4,  /* `name` is the cause; it ends the check */
};
