/* Timers that are due wait in one list, which is run before the loop polls and again after. A
 * timer started during a run waits for the next, so none can keep the loop from its sockets.
 *
 * Other threads reach the loop through one queue of calls and an eventfd. (libuv's own uv_async
 * makes the loop spin while the waker is descheduled, which is what happens on a busy machine.) */
#include "base/loop.h"

#include <assert.h>
#include <openssl/rand.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"

struct call {
    runtime_fn *work; /* on a worker */
    runtime_fn *done; /* on the loop */
    void *arg;
    struct loop_worker *worker; /* NULL for loop_post() */
    struct call *prev, *next;
};

struct loop_timer {
    struct timer timer;
    uv_timer_t handle;
    runtime_fn *fire;
    void *arg;
    int64_t deadline;
    bool due;
    uint64_t round; /* in which it became due */
    struct loop_timer *prev, *next;
};

struct loop_worker {
    struct worker worker;
    pthread_t thread;
    pthread_mutex_t mutex; /* guards the next two */
    struct call *waiting;
    bool ending;
    pthread_cond_t changed;
};

struct loop {
    struct runtime runtime;
    uv_loop_t uv;
    uv_idle_t before_poll; /* active, which keeps the poll from waiting, while timers are due */
    uv_check_t after_poll;
    struct loop_timer *due;
    uint64_t round;
    size_t timers, workers;

    int wake_fd;
    uv_poll_t wake;
    atomic_int wakers;     /* threads that may still write to wake_fd */
    pthread_mutex_t mutex; /* guards `posted` */
    struct call *posted;
    struct call *delivering;
};

static struct loop *loop_of(struct runtime *runtime)
{
    return CONTAINER_OF(runtime, struct loop, runtime);
}

static int64_t read_clock(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * NANOS_PER_SECOND + time.tv_nsec;
}

static int64_t loop_now(struct runtime *runtime)
{
    (void)runtime;
    return read_clock(CLOCK_BOOTTIME);
}

static int64_t loop_wall(struct runtime *runtime)
{
    (void)runtime;
    return read_clock(CLOCK_REALTIME);
}

static uint64_t loop_random(struct runtime *runtime)
{
    (void)runtime;
    uint64_t value;
    if (RAND_bytes((uint8_t *)&value, sizeof value) != 1) {
        log_error("the system gives no random numbers");
        abort();
    }
    return value;
}

static void run_due_timers(struct loop *loop)
{
    uint64_t round = loop->round++;
    while (loop->due != NULL && loop->due->round <= round) {
        struct loop_timer *timer = loop->due;
        DL_DELETE(loop->due, timer);
        timer->due = false;
        timer->fire(timer->arg);
    }
    if (loop->due == NULL) {
        uv_idle_stop(&loop->before_poll);
    }
}

static void on_before_poll(uv_idle_t *handle)
{
    run_due_timers(handle->data);
}

static void on_after_poll(uv_check_t *handle)
{
    run_due_timers(handle->data);
}

static void make_due(struct loop_timer *timer)
{
    struct loop *loop = loop_of(timer->timer.runtime);
    timer->due = true;
    timer->round = loop->round;
    DL_APPEND(loop->due, timer);
    uv_idle_start(&loop->before_poll, on_before_poll);
}

/* libuv counts whole milliseconds from the start of the turn, so it can be early. */
static void on_expired(uv_timer_t *handle)
{
    struct loop_timer *timer = handle->data;
    int64_t left = timer->deadline - read_clock(CLOCK_BOOTTIME);
    if (left > 0) {
        uv_timer_start(handle, on_expired, (uint64_t)(left / NANOS_PER_MS) + 1, 0);
    } else {
        make_due(timer);
    }
}

static struct timer *loop_timer_new(struct runtime *runtime, runtime_fn *fire, void *arg)
{
    struct loop *loop = loop_of(runtime);
    struct loop_timer *timer = NEW(struct loop_timer);
    timer->timer.runtime = runtime;
    timer->fire = fire;
    timer->arg = arg;
    uv_timer_init(&loop->uv, &timer->handle);
    timer->handle.data = timer;
    loop->timers++;
    return &timer->timer;
}

static void loop_timer_stop(struct timer *base)
{
    struct loop_timer *timer = (struct loop_timer *)base;
    uv_timer_stop(&timer->handle);
    if (timer->due) {
        DL_DELETE(loop_of(base->runtime)->due, timer);
        timer->due = false;
    }
}

