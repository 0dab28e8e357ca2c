/* The scrub: a node's background care of its store. It reads the whole store again and again,
 * slowly, and reports damage to the store's watcher; and once deletions have stopped for a moment,
 * it gives their space back to the host. Everything happens on the loop's thread. */
#pragma once

#include "base/runtime.h"
#include "store/store.h"

struct scrub_settings {
    uint64_t bytes_per_second; /* 0 turns the reading off */
    uint64_t interval_ms;      /* between the end of one pass and the start of the next */
};

struct scrub_settings scrub_default_settings(void);

struct scrub;

struct scrub *scrub_new(struct runtime *runtime, struct store *store,
                        const struct scrub_settings *settings);
/* Waits for its worker. */
void scrub_free(struct scrub *scrub);

struct scrub_stats {
    uint64_t passes; /* finished */
    uint64_t bytes;
    uint64_t damaged;
};

struct scrub_stats scrub_stats(const struct scrub *scrub);
