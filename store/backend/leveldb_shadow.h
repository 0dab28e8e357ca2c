/* LevelDB writes to a database even to read it. A shadow is a temporary directory that it can
 * write to instead, so that readers can share a store, and read one on a full or read-only disk.
 * See also leveldb_notes.h. */
#pragma once

#include "base/error.h"

/* Makes a shadow of the database at `path`, to which nothing is writing. */
int leveldb_shadow_new(const char *path, char **shadow, struct error *err);
/* Removes the directory and frees its name. Accepts NULL. */
void leveldb_shadow_free(char *shadow);