static void loop_timer_start(struct timer *base, uint64_t delay_ms)
{
    struct loop_timer *timer = (struct loop_timer *)base;
    if (delay_ms == 0 && timer->due) {
        return;
    }
    loop_timer_stop(base);
    if (delay_ms == 0) {
        make_due(timer);
        return;
    }
    delay_ms = MIN(delay_ms, (uint64_t)(INT64_MAX / 2 / NANOS_PER_MS));
    timer->deadline = read_clock(CLOCK_BOOTTIME) + (int64_t)delay_ms * NANOS_PER_MS;
    uv_timer_start(&timer->handle, on_expired, delay_ms, 0);
}

static void on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

void loop_close_handle(void *handle, void *memory)
{
    uv_handle_set_data(handle, memory);
    uv_close(handle, on_closed);
}

static void loop_timer_free(struct timer *base)
{
    loop_timer_stop(base);
    loop_of(base->runtime)->timers--;
    loop_close_handle(&((struct loop_timer *)base)->handle, base);
}

static struct call *call_new(struct loop_worker *worker, runtime_fn *work, runtime_fn *done,
                             void *arg)
{
    struct call *call = memory_alloc(sizeof *call);
    *call = (struct call){.work = work, .done = done, .arg = arg, .worker = worker};
    return call;
}

static void post_call(struct loop *loop, struct call *call)
{
    atomic_fetch_add(&loop->wakers, 1);
    pthread_mutex_lock(&loop->mutex);
    bool first = loop->posted == NULL;
    DL_APPEND(loop->posted, call);
    pthread_mutex_unlock(&loop->mutex);
    if (first) {
        eventfd_write(loop->wake_fd, 1);
    }
    atomic_fetch_sub(&loop->wakers, 1);
}

static void deliver_all(struct call **calls)
{
    while (*calls != NULL) {
        struct call *first = *calls;
        struct call call = *first;
        DL_DELETE(*calls, first);
        free(first);
        if (call.done != NULL) {
            call.done(call.arg);
        }
    }
}

static void on_wake(uv_poll_t *handle, int status, int events)
{
    (void)status;
    (void)events;
    struct loop *loop = handle->data;
    eventfd_t count;
    eventfd_read(loop->wake_fd, &count);
    pthread_mutex_lock(&loop->mutex);
    loop->delivering = loop->posted;
    loop->posted = NULL;
    pthread_mutex_unlock(&loop->mutex);
    deliver_all(&loop->delivering);
}

/* Waits for the worker's next piece of work. Returns NULL once it is ending and has none left. */
static struct call *take_work(struct loop_worker *worker)
{
    pthread_mutex_lock(&worker->mutex);
    while (worker->waiting == NULL && !worker->ending) {
        pthread_cond_wait(&worker->changed, &worker->mutex);
    }
    struct call *call = worker->waiting;
    if (call != NULL) {
        DL_DELETE(worker->waiting, call);
    }
    pthread_mutex_unlock(&worker->mutex);
    return call;
}

static void *worker_main(void *arg)
{
    struct loop_worker *worker = arg;
    for (struct call *call = take_work(worker); call != NULL; call = take_work(worker)) {
        call->work(call->arg);
        post_call(loop_of(worker->worker.runtime), call);
    }
    return NULL;
}

static struct worker *loop_worker_new(struct runtime *runtime, const char *name)
{
    struct loop_worker *worker = NEW(struct loop_worker);
    worker->worker.runtime = runtime;
    pthread_mutex_init(&worker->mutex, NULL);
    pthread_cond_init(&worker->changed, NULL);
    loop_start_thread(&worker->thread, name, worker_main, worker);
    loop_of(runtime)->workers++;
    return &worker->worker;
}

static void loop_worker_submit(struct worker *base, runtime_fn *work, runtime_fn *done, void *arg)
{
    struct loop_worker *worker = (struct loop_worker *)base;
    struct call *call = call_new(worker, work, done, arg);
    pthread_mutex_lock(&worker->mutex);
    assert(!worker->ending);
    DL_APPEND(worker->waiting, call);
    pthread_mutex_unlock(&worker->mutex);
    pthread_cond_signal(&worker->changed);
}

static void loop_worker_post(struct worker *base, runtime_fn *fn, void *arg)
{
    post_call(loop_of(base->runtime), call_new((struct loop_worker *)base, NULL, fn, arg));
}

static void move_calls_of(const struct loop_worker *worker, struct call **from, struct call **to)
{
    struct call *call, *next;
    DL_FOREACH_SAFE(*from, call, next) {
        if (call->worker == worker) {
            DL_DELETE(*from, call);
            DL_APPEND(*to, call);
        }
    }
}

