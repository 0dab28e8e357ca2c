/* Positions in a directory. The position after a name is a hash of that name, so it means the same
 * to every descriptor and every mount, whatever is added or removed meanwhile.
 *
 * The leader lists from a name, not from its hash. So the mount remembers the names that it has
 * listed, within a bound, and those of open directories for longest. */
#pragma once

#include "fuse/cache/state.h"

enum position {
    POSITION_BEFORE_DOT = 0,
    POSITION_BEFORE_DOT_DOT = 1,
    POSITION_BEFORE_ENTRIES = 2,
};

uint64_t position_after(struct slice name);
/* Whether position_after() could have given it. */
bool position_is_after_name(uint64_t position);

/* What is remembered of the directory with the node id `id`. Pair it with positions_release(). */
struct positions *positions_acquire(struct mount *mount, uint64_t id);
void positions_release(struct mount *mount, struct positions *positions);
/* None may be acquired. */
void positions_free_all(struct mount *mount);

/* Remembers the name, and returns the position after it. */
uint64_t positions_note(struct mount *mount, struct positions *positions, struct slice name);
/* The name that the position follows, valid until the next call here; or NULL. */
const char *positions_find(const struct positions *positions, uint64_t position);
