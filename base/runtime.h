/* Time, chance and threads, behind a table of functions: libuv in production (base/loop.h), and
 * a deterministic fake in the simulator. Code that runs in the simulator takes all three from
 * here and nowhere else.
 *
 * Unless a comment says otherwise, functions are called on the loop's thread, callbacks run
 * there, and no callback runs inside the call that asked for it. */
#pragma once

#include <stdint.h>

#define NANOS_PER_MS INT64_C(1000000)
#define NANOS_PER_SECOND INT64_C(1000000000)

typedef void runtime_fn(void *arg);

struct runtime {
    const struct runtime_ops *ops;
};

/* A one-shot timer. An implementation embeds this as its first member. */
struct timer {
    struct runtime *runtime;
};

/* A worker thread that runs its work in order. Embedded likewise. */
struct worker {
    struct runtime *runtime;
};

struct runtime_ops {
    int64_t (*now)(struct runtime *runtime);
    int64_t (*wall)(struct runtime *runtime);
    uint64_t (*random)(struct runtime *runtime);
    struct timer *(*timer_new)(struct runtime *runtime, runtime_fn *fire, void *arg);
    void (*timer_start)(struct timer *timer, uint64_t delay_ms);
    void (*timer_stop)(struct timer *timer);
    void (*timer_free)(struct timer *timer);
    struct worker *(*worker_new)(struct runtime *runtime, const char *name);
    void (*worker_submit)(struct worker *worker, runtime_fn *work, runtime_fn *done, void *arg);
    void (*worker_post)(struct worker *worker, runtime_fn *fn, void *arg);
    void (*worker_free)(struct worker *worker);
};

/* Nanoseconds on a clock that never goes back and that counts suspension. Always positive. */
static inline int64_t runtime_now(struct runtime *runtime)
{
    return runtime->ops->now(runtime);
}

/* Nanoseconds since 1970; it may jump. */
static inline int64_t runtime_wall(struct runtime *runtime)
{
    return runtime->ops->wall(runtime);
}

/* Good for identifiers and jitter; keys come from OpenSSL. */
static inline uint64_t runtime_random(struct runtime *runtime)
{
    return runtime->ops->random(runtime);
}

static inline struct timer *timer_new(struct runtime *runtime, runtime_fn *fire, void *arg)
{
    return runtime->ops->timer_new(runtime, fire, arg);
}

/* Replaces any earlier start. With a delay of 0 it fires before the loop next waits, which makes
 * it the way to defer work out of a callback. */
static inline void timer_start(struct timer *timer, uint64_t delay_ms)
{
    timer->runtime->ops->timer_start(timer, delay_ms);
}

static inline void timer_stop(struct timer *timer)
{
    timer->runtime->ops->timer_stop(timer);
}

/* The timer never fires afterwards. Allowed inside its own callback. */
static inline void timer_free(struct timer *timer)
{
    timer->runtime->ops->timer_free(timer);
}

static inline struct worker *worker_new(struct runtime *runtime, const char *name)
{
    return runtime->ops->worker_new(runtime, name);
}

/* Runs `work` on the worker's thread after all earlier work, then `done` on the loop. */
static inline void worker_submit(struct worker *worker, runtime_fn *work, runtime_fn *done,
                                 void *arg)
{
    worker->runtime->ops->worker_submit(worker, work, done, arg);
}

/* Called from within `work`: runs `fn` on the loop, in order, before that work's `done`. */
static inline void worker_post(struct worker *worker, runtime_fn *fn, void *arg)
{
    worker->runtime->ops->worker_post(worker, fn, arg);
}

/* Blocks until all submitted work has run, and makes the outstanding callbacks before it returns;
 * they must submit nothing more to this worker. Not allowed inside one of the worker's callbacks.
 */
static inline void worker_free(struct worker *worker)
{
    worker->runtime->ops->worker_free(worker);
}
