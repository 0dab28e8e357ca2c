/* The commands that exist only in the shell. */
#pragma once

#include "cli/command.h"

/* The list ends with NULL. */
extern const struct command *const shell_commands[];
/* Returns the command of this name, or NULL. */
const struct command *shell_find_command(const char *name);
