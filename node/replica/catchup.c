/* Carries the conversation of store/copy/copy.h: the worker takes a step, the loop sends its
 * request, and the reply starts the next step. Whatever fails, on either side, the conversation
 * starts again: with the same peer if it had got anywhere, since that keeps the most, and else with
 * the next. */
#include "node/replica/catchup.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "node/replica/peer_caller.h"
#include "raft/held_entries.h"
#include "store/copy/copy.h"

#define PATIENCE_MS 30000
#define FIRST_PAUSE_MS 100
#define PAUSE_MAX_MS 2000
#define COMPLAINT_INTERVAL (30 * NANOS_PER_SECOND)
/* Only a reply that carries objects is this large. */
#define PROGRESS_SIZE MIB

struct catchup {
    struct peer_context context;
    runtime_fn *done;
    void *arg;
    struct copy_target *target;
    struct peer_caller *caller;
    struct worker *worker;
    struct timer *timer; /* starts the next conversation, or reports the end */
    bool stopping;
    uint64_t required;
    const struct consensus *consensus; /* may be NULL */
    struct held_entries held;

    const char *address;
    bool progressed; /* in this conversation */
    uint64_t pause_ms;
    int64_t complained;
    uint64_t received;

    /* A step's input and output. */
    struct blob *reply;
    struct buffer request;
    bool finished;
    int code;
    struct error failure;
};

static void start_over(struct catchup *catchup, const struct error *failure)
{
    int64_t now = runtime_now(catchup->context.runtime);
    bool due = catchup->complained == 0 || now - catchup->complained > COMPLAINT_INTERVAL;
    log_write(due ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
              "catch-up from %s stopped, and will go on: %s", catchup->address, failure->message);
    catchup->complained = due ? now : catchup->complained;
    peer_caller_hang_up(catchup->caller);
    timer_start(catchup->timer, 0);
}

static void step(void *arg)
{
    struct catchup *catchup = arg;
    catchup->request.size = 0;
    catchup->code = copy_target_step(catchup->target, blob_slice(catchup->reply), &catchup->request,
                                     &catchup->finished, &catchup->failure);
}

static void after_step(void *arg)
{
    struct catchup *catchup = arg;
    catchup->progressed |= catchup->code == 0 && blob_slice(catchup->reply).size >= PROGRESS_SIZE;
    blob_unref(catchup->reply);
    catchup->reply = NULL;
    if (catchup->stopping) {
        return;
    }
    if (catchup->code != 0) {
        start_over(catchup, &catchup->failure);
    } else if (catchup->finished) {
        peer_caller_hang_up(catchup->caller);
        timer_start(catchup->timer, 0);
    } else if (catchup->request.size > 0) {
        peer_caller_ask(catchup->caller, buffer_slice(&catchup->request));
    } else {
        worker_submit(catchup->worker, step, after_step, catchup);
    }
}

/* The log is read after the peer has answered. By then it has every entry of the peer's state that
 * this node helped to commit. */
static void lend_log(struct catchup *catchup)
{
    if (catchup->consensus != NULL) {
        held_entries_take(&catchup->held, catchup->consensus);
        copy_target_lend(catchup->target, catchup->held.data, catchup->held.count);
    }
}

static void on_answer(void *arg, struct blob *reply, const struct error *failure)
{
    struct catchup *catchup = arg;
    if (failure != NULL) {
        start_over(catchup, failure);
        return;
    }
    catchup->received += reply->size;
    catchup->reply = blob_ref(reply);
    lend_log(catchup);
    worker_submit(catchup->worker, step, after_step, catchup);
}

static void on_timer(void *arg)
{
    struct catchup *catchup = arg;
    if (catchup->finished) {
        catchup->done(catchup->arg);
        return;
    }
    if (catchup->progressed) {
        catchup->progressed = false;
        catchup->pause_ms = FIRST_PAUSE_MS;
    } else {
        catchup->address = peer_caller_turn(catchup->caller);
    }
    if (catchup->address == NULL) {
        timer_start(catchup->timer, catchup->pause_ms);
        catchup->pause_ms = MIN(2 * catchup->pause_ms, PAUSE_MAX_MS);
        return;
    }
    copy_target_require(catchup->target, catchup->required);
    copy_target_begin(catchup->target, catchup->address);
    worker_submit(catchup->worker, step, after_step, catchup);
}

struct catchup *catchup_start(const struct peer_context *context, uint64_t required,
                              runtime_fn *done, void *arg)
{
    struct catchup *catchup = NEW(struct catchup);
    *catchup =
        (struct catchup){.context = *context, .done = done, .arg = arg, .pause_ms = FIRST_PAUSE_MS};
    catchup->required = required;
    catchup->target = copy_target_new(context->store, required);
    catchup->caller = peer_caller_new(context, PATIENCE_MS, on_answer, catchup);
    catchup->worker = worker_new(context->runtime, "catch-up");
    catchup->timer = timer_new(context->runtime, on_timer, catchup);
    timer_start(catchup->timer, 0);
    return catchup;
}

void catchup_use_log(struct catchup *catchup, const struct consensus *consensus)
{
    catchup->consensus = consensus;
}

void catchup_settle_for(struct catchup *catchup, uint64_t required)
{
    catchup->required = MIN(catchup->required, required);
}

void catchup_free(struct catchup *catchup)
{
    if (catchup == NULL) {
        return;
    }
    catchup->stopping = true;
    worker_free(catchup->worker);
    timer_free(catchup->timer);
    peer_caller_free(catchup->caller);
    copy_target_free(catchup->target);
    held_entries_clear(&catchup->held);
    buffer_free(&catchup->request);
    free(catchup);
}

uint64_t catchup_received(const struct catchup *catchup)
{
    return catchup->received;
}

bool catchup_is_receiving(const struct catchup *catchup)
{
    return peer_caller_is_receiving(catchup->caller);
}
