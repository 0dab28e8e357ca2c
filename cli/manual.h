/* Manual pages and bash completion, from the table of commands. */
#pragma once

#include "base/error.h"

/* Writes varve.1, and varve-COMMAND.1 for each command, into an existing directory. */
int manual_write_pages(const char *directory, struct error *err);
void manual_print_completion(void);
