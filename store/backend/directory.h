/* A store's directory: recognising, making, locking and removing it. See docs/formats.md. */
#pragma once

#include "store/backend/types.h"

#define DIRECTORY_INDEX "index"
#define DIRECTORY_NEW_INDEX "index.new"
#define DIRECTORY_OLD_INDEX "index.damaged"
#define DIRECTORY_PACKS "packs"
#define DIRECTORY_WITNESS "commits"

/* Opens and locks the directory, as store_open() describes. If it sets `unfinished`, the caller
 * makes the store's parts, which may be there already, and calls directory_finish(). */
int directory_open(const char *path, enum store_mode mode, int *fd, bool *unfinished,
                   struct error *err);
int directory_finish(int fd, const char *path, struct error *err);
