/* Reading directories. */
#pragma once

#include "fuse/cache/state.h"

/* Frees the listings that the kernel never released. */
void listing_free_all(struct mount *mount);
