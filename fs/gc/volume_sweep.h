/* The remains of destroyed volumes: their objects and records, deleted a segment at a time. A
 * RECORD_DESTROYED says that a volume has some, and goes last. */
#pragma once

#include "store/store.h"

/* Where the sweep has got to. All zeros is the start. */
struct volume_sweep_cursor {
    uint32_t volume;
    struct signature last_object;
};

/* Fills `segment` with the next deletions, or leaves it empty if there are no remains. Apply the
 * segment before the next call. */
int volume_sweep_step(struct store *store, struct volume_sweep_cursor *cursor,
                      struct buffer *segment, struct error *err);
