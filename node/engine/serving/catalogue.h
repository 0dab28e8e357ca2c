/* The catalogue of a store's volumes, as its leader keeps it: opens each volume's present, creates
 * and destroys volumes, and sweeps away what a destroyed one leaves. */
#pragma once

#include "node/engine/serving/command.h"

/* volume.create, volume.destroy and volume.list. */
extern const struct engine_command catalogue_commands[];

/* The engine has begun to lead. */
void catalogue_open(struct engine *engine);
void catalogue_close(struct engine *engine);
/* Whether the volumes are open, and a new cluster has its first. */
bool catalogue_is_ready(const struct engine *engine);
/* Goes on with its work; the engine has its lease. */
void catalogue_tick(struct engine *engine);
