/* Changes whose answers matter only if they fail, sent without waiting for each. It holds a bounded
 * number of operations and bytes, and one thread uses it at a time.
 *
 * The first failure stays, as "PATH: CAUSE": nothing more is sent, and later calls return it. */
#pragma once

#include "client/handle.h"

#define PIPELINE_DEPTH 512

/* Set `handle`, and leave the rest zero. */
struct pipeline {
    struct varve *handle;
    uint64_t sent;
    uint64_t answered;
    size_t bytes;
    struct error failure;
    uint64_t succeeded; /* operations before that failure */
    struct flight {
        struct ticket *ticket;
        char *path;
        size_t bytes;
    } flights[PIPELINE_DEPTH];
};

/* Blocks only while the pipeline is full. */
int pipeline_send(struct pipeline *pipeline, const char *path, const struct op *op,
                  struct error *err);
/* Waits for the first `count` operations, and fails if one of them did. `sent` counts them all. */
int pipeline_await(struct pipeline *pipeline, uint64_t count, struct error *err);
/* Waits for all, after which nothing is left to free. Returns `code`, the outcome of the caller's
 * work so far, if that is a failure. */
int pipeline_drain(struct pipeline *pipeline, int code, struct error *err);
