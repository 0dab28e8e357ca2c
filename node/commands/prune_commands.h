/* The commands that prune, and that set the retention policy.
 *
 *   history.prune      {"before"} or {"keep"} -> {"removed", "kept", "held"}; a collection follows
 *   history.estimate   the same, and "objects" and "freed"; changes nothing
 *   history.collection -> {"busy", "examined", "total", "objects", "freed"}, or why it failed
 *   retention.get      -> {"keep"}, if there is a policy
 *   retention.set      {"keep"}, or nothing to keep everything */
#pragma once

#include "node/engine/serving/command.h"

extern const struct engine_command prune_commands[];
