/* A store that lives in memory and fails on demand, for tests and the simulator. */
#pragma once

#include "store/store.h"

struct store *store_new_in_memory(void);
/* Simulates a power cut: the store forgets what was applied since it last synced. */
void store_crash_in_memory(struct store *store);
/* Makes the store's writes and syncs fail with the errno value `code`, until that is set to 0. */
void store_fail_in_memory(struct store *store, int code);
