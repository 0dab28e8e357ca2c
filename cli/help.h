/* Help for a terminal, from the table of commands. */
#pragma once

#include <stdio.h>

#include "cli/command.h"

void help_print_overview(FILE *out);
void help_print_command(FILE *out, const struct command *command);
/* Lists the commands whose first word is `family`. Returns false if there are none. */
bool help_print_family(FILE *out, const char *family);
/* Says what is wrong with a command line whose first word names no command. */
void help_explain_unknown(const char *word, struct error *err);

/* The next line of a command's details or examples that is not empty, or NULL. */
const char *help_next_line(const char *text);
