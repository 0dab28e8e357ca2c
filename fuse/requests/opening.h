/* Opening, creating and releasing regular files. */
#pragma once

#include "fuse/cache/state.h"

/* Frees the open files that the kernel never released. */
void opening_free_all(struct mount *mount);
