/* Makes one path of the present what it was at an older commit, as a revision. No data is copied,
 * memory is bounded, and nothing outside the path changes but its parents and the link counts of
 * files that it shares with the rest of the tree. */
#pragma once

#include "fs/history/revision.h"

struct restore;

/* `revision` is fresh, and outlives the restore. `path` is looked up in `past`. If `destination` is
 * not empty, the result goes there instead, where nothing may be yet. */
struct restore *restore_new(struct revision *revision, const struct head *past, struct slice path,
                            struct slice destination);
/* Accepts NULL. */
void restore_free(struct restore *restore);

/* One step of the revision, which visits about `budget` names. Once it sets `finished`, so is the
 * revision. After a failure only restore_free() may follow. */
int restore_step(struct restore *restore, size_t budget, bool *finished, struct error *err);
