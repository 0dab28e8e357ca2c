/* Turning a tree's changes into a new head, in three steps:
 *
 * 1. commit_freeze() copies the current generation's changes, and starts the next generation.
 * 2. commit_pack() builds chunks, pages, DNodes and the head from that copy. It touches nothing of
 *    the tree, so it runs on a worker while operations go on.
 * 3. Once the segments are applied, commit_settle() makes the new head the tree's.
 *
 * A tree has one commit at a time. If step 2 or the log fails, the tree can only be freed. */
#pragma once

#include "fs/tree/tree.h"

struct commit;

/* `time` is later than the tree's head. `replica` and `next_ino` go into the new head. */
struct commit *commit_freeze(struct tree *tree, int64_t time, uint64_t replica, uint64_t next_ino);
/* Sets the new head's `clock`, before it is packed. */
void commit_set_clock(struct commit *commit, int64_t clock);
/* Accepts NULL. */
void commit_free(struct commit *commit);

/* Packs children before parents, and no head if nothing has changed. On failure `culprit` is the
 * inode that could not be stored, or 0 for the inode table. */
int commit_pack(struct commit *commit, struct packer *packer, uint64_t *culprit, struct error *err);

void commit_settle(struct commit *commit, struct tree *tree);
/* After packing: the new head, or the old one if nothing had changed. */
const struct head *commit_head(const struct commit *commit);
/* Appends an op_notice for each change that `session` did not make itself; or only the notice for
 * "anything", if they would take more than `limit` bytes. */
void commit_put_notices(const struct commit *commit, uint64_t session, size_t limit,
                        struct buffer *out);
