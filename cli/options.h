/* The parser of command lines. It keeps no state, unlike getopt. */
#pragma once

#include "cli/command.h"

/* Returns the option at an index, or NULL past the end. The command's own options come first, then
 * the shared ones that it takes, then --help. */
const struct command_option *options_at(const struct command *command, size_t index);

/* How many of the first words are shared options and their values, which may precede a command. */
int options_count_leading(int argc, char **argv);

/* Fills in `call`, whose command and defaults are set. Options may stand anywhere before "--". A
 * word such as "-10m" is an operand. Call options_free() whatever the result. */
int options_parse(struct invocation *call, int argc, char **argv, struct error *err);
void options_free(struct invocation *call);
