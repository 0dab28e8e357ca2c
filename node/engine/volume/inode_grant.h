/* The inode grant: a record of how far a leader may hand out inode numbers. A new leader skips what
 * is left of its predecessor's grant, since a change that is yet to be replayed may have any of
 * those numbers. */
#pragma once

#include "node/engine/volume/live_volume.h"
#include "store/packer.h"

/* Sets `next_ino` and `granted` of a live volume that has loaded its head. */
int inode_grant_load(struct live_volume *live, struct error *err);
/* Packs a new grant if half of the last is used. Returns what `granted` is once that is durable. */
uint64_t inode_grant_renew(const struct live_volume *live, struct packer *packer);
