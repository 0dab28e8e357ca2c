/* A difference between two trees, as commands show it. */
#pragma once

#include "base/json.h"
#include "client/varve.h"

cJSON *difference_to_json(const struct varve_difference *difference);
/* Prints the difference as one line on standard output. */
void difference_print(const struct varve_difference *difference);
