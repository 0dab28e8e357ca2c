/* A node's HTTP endpoint for monitoring: /metrics for Prometheus, and /health. It asks for no key
 * and tells nothing about volumes or files. It answers from the node's loop, so an answer also
 * shows that the loop is turning. */
#pragma once

#include "base/loop.h"
#include "net/address.h"
#include "node/check/scrub.h"
#include "node/replica/replica.h"

struct metrics_sample {
    struct replica_stats replica;
    struct engine_stats engine;
    struct scrub_stats scrub;
    struct store_space space;
    uint64_t refused_connections;
};

typedef void metrics_sample_fn(void *arg, struct metrics_sample *sample);

struct metrics;

int metrics_new(struct loop *loop, const char *address, metrics_sample_fn *sample, void *arg,
                struct metrics **metrics, struct error *err);
void metrics_free(struct metrics *metrics);

struct address_text metrics_address(const struct metrics *metrics);