static void loop_worker_free(struct worker *base)
{
    struct loop_worker *worker = (struct loop_worker *)base;
    struct loop *loop = loop_of(base->runtime);
    pthread_mutex_lock(&worker->mutex);
    worker->ending = true;
    pthread_mutex_unlock(&worker->mutex);
    pthread_cond_signal(&worker->changed);
    pthread_join(worker->thread, NULL);

    struct call *outstanding = NULL;
    move_calls_of(worker, &loop->delivering, &outstanding);
    pthread_mutex_lock(&loop->mutex);
    move_calls_of(worker, &loop->posted, &outstanding);
    pthread_mutex_unlock(&loop->mutex);
    deliver_all(&outstanding);

    pthread_cond_destroy(&worker->changed);
    pthread_mutex_destroy(&worker->mutex);
    free(worker);
    loop->workers--;
}

static const struct runtime_ops loop_ops = {
    .now = loop_now,
    .wall = loop_wall,
    .random = loop_random,
    .timer_new = loop_timer_new,
    .timer_start = loop_timer_start,
    .timer_stop = loop_timer_stop,
    .timer_free = loop_timer_free,
    .worker_new = loop_worker_new,
    .worker_submit = loop_worker_submit,
    .worker_post = loop_worker_post,
    .worker_free = loop_worker_free,
};

void loop_start_thread(pthread_t *thread, const char *name, void *(*run)(void *), void *arg)
{
    sigset_t all, before;
    sigfillset(&all);
    /* Leave the signals of faults unblocked, or they would kill the process without a report. */
    sigdelset(&all, SIGSEGV);
    sigdelset(&all, SIGBUS);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int code = pthread_create(thread, NULL, run, arg);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (code != 0) {
        log_error("cannot start the thread %s: %s", name, strerror(code));
        abort();
    }
    char short_name[16];
    snprintf(short_name, sizeof short_name, "%s", name);
    pthread_setname_np(*thread, short_name);
}

int loop_new(struct loop **out, struct error *err)
{
    int wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (wake_fd < 0) {
        return error_from_errno(err, "cannot start an event loop");
    }
    struct loop *loop = NEW(struct loop);
    int code = -uv_loop_init(&loop->uv);
    if (code == 0) {
        code = -uv_poll_init(&loop->uv, &loop->wake, wake_fd);
        if (code != 0) {
            uv_loop_close(&loop->uv);
        }
    }
    if (code != 0) {
        close(wake_fd);
        free(loop);
        return error_set(err, code, "cannot start an event loop: %s", strerror(code));
    }
    loop->runtime.ops = &loop_ops;
    loop->wake_fd = wake_fd;
    pthread_mutex_init(&loop->mutex, NULL);
    uv_idle_init(&loop->uv, &loop->before_poll);
    uv_check_init(&loop->uv, &loop->after_poll);
    loop->wake.data = loop->before_poll.data = loop->after_poll.data = loop;
    uv_check_start(&loop->after_poll, on_after_poll);
    uv_poll_start(&loop->wake, UV_READABLE, on_wake);
    *out = loop;
    return 0;
}

void loop_free(struct loop *loop)
{
    assert(loop->timers == 0 && loop->workers == 0);
    while (atomic_load(&loop->wakers) > 0) {
        sched_yield();
    }
    uv_close((uv_handle_t *)&loop->wake, NULL);
    uv_close((uv_handle_t *)&loop->before_poll, NULL);
    uv_close((uv_handle_t *)&loop->after_poll, NULL);
    /* A loop_stop() that no run has consumed ends the first run at once. */
    while (uv_run(&loop->uv, UV_RUN_DEFAULT) != 0) {
    }
    int code = uv_loop_close(&loop->uv);
    assert(code == 0);

    struct call *call, *next;
    DL_FOREACH_SAFE(loop->posted, call, next) {
        free(call);
    }
    close(loop->wake_fd);
    pthread_mutex_destroy(&loop->mutex);
    free(loop);
}

struct runtime *loop_runtime(struct loop *loop)
{
    return &loop->runtime;
}

uv_loop_t *loop_uv(struct loop *loop)
{
    return &loop->uv;
}

void loop_run(struct loop *loop)
{
    uv_run(&loop->uv, UV_RUN_DEFAULT);
}

void loop_stop(struct loop *loop)
{
    uv_stop(&loop->uv);
}

void loop_post(struct loop *loop, runtime_fn *fn, void *arg)
{
    post_call(loop, call_new(NULL, NULL, fn, arg));
}
