/* The commands that replace part of the present in one commit. Both are exclusive jobs.
 *
 *   tree.restore  {"commit", "path", "to" (optional)} -> {"commit", "written", "removed"}
 *   tree.reset    -> the same */
#pragma once

#include "node/engine/serving/command.h"

extern const struct engine_command revision_commands[];
