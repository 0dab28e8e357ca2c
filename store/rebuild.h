/* Rebuilding an index from the packs, which name each object that they hold. Objects that had been
 * deleted come back. The writer's lock is held throughout. */
#pragma once

#include "store/update.h"

/* Makes the packs known to an empty index, as if nothing in them lived. */
void rebuild_begin(struct update *update);
/* Indexes the next stretch of sound objects from `*at` on, and moves `*at` or sets `finished`. */
void rebuild_step(struct update *update, struct position *at, bool *finished);
