/* Pruning at the leader: on command, and by the volume's retention policy.
 *
 *   history.prune      {"before"} or {"keep"} -> {"removed", "kept", "held"}; a collection follows
 *   history.estimate   the same, and "objects" and "freed"; changes nothing
 *   history.collection -> {"busy", "examined", "total", "objects", "freed"}, or why it failed
 *   retention.get      -> {"keep"}, if there is a policy
 *   retention.set      {"keep"}, or nothing to keep everything
 *
 * Everything happens on the loop's thread. */
#pragma once

#include "node/engine/serving/command.h"

extern const struct engine_command prune_commands[];

/* When a live volume next applies its policy. */
struct pruner {
    int64_t due_at; /* 0 if it has no policy, or is applying it */
    bool running;
};

void pruner_init(struct live_volume *live);
void pruner_tick(struct live_volume *live, int64_t now);
