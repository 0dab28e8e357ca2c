/* The commands of a sync. Both ends have them all; node/sync/wire.h describes them. */
#pragma once

#include "node/engine/serving/command.h"

extern const struct engine_command sync_object_commands[];
extern const struct engine_command sync_merge_commands[];
