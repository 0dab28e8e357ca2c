/* A live volume's commits. One freezes the tree's changes and the sessions' records, has them
 * packed and logged as a flush, and then tells the clients how far their changes are durable. */
#pragma once

#include "node/engine/volume/live_volume.h"

/* The flusher's `start_commit`. */
void commits_start(struct flusher *flusher);

/* Whether the next commit can take another change. If not, it is started as soon as it can be. */
bool commits_have_room(struct live_volume *live);
