/* The two ways in which `varve mount` starts from an empty tree: it makes a missing local store, or
 * -n empties the volume. Either can be a slip, so both say what they did on standard error. */
#pragma once

#include "cli/opened.h"

/* Opens the call's store for a mount, and makes a missing local one unless the mount is read-only.
 * Refuses to make one if -k, or the name as it was `typed`, shows that another store was meant. */
int fresh_connect(const struct invocation *call, const char *typed, struct varve_options options,
                  struct varve **handle, struct error *err);
/* Empties the volume that is mounted on `directory`, and prints the command that undoes that. */
int fresh_reset(const struct invocation *call, struct varve *handle, const char *directory,
                struct error *err);
