/* The commands about the store's clock.
 *
 *   clock           -> {"clock"}
 *   history.retime  {"dry_run"} -> {"commits", "clock", "newest" (as it was)} */
#pragma once

#include "node/engine/serving/command.h"

extern const struct engine_command clock_commands[];
