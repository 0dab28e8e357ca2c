/* An engine for a local store or a disk, within the client's own process: the environment that has
 * no cluster, and a network whose every address leads to that engine. On the loop's thread. */
#pragma once

#include "node/engine/engine.h"

struct local;

/* The runtime and the store outlive it. Clients get ROLE_ADMIN. A new store has no volume until a
 * client runs the command `volume.create`. */
struct local *local_new(struct runtime *runtime, struct store *store,
                        const struct engine_settings *settings);
/* Close the sessions first: what they have not synced is dropped. */
void local_free(struct local *local);

struct network *local_network(struct local *local);
/* Why the store cannot be written. The error lasts as long as `local`; its code is 0 while all is
 * well. */
const struct error *local_failure(const struct local *local);
