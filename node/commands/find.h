/* The search for names.
 *
 * tree.find  {"ino", "pattern", "ignore_case", "regex", "no_recurse"}, data: where to resume
 *            -> {"tried": a count of names}, data: records
 *
 * A record is a varint, the type bits of a mode, and a slice, the path from the directory `ino`.
 * If there is more, the last record has type 0 and is where to resume. */
#pragma once

#include "node/engine/serving/command.h"

extern const struct engine_command find_commands[];
