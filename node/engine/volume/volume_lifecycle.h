/* Opening and closing a live volume, and the work that the passing of time brings it.
 *
 * A live volume begins with a grace period, in which the sessions of the last leader replay their
 * changes and claim their locks, and no new work is admitted. */
#pragma once

#include "node/engine/volume/live_volume.h"

/* Adds it to the engine. With `clients_may_return` false the sessions in the store are known to be
 * gone. */
int volume_lifecycle_open(struct engine *engine, const struct volume_settings *settings,
                          bool clients_may_return, struct error *err);
/* Sends its clients away with `why`, and drops whatever is uncommitted. Not allowed inside a
 * callback of its flusher. */
void volume_lifecycle_close(struct live_volume *live, const struct error *why);

/* Called a few times a second while the leader has its lease. */
void volume_lifecycle_tick(struct live_volume *live, int64_t now);
/* Called in its place when the leader could not serve for the last `nanos`: moves all deadlines. */
void volume_lifecycle_discount_pause(struct live_volume *live, int64_t nanos, int64_t now);
/* Ends the grace period if nobody is awaited any more. */
void volume_lifecycle_review_grace(struct live_volume *live);
