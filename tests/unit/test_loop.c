/* The production runtime against the promises of base/runtime.h. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "base/loop.h"
#include "base/memory.h"
#include "tests/support/unit.h"

#define POSTS 10000

struct world {
    struct loop *loop;
    struct runtime *runtime;
    struct timer *timer, *other;
    struct worker *worker;
    char trace[16];
    int count;
    int64_t started;
};

static int set_up(void **state)
{
    struct world *world = NEW(struct world);
    assert_int_equal(loop_new(&world->loop, NULL), 0);
    world->runtime = loop_runtime(world->loop);
    *state = world;
    return 0;
}

static int tear_down(void **state)
{
    loop_free(((struct world *)*state)->loop);
    free(*state);
    return 0;
}

static void mark(struct world *world, char letter)
{
    world->trace[strlen(world->trace)] = letter;
}

static void stop(void *arg)
{
    loop_stop(((struct world *)arg)->loop);
}

static void check_elapsed(void *arg)
{
    struct world *world = arg;
    int64_t now = runtime_now(world->runtime);
    assert_true(now - world->started >= 2 * NANOS_PER_MS);
    world->started = now;
    timer_start(world->timer, 2);
    if (++world->count == 20) {
        stop(world);
    }
}

static void test_timers_are_never_early(void **state)
{
    struct world *world = *state;
    world->timer = timer_new(world->runtime, check_elapsed, world);
    timer_start(world->timer, 0);
    world->started = runtime_now(world->runtime);
    timer_start(world->timer, 2);
    loop_run(world->loop);
    timer_free(world->timer);
}

static void free_both(void *arg)
{
    struct world *world = arg;
    world->count++;
    timer_free(world->timer);
    timer_free(world->other);
    stop(world);
}

/* A timer that is freed does not fire, even if it was due in the same turn. */
static void test_freed_timer_stays_silent(void **state)
{
    struct world *world = *state;
    world->timer = timer_new(world->runtime, free_both, world);
    world->other = timer_new(world->runtime, free_both, world);
    timer_start(world->timer, 0);
    timer_start(world->other, 0);
    loop_run(world->loop);
    assert_int_equal(world->count, 1);
}

static void spin(void *arg)
{
    struct world *world = arg;
    timer_start(world->timer, 0);
    if (++world->count == 100) {
        loop_post(world->loop, stop, world);
    }
}

/* Nothing else wakes this loop, so the timer runs only if it keeps the loop from waiting; and the
 * post, which comes through a descriptor, is seen within a turn. */
static void test_zero_delay_neither_waits_nor_starves(void **state)
{
    struct world *world = *state;
    world->timer = timer_new(world->runtime, spin, world);
    timer_start(world->timer, 0);
    loop_run(world->loop);
    assert_in_range(world->count, 100, 103);
    timer_free(world->timer);
}

static void mark_posted(void *arg)
{
    mark(arg, 'p');
}

static void mark_done(void *arg)
{
    mark(arg, 'd');
}

static void work_and_post(void *arg)
{
    struct world *world = arg;
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    world->count += sigismember(&blocked, SIGTERM);
    worker_post(world->worker, mark_posted, world);
}

/* A worker keeps order, takes no signals, and makes its callbacks even if it is freed first. */
static void test_workers(void **state)
{
    struct world *world = *state;
    world->worker = worker_new(world->runtime, "a name that is too long for a thread");
    worker_submit(world->worker, work_and_post, mark_done, world);
    worker_submit(world->worker, work_and_post, stop, world);
    loop_run(world->loop);
    assert_string_equal(world->trace, "pdp");
    worker_submit(world->worker, work_and_post, mark_done, world);
    worker_free(world->worker);
    assert_string_equal(world->trace, "pdppd");
    assert_int_equal(world->count, 3);
}

static void count_post(void *arg)
{
    struct world *world = arg;
    if (++world->count == 2 * POSTS) {
        stop(world);
    }
}

static void *post_many(void *arg)
{
    for (int i = 0; i < POSTS; i++) {
        loop_post(((struct world *)arg)->loop, count_post, arg);
    }
    return NULL;
}

static void test_no_post_is_lost(void **state)
{
    struct world *world = *state;
    pthread_t threads[2];
    loop_start_thread(&threads[0], "first", post_many, world);
    loop_start_thread(&threads[1], "second", post_many, world);
    loop_run(world->loop);
    pthread_join(threads[0], NULL);
    pthread_join(threads[1], NULL);
    assert_int_equal(world->count, 2 * POSTS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(test_timers_are_never_early, set_up, tear_down),
        cmocka_unit_test_setup_teardown(test_freed_timer_stays_silent, set_up, tear_down),
        cmocka_unit_test_setup_teardown(test_zero_delay_neither_waits_nor_starves, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(test_workers, set_up, tear_down),
        cmocka_unit_test_setup_teardown(test_no_post_is_lost, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
