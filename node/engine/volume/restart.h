/* Restarting a live volume after a flush has failed.
 *
 * If packing fails, nothing has taken effect. A job's step is then simply reported. But a commit's
 * changes cannot be stored, so the live volume restarts from the store, its clients replay, and
 * changes to the inode at fault are refused for a while; after a commit that found no room, replays
 * must find room like new changes. If the log fails, the outcome is unknown,
 * and the live volume closes until the environment can tell. */
#pragma once

#include "node/engine/volume/live_volume.h"

enum flush_fault {
    FLUSH_FAULT_PACKING, /* nothing took effect */
    FLUSH_FAULT_LOG,     /* the outcome is unknown */
};

/* Opens a volume's present, as volume_lifecycle_open() does. */
typedef int restart_open_fn(struct engine *engine, const struct volume_settings *settings,
                            bool clients_may_return, struct error *err);

/* Retires the live volume, and has it opened again when that is safe. `culprit` is the inode that
 * could not be packed, or 0 for all. */
void restart_begin(struct live_volume *live, enum flush_fault fault, uint64_t culprit,
                   const struct error *why);
/* Opens a volume that could not be opened, after a pause. */
void restart_later(struct engine *engine, const struct volume_settings *settings,
                   const struct error *why);
/* Does what is due. */
void restarts_tick(struct engine *engine, int64_t now, restart_open_fn *open);
/* The engine has stopped leading. */
void restarts_cancel(struct engine *engine);

/* Why the volume could not be opened, or NULL. */
const struct error *restart_obstacle(const struct engine *engine, uint32_t volume);
/* Whether a recent commit of the volume was too large for the disks. */
bool restart_lacked_room(const struct engine *engine, uint32_t volume);
/* Fails for an inode whose last commit could not be packed. */
int restart_admit(const struct engine *engine, uint32_t volume, uint64_t ino, struct error *err);
