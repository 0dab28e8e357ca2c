/* Finds a directory of the mount in the past. It is the same inode if that existed then, wherever
 * it was; otherwise it is whatever directory had its path. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Gives `step` the directory's attributes at the moment that the upcall's name spells, with the
 * commit as `number`, and the name as `data` if it is a snapshot's. ENOENT if there is no such
 * moment, or there was no such directory. */
void past_locate(struct upcall *upcall, uint64_t directory, upcall_step_fn *step);
/* Gives `step` the snapshots that have the directory, in the form of a whole OP_LIST. An entry
 * has the inode number that stat() will give. */
void past_list(struct upcall *upcall, uint64_t directory, upcall_step_fn *step);
/* Brings the mount's `snapshots` up to date, then runs `step`. */
void past_watch_snapshots(struct upcall *upcall, upcall_step_fn *step);
