/* Restarting a live volume whose commit has failed; node/engine/flush/flusher.h says when and why.
 */
#pragma once

#include "node/engine/volume/live_volume.h"

/* Closes the failed live volume soon, and opens it again when that is safe. */
void restart_begin(struct live_volume *live, enum live_volume_fault fault, uint64_t culprit,
                   const struct error *why);
/* Opens a volume that could not be opened, after a pause. */
void restart_later(struct engine *engine, const struct volume_settings *settings,
                   const struct error *why);
/* Does what is due. */
void restarts_tick(struct engine *engine, int64_t now);
/* The engine has stopped leading. */
void restarts_cancel(struct engine *engine);

/* Why the volume could not be opened, or NULL. */
const struct error *restart_obstacle(const struct engine *engine, uint32_t volume);
/* Fails for an inode whose last commit could not be packed. */
int restart_admit(const struct engine *engine, uint32_t volume, uint64_t ino, struct error *err);
