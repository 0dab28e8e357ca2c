/* The fake world's queue of events, and the lives of its processes. */
#include <assert.h>
#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "tests/support/fake_internal.h"

#define WALL_AT_START (INT64_C(1700000000) * NANOS_PER_SECOND)

static int compare_events(const struct fake_event *a, const struct fake_event *b)
{
    if (a->due != b->due) {
        return a->due < b->due ? -1 : 1;
    }
    return (a->order > b->order) - (a->order < b->order);
}

RB_PROTOTYPE(fake_events, fake_event, node, compare_events)
RB_GENERATE(fake_events, fake_event, node, compare_events)

static void move_event(struct fake_event *event, struct fake_events *queue)
{
    fake_event_cancel(event);
    event->queue = queue;
    RB_INSERT(fake_events, queue, event);
}

void fake_event_schedule(struct fake_event *event, int64_t delay_nanos)
{
    struct fake_world *world = event->process->world;
    fake_event_cancel(event);
    event->due = world->now + MAX(delay_nanos, 0);
    event->order = world->scheduled++;
    move_event(event, &world->events);
}

void fake_event_cancel(struct fake_event *event)
{
    if (event->queue != NULL) {
        RB_REMOVE(fake_events, event->queue, event);
        event->queue = NULL;
    }
}

int64_t fake_draw_delay(struct fake_world *world, int64_t limit_nanos)
{
    return (int64_t)rng_below(&world->rng, (uint64_t)limit_nanos + 1);
}

struct fake_world *fake_world_new(uint64_t seed)
{
    struct fake_world *world = NEW(struct fake_world);
    world->rng.state = seed;
    world->delays.network_nanos = NANOS_PER_MS;
    world->delays.worker_nanos = NANOS_PER_MS / 2;
    return world;
}

void fake_world_free(struct fake_world *world)
{
    fake_network_free(world);
    while (world->processes != NULL) {
        struct fake_process *process = world->processes;
        world->processes = process->next;
        fake_drive_free(process->drive);
        fake_store_free(process->store);
        free(process->address);
        while (process->routes != NULL) {
            struct fake_route *route = process->routes;
            process->routes = route->next;
            free(route);
        }
        free(process);
    }
    free(world);
}

struct rng *fake_world_rng(struct fake_world *world)
{
    return &world->rng;
}

struct fake_delays *fake_world_delays(struct fake_world *world)
{
    return &world->delays;
}

int64_t fake_world_now(const struct fake_world *world)
{
    return world->now;
}

int64_t fake_world_wall(const struct fake_world *world)
{
    return WALL_AT_START + world->now;
}

static int64_t time_after(const struct fake_world *world, uint64_t ms)
{
    return world->now + (int64_t)ms * NANOS_PER_MS;
}

static bool step_until(struct fake_world *world, int64_t end)
{
    for (;;) {
        struct fake_event *event = RB_MIN(fake_events, &world->events);
        if (event == NULL || event->due > end) {
            world->now = MAX(world->now, end);
            return false;
        }
        if (event->process->paused || event->process->crashed) {
            move_event(event, &event->process->held);
            continue;
        }
        world->now = MAX(world->now, event->due);
        fake_event_cancel(event);
        event->run(event->arg);
        return true;
    }
}

bool fake_world_step(struct fake_world *world, uint64_t limit_ms)
{
    return step_until(world, time_after(world, limit_ms));
}

void fake_world_run(struct fake_world *world, uint64_t ms)
{
    int64_t end = time_after(world, ms);
    while (step_until(world, end)) {
    }
}

struct fake_process *fake_process_new(struct fake_world *world)
{
    struct fake_process *process = NEW(struct fake_process);
    process->runtime.ops = &fake_runtime_ops;
    process->world = world;
    /* Monotonic clocks of different machines have nothing in common. */
    process->clock_offset = NANOS_PER_SECOND + fake_draw_delay(world, 1000 * NANOS_PER_SECOND);
    process->wall_offset = WALL_AT_START;
    process->drive = fake_drive_new(process);
    process->store = fake_store_new(process);
    LL_APPEND(world->processes, process);
    return process;
}

struct runtime *fake_runtime(struct fake_process *process)
{
    return &process->runtime;
}

void fake_process_pause(struct fake_process *process)
{
    process->paused = true;
}

int64_t fake_process_time(const struct fake_process *process)
{
    return process->frozen ? process->frozen_at : process->world->now;
}

void fake_process_freeze(struct fake_process *process)
{
    process->frozen_at = fake_process_time(process);
    process->frozen = true;
    process->paused = true;
    struct fake_event *event = NULL;
    struct fake_event *next = NULL;
    RB_FOREACH_SAFE(event, fake_events, &process->world->events, next) {
        if (event->process == process) {
            move_event(event, &process->held);
        }
    }
}

void fake_process_resume(struct fake_process *process)
{
    int64_t missed = process->world->now - fake_process_time(process);
    process->clock_offset -= missed;
    process->wall_offset -= process->wall_stopped ? 0 : missed;
    process->frozen = false;
    process->paused = false;
    while (!RB_EMPTY(&process->held)) {
        struct fake_event *event = RB_MIN(fake_events, &process->held);
        fake_event_cancel(event);
        event->due += event->is_timer ? missed : 0;
        move_event(event, &process->world->events);
    }
}

void fake_process_jump_wall(struct fake_process *process, int64_t nanos)
{
    process->wall_offset += nanos;
}

void fake_process_stop_wall(struct fake_process *process)
{
    process->wall_offset = runtime_wall(&process->runtime);
    process->wall_stopped = true;
}

void fake_process_correct_wall(struct fake_process *process)
{
    process->wall_offset = fake_world_wall(process->world) - fake_process_time(process);
    process->wall_stopped = false;
}

void fake_process_crash(struct fake_process *process, enum fake_crash kind)
{
    process->crashed = true;
    fake_network_crash(process, kind);
    if (kind == FAKE_POWER_CUT) {
        fake_drive_cut_power(process->drive);
    }
}

bool fake_process_crashed(const struct fake_process *process)
{
    return process->crashed;
}

void fake_process_restart(struct fake_process *process)
{
    assert(process->crashed);
    process->crashed = false;
    fake_process_resume(process);
}
