#include "node/replica/peer_caller.h"

#include <stdlib.h>

#include "base/cursor.h"
#include "base/memory.h"

/* Longer than it takes to dial and get a short answer. */
#define LONG_ANSWER_NANOS (5 * NANOS_PER_SECOND)

struct peer_caller {
    struct peer_context context;
    uint64_t patience_ms;
    peer_answer_fn *answered;
    void *arg;

    struct buffer addresses; /* of this round */
    struct cursor remaining;
    char *address; /* NULL between rounds */
    struct link *link;
    struct timer *deadline;
    bool waiting;
    int64_t asked_at;
};

void peer_caller_hang_up(struct peer_caller *caller)
{
    if (caller->link != NULL) {
        link_close(caller->link);
        caller->link = NULL;
    }
    caller->waiting = false;
    timer_stop(caller->deadline);
}

static void on_closed(void *arg, const struct error *why)
{
    struct peer_caller *caller = arg;
    struct error failure = *why;
    bool waiting = caller->waiting;
    peer_caller_hang_up(caller);
    if (waiting) {
        caller->answered(caller->arg, NULL, &failure);
    }
}

static void on_deadline(void *arg)
{
    struct peer_caller *caller = arg;
    uint64_t silent_ms = link_silent_ms(caller->link, runtime_now(caller->context.runtime));
    if (silent_ms < caller->patience_ms) {
        timer_start(caller->deadline, caller->patience_ms - silent_ms);
        return;
    }
    struct error why;
    error_format(&why, ETIMEDOUT, "it does not answer");
    on_closed(arg, &why);
}

static void on_received(void *arg, struct blob *frame)
{
    struct peer_caller *caller = arg;
    if (!caller->waiting) {
        peer_caller_hang_up(caller);
        return;
    }
    caller->waiting = false;
    timer_stop(caller->deadline);
    caller->answered(caller->arg, frame, NULL);
}

struct peer_caller *peer_caller_new(const struct peer_context *context, uint64_t patience_ms,
                                    peer_answer_fn *answered, void *arg)
{
    struct peer_caller *caller = NEW(struct peer_caller);
    *caller = (struct peer_caller){
        .context = *context, .patience_ms = patience_ms, .answered = answered, .arg = arg};
    caller->deadline = timer_new(context->runtime, on_deadline, caller);
    return caller;
}

void peer_caller_free(struct peer_caller *caller)
{
    peer_caller_hang_up(caller);
    timer_free(caller->deadline);
    buffer_free(&caller->addresses);
    free(caller->address);
    free(caller);
}

const char *peer_caller_turn(struct peer_caller *caller)
{
    peer_caller_hang_up(caller);
    if (caller->address == NULL) {
        caller->addresses.size = 0;
        caller->context.addresses(caller->context.arg, &caller->addresses);
        caller->remaining = cursor_of(buffer_slice(&caller->addresses));
    }
    free(caller->address);
    caller->address =
        cursor_more(&caller->remaining) ? slice_to_string(cursor_slice(&caller->remaining)) : NULL;
    return caller->address;
}

void peer_caller_ask(struct peer_caller *caller, struct slice request)
{
    static const struct link_events events = {.received = on_received, .closed = on_closed};
    if (caller->link == NULL) {
        struct network *network = caller->context.network;
        caller->link = network->dial(network, caller->address, CHANNEL_PEER, &events, caller);
    }
    link_send(caller->link, &request, 1);
    caller->waiting = true;
    caller->asked_at = runtime_now(caller->context.runtime);
    timer_start(caller->deadline, caller->patience_ms);
}

bool peer_caller_is_receiving(const struct peer_caller *caller)
{
    return caller->waiting && caller->link->received_at - caller->asked_at > LONG_ANSWER_NANOS &&
           runtime_now(caller->context.runtime) - caller->link->received_at < NANOS_PER_SECOND;
}
