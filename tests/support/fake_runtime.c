/* base/runtime.h in the fake world. A worker's work and its callbacks are events with delays. */
#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "tests/support/fake_internal.h"

struct fake_timer {
    struct timer timer;
    struct fake_event event;
};

struct call {
    runtime_fn *work; /* on the worker */
    runtime_fn *done; /* on the loop */
    void *arg;
    struct call *prev, *next;
};

struct fake_worker {
    struct worker worker;
    struct call *waiting;
    struct call *finished;
    struct fake_event work_event;
    struct fake_event done_event;
};

static struct fake_process *process_of(struct runtime *runtime)
{
    return CONTAINER_OF(runtime, struct fake_process, runtime);
}

static int64_t fake_now(struct runtime *runtime)
{
    const struct fake_process *process = process_of(runtime);
    return fake_process_time(process) + process->clock_offset;
}

static int64_t fake_wall(struct runtime *runtime)
{
    const struct fake_process *process = process_of(runtime);
    return (process->wall_stopped ? 0 : fake_process_time(process)) + process->wall_offset;
}

static uint64_t fake_random(struct runtime *runtime)
{
    return rng_next(&process_of(runtime)->world->rng);
}

static struct fake_event *event_of(struct timer *timer)
{
    return &CONTAINER_OF(timer, struct fake_timer, timer)->event;
}

static struct timer *fake_timer_new(struct runtime *runtime, runtime_fn *fire, void *arg)
{
    struct fake_timer *fake = NEW(struct fake_timer);
    fake->timer.runtime = runtime;
    fake->event = (struct fake_event){
        .process = process_of(runtime), .is_timer = true, .run = fire, .arg = arg};
    return &fake->timer;
}

static void fake_timer_start(struct timer *timer, uint64_t delay_ms)
{
    fake_event_schedule(event_of(timer), (int64_t)delay_ms * NANOS_PER_MS);
}

static void fake_timer_stop(struct timer *timer)
{
    fake_event_cancel(event_of(timer));
}

static void fake_timer_free(struct timer *timer)
{
    fake_event_cancel(event_of(timer));
    free(timer);
}

static void schedule_soon(struct fake_event *event, const struct call *calls)
{
    struct fake_world *world = event->process->world;
    if (calls != NULL && event->queue == NULL) {
        fake_event_schedule(event, fake_draw_delay(world, world->delays.worker_nanos));
    }
}

static void run_work(void *arg)
{
    struct fake_worker *fake = arg;
    struct call *call = fake->waiting;
    DL_DELETE(fake->waiting, call);
    if (call->work != NULL) {
        call->work(call->arg);
    }
    DL_APPEND(fake->finished, call);
    schedule_soon(&fake->done_event, fake->finished);
    schedule_soon(&fake->work_event, fake->waiting);
}

static void run_done(void *arg)
{
    struct fake_worker *fake = arg;
    struct call *call = fake->finished;
    DL_DELETE(fake->finished, call);
    schedule_soon(&fake->done_event, fake->finished);
    if (call->done != NULL) {
        call->done(call->arg);
    }
    free(call);
}

static struct worker *fake_worker_new(struct runtime *runtime, const char *name)
{
    (void)name;
    struct fake_worker *fake = NEW(struct fake_worker);
    struct fake_process *process = process_of(runtime);
    fake->worker.runtime = runtime;
    fake->work_event = (struct fake_event){.process = process, .run = run_work, .arg = fake};
    fake->done_event = (struct fake_event){.process = process, .run = run_done, .arg = fake};
    return &fake->worker;
}

static void fake_worker_submit(struct worker *worker, runtime_fn *work, runtime_fn *done, void *arg)
{
    struct fake_worker *fake = CONTAINER_OF(worker, struct fake_worker, worker);
    struct call *call = NEW(struct call);
    *call = (struct call){.work = work, .done = done, .arg = arg};
    DL_APPEND(fake->waiting, call);
    schedule_soon(&fake->work_event, fake->waiting);
}

static void fake_worker_post(struct worker *worker, runtime_fn *fn, void *arg)
{
    struct fake_worker *fake = CONTAINER_OF(worker, struct fake_worker, worker);
    struct call *call = NEW(struct call);
    *call = (struct call){.done = fn, .arg = arg};
    DL_APPEND(fake->finished, call);
}

static void fake_worker_free(struct worker *worker)
{
    struct fake_worker *fake = CONTAINER_OF(worker, struct fake_worker, worker);
    while (fake->waiting != NULL) {
        run_work(fake);
    }
    while (fake->finished != NULL) {
        run_done(fake);
    }
    fake_event_cancel(&fake->work_event);
    fake_event_cancel(&fake->done_event);
    free(fake);
}

const struct runtime_ops fake_runtime_ops = {
    .now = fake_now,
    .wall = fake_wall,
    .random = fake_random,
    .timer_new = fake_timer_new,
    .timer_start = fake_timer_start,
    .timer_stop = fake_timer_stop,
    .timer_free = fake_timer_free,
    .worker_new = fake_worker_new,
    .worker_submit = fake_worker_submit,
    .worker_post = fake_worker_post,
    .worker_free = fake_worker_free,
};
