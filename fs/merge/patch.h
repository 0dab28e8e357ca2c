/* A patch: what one tree (the source) has changed, ready to be merged into another (the target),
 * whose inode numbers are its own. Used by one thread at a time.
 *
 * It has a row for each inode that changed, and for each directory above those. */
#pragma once

#include "fs/merge/frontier.h"
#include "fs/merge/lookup.h"

/* The DNodes are the source's, so their links name other rows. */
struct patch_row {
    uint64_t ino;            /* in the source; from FS_INO_LIMIT on for one that it never had */
    struct signature before; /* none if the inode is new */
    struct signature after;  /* none if it is deleted; `before` if it is unchanged */
    uint64_t target;         /* the same file's number in the target, or 0 if none is known */
};

struct patch {
    struct scratch_table rows;
};

/* The scratch outlives it. */
struct patch patch_new(struct scratch *scratch);
void patch_put(const struct patch *patch, const struct patch_row *row);
void patch_remove(const struct patch *patch, uint64_t ino);
bool patch_get(const struct patch *patch, uint64_t ino, struct patch_row *row);
/* Moves `row` to the next one; start with all zeros. */
bool patch_next(const struct patch *patch, struct patch_row *row);

/* Adds to the frontier all that merging the row into the target's head may need. */
int patch_want(const struct patch_row *row, struct lookup *target, struct frontier *frontier,
               struct error *err);

/* A patch travels as pages. This appends the one that starts past `row`, and advances `row`. False
 * if there is no more. */
bool patch_encode_page(const struct patch *patch, struct patch_row *row, struct buffer *out);
/* Adds the page's rows. */
int patch_decode_page(const struct patch *patch, struct slice page, struct error *err);
