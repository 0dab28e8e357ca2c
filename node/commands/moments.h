/* The commands that find a commit, and that keep snapshots.
 *
 *   history.moment   {"time", "clock" (the client's)} -> {"commit", "thinned", "clock"}
 *                    {"snapshot"} -> {"commit"}
 *   snapshot.list    -> {"snapshots"}
 *   snapshot.create  {"name", "commit" (0 for now)} -> {"commit"}
 *   snapshot.delete  {"name"}
 *
 * A time that has not come yet commits first. The answer has the store's "clock" if it depends on
 * it.
 *
 * A node that cannot be sure of its answer sends the client to the leader. With {"stale": true} it
 * answers from what it has. */
#pragma once

#include "node/engine/serving/command.h"

extern const struct engine_command moment_commands[];

/* Fails with ERROR_NOT_LEADER if there may be commits up to `time` that this node lacks. */
int moments_require(const struct call *call, int64_t time, struct error *err);
/* The commit made at `time`, or ESTALE. */
int moments_load(struct volume *volume, int64_t time, struct head *head, struct error *err);
