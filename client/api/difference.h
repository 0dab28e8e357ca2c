/* A difference between two trees, as a user of the library hears of it. */
#pragma once

#include "client/varve.h"
#include "fs/history/tree_diff.h"

/* Returns what `visit` does. */
bool difference_tell(const struct difference *difference, varve_difference_fn *visit, void *arg);
