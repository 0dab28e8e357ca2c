/* What every unit test includes: cmocka, and a seeded source of random numbers. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/error.h"

/* Fails the test with the message in `err` unless `call` returns 0. */
#define assert_ok(call, err)                                                                       \
    do {                                                                                           \
        if ((call) != 0) {                                                                         \
            fail_msg("%s: %s", #call, (err).message);                                              \
        }                                                                                          \
    } while (0)

struct rng {
    uint64_t state;
};

/* Seeds from VARVE_SEED, or else from the clock, and prints the seed. */
struct rng rng_from_environment(void);
uint64_t rng_next(struct rng *rng);
/* A number in [0, bound); `bound` is positive. */
uint64_t rng_below(struct rng *rng, uint64_t bound);
void rng_fill(struct rng *rng, void *bytes, size_t size);
