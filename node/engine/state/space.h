/* What may still be written as the disks fill. Every change takes space, a deletion too, since
 * history keeps what it replaced. So changes stop in tiers, and leave enough for pruning:
 *
 *   free space              what goes on
 *   above the reserve       everything
 *   a little below it       changes that add no data: modes, times, names
 *   down to the floor       deleting and truncating
 *   below the floor         a few deletions between one collection and the next
 *   exhausted               reading, and pruning as far as the log lets it
 *
 * A change is admitted on an estimate of its size. Each segment is checked again when it is packed,
 * so that no commit can take what pruning needs. Only another program can exhaust a disk. */
#pragma once

#include "node/engine/state/engine_state.h"

enum space_use {
    SPACE_FOR_DATA,
    SPACE_FOR_METADATA,
    SPACE_FOR_DELETING,
};

/* Whether a change of this kind may be made while `unstored` bytes wait for their commit. */
bool space_admits(struct engine *engine, enum space_use use, uint64_t unstored);
/* Whether a change that is not admitted should wait for a voter that has just gone down. */
bool space_may_return(struct engine *engine, enum space_use use, uint64_t unstored);
/* Whether a commit may remove unlinked files, which rewrites pages of the inode table. */
bool space_admits_reaping(struct engine *engine);
/* Whether the segment may go to the log; if so it is counted until space_note_applied(). */
bool space_admits_segment(struct engine *engine, struct slice segment);
void space_note_applied(struct engine *engine, size_t size);
/* Whether the log is living on what it has set aside, so that a reader should add nothing to it. */
bool space_is_exhausted(struct engine *engine);

/* Fills `err`, and returns ENOSPC. */
int space_refuse(struct error *err);
