/* libvarve in the fake world, so that the real code of link and sync runs in the simulator.
 *
 * A handle has no thread here. What is posted to its loop runs at once, and a call that would block
 * steps the simulator until it can return. varve_open() gives a handle on the cluster, whatever its
 * URL says. There is one such client at a time. */
#pragma once

#include "client/handle.h"
#include "tests/sim/sim.h"

/* From now on handles live in `client`'s process. The client has no session of its own. */
void library_attach(struct sim *sim, struct fake_client *client);
/* Makes a volume in that process's store, and opens it. varve_close() closes it. */
struct varve *library_create_disk(void);
