#include "client/session/session.h"

#include <string.h>

#include "base/memory.h"
#include "client/session/session_state.h"

#define TICK_MS 50
/* A gap between ticks that means that this process was not running. */
#define PAUSE_NANOS NANOS_PER_SECOND
#define GATHER_MS 2
/* A gathered write is sent at once when it reaches this size: waiting for more gains nothing. */
#define GATHER_BYTES (512 * KIB)
/* Writers wait once the session keeps this many bytes of changes. It is above the leader's own
 * limit, so that the leader sets the pace. */
#define CONGESTED_BYTES (48 * MIB)
/* How long a closing session, with everything committed, waits for the answer to BYE. */
#define BYE_NANOS (2 * NANOS_PER_SECOND)

static void seal_write(struct session *session)
{
    struct session_request *write = session->gathering;
    if (write == NULL) {
        return;
    }
    session->gathering = NULL;
    timer_stop(session->gather_timer);
    write->op.data = buffer_slice(&write->bulk);
    write->size += write->bulk.capacity;
    pending_enter(session, write, STAGE_UNSENT);
    leader_pump(session);
}

static void on_gathered(void *arg)
{
    seal_write(arg);
}

static void on_soon(void *arg)
{
    leader_fail_fenced(arg);
    session_settle_waiters(arg);
}

/* Leaves `gap`, in which this process did not run, out of the time that counts as an outage. */
static void discount_pause(struct session *session, int64_t gap, int64_t now)
{
    session->paused_nanos += gap;
    session->leader_seen_at = MIN(session->leader_seen_at + gap, now);
    session->history_route.heard_at = now;
}

static void on_tick(void *arg)
{
    struct session *session = arg;
    int64_t now = runtime_now(session->runtime);
    timer_start(session->tick, TICK_MS);
    if (now - session->ticked_at > PAUSE_NANOS) {
        discount_pause(session, now - session->ticked_at, now);
    }
    session->ticked_at = now;
    if (session->bye_ends_at != 0) {
        if (now >= session->bye_ends_at) {
            session_finish_closing(session);
        }
        return;
    }
    leader_tick(session, now);
    history_link_tick(session, now);
    pending_expire(session, now);
    leader_pump(session);
    session_settle_waiters(session);
}

void session_start_ticking(struct session *session)
{
    if (session->ticked_at == 0) {
        session->ticked_at = runtime_now(session->runtime);
        timer_start(session->tick, TICK_MS);
    }
}

struct session *session_new(struct runtime *runtime, struct network *network,
                            const struct session_settings *settings)
{
    static const char *const nowhere[] = {"local"};
    bool named = settings->address_count > 0;
    struct session *session = NEW(struct session);
    session->runtime = runtime;
    session->network = network;
    session->volume = memory_string(settings->volume);
    session->timeout_ms = settings->timeout_ms;
    session->awaits_nodes = settings->awaits_nodes;
    session->finder =
        leader_finder_new(runtime, network, named ? settings->addresses : nowhere,
                          named ? settings->address_count : 1, &leader_events_of_finder, session);
    session->tick = timer_new(runtime, on_tick, session);
    session->soon = timer_new(runtime, on_soon, session);
    session->gather_timer = timer_new(runtime, on_gathered, session);
    session->id = runtime_random(runtime) | 1;
    session->next_id = 1;
    session->next_sequence = 1;
    return session;
}

void session_set_key(struct session *session, const uint8_t key[VOLUME_KEY_SIZE])
{
    memcpy(session->key, key, VOLUME_KEY_SIZE);
    session->has_key = true;
    leader_drop(session);
    history_link_drop(session);
}

void session_free(struct session *session)
{
    struct op_result result = {.code = ECANCELED, .text = slice_of_string("the session is closed")};
    seal_write(session);
    session->closed = NULL;
    for (bool pending = true; pending;) {
        pending = false;
        leader_drop(session);
        history_link_drop(session);
        for (int stage = 0; stage < STAGE_COUNT; stage++) {
            struct session_request *request = session->stages[stage];
            if (request != NULL) {
                pending_finish(session, request, &result);
                pending = true;
            }
        }
        seal_write(session);
    }
    files_clear(session);
    leader_finder_free(session->finder);
    timer_free(session->tick);
    timer_free(session->soon);
    timer_free(session->gather_timer);
    explicit_bzero(session->key, sizeof session->key);
    buffer_free(&session->uuid);
    free(session->volume);
    free(session);
}

void session_send(struct session *session, struct session_route *route,
                  const struct message *message)
{
    session->traffic.sent += message_send(route->link, message);
}

struct message session_hello(const struct session *session)
{
    return (struct message){
        .kind = MESSAGE_HELLO,
        .volume = slice_of_string(session->volume),
        .key = slice_of(session->key, session->has_key ? VOLUME_KEY_SIZE : 0),
        .uuid = buffer_slice(&session->uuid),
    };
}

void session_note_welcome(struct session *session, const struct message *welcome)
{
    if (session->uuid.size == 0) {
        buffer_append(&session->uuid, welcome->uuid.data, welcome->uuid.size);
    }
}

struct session_request *session_submit(struct session *session, const struct op *op,
                                       session_done_fn *done, void *arg)
{
    bool past = (op->view != 0 || (op->flags & OP_ANY_NODE) != 0) && (op->flags & OP_ONCE) == 0;
    if (!past) {
        seal_write(session);
    }
    struct session_request *request = pending_new(session, op, done, arg);
    pending_enter(session, request, past ? STAGE_HISTORY_UNSENT : STAGE_UNSENT);
    if (past) {
        history_link_pump(session);
    } else {
        leader_pump(session);
    }
    return request;
}

void session_interrupt(struct session *session, struct session_request *request)
{
    if (request->interrupted_at != 0) {
        return;
    }
    request->interrupted_at = runtime_now(session->runtime);
    if (request->stage == STAGE_SENT && request->op.type == OP_LOCK) {
        session_send(session, &session->leader,
                     &(struct message){.kind = MESSAGE_CANCEL, .id = request->id});
    }
}

void session_write_op(struct session *session, const struct op *op)
{
    struct session_request *write = session->gathering;
    if (write != NULL && (write->op.ino != op->ino || write->op.flags != op->flags ||
                          write->op.offset + write->bulk.size != op->offset ||
                          write->bulk.size + op->data.size > OP_DATA_MAX)) {
        seal_write(session);
    }
    if (session->gathering == NULL) {
        struct op empty = *op;
        empty.data = slice_of(NULL, 0);
        session->gathering = pending_new(session, &empty, NULL, NULL);
        session->gathering->behind = true;
        timer_start(session->gather_timer, GATHER_MS);
    }
    buffer_append(&session->gathering->bulk, op->data.data, op->data.size);
    if (session->gathering->bulk.size >= GATHER_BYTES) {
        seal_write(session);
    }
}

void session_write(struct session *session, uint64_t ino, uint64_t offset, struct slice data)
{
    session_write_op(session,
                     &(struct op){.type = OP_WRITE, .ino = ino, .offset = offset, .data = data});
}

static struct session_request *add_waiter(struct session *session, enum stage stage, uint64_t ino,
                                          session_done_fn *done, void *arg)
{
    seal_write(session);
    struct session_request *request = pending_new(session, &(struct op){.ino = ino}, done, arg);
    pending_enter(session, request, stage);
    timer_start(session->soon, 0);
    return request;
}

struct session_request *session_flush(struct session *session, uint64_t ino, session_done_fn *done,
                                      void *arg)
{
    return add_waiter(session, STAGE_FLUSHING, ino, done, arg);
}

struct session_request *session_await_room(struct session *session, session_done_fn *done,
                                           void *arg)
{
    return add_waiter(session, STAGE_AWAITING_ROOM, 0, done, arg);
}

bool session_congested(const struct session *session)
{
    return session->change_bytes >= CONGESTED_BYTES;
}

/* Finishes the waiters whose condition holds. Waiters that their callbacks add are left for the
 * next call, which adding them schedules. */
void session_settle_waiters(struct session *session)
{
    uint64_t end = session->next_id;
    struct session_request *waiter = NULL;
    while ((waiter = session->stages[STAGE_FLUSHING]) != NULL && waiter->id < end &&
           (session->unanswered == NULL || session->unanswered->id > waiter->id)) {
        struct op_result result = files_take_result(session, waiter->op.ino);
        pending_finish(session, waiter, &result);
    }
    while ((waiter = session->stages[STAGE_AWAITING_ROOM]) != NULL && waiter->id < end &&
           !session_congested(session)) {
        pending_finish(session, waiter, &(struct op_result){0});
    }
}

void session_finish_closing(struct session *session)
{
    void (*closed)(void *arg, const struct error *failure) = session->closed;
    session->closed = NULL;
    session->wants_leader = false;
    leader_drop(session);
    history_link_drop(session);
    leader_finder_stop(session->finder);
    if (closed != NULL) {
        closed(session->closed_arg,
               session->close_failure.code != 0 ? &session->close_failure : NULL);
    }
}

/* BYE only spares the leader a wait, so nothing depends on its answer. */
static void on_last_sync(void *arg, const struct op_result *result)
{
    struct session *session = arg;
    int unreported = files_unreported_error(session);
    if (session->loss.code != 0) {
        session->close_failure = session->loss;
    } else if (result->code != 0) {
        error_format(&session->close_failure, result->code,
                     "the last changes may not be stored: %.*s", SLICE_ARGS(result->text));
    } else if (unreported != 0) {
        error_format(&session->close_failure, unreported, "a write to volume %s failed: %s",
                     session->volume, strerror(unreported));
    }
    bool polite = result->code == 0 && session->ready;
    session->bye_ends_at = runtime_now(session->runtime) + (polite ? BYE_NANOS : 0);
    if (polite) {
        session_send(session, &session->leader, &(struct message){.kind = MESSAGE_BYE});
    } else {
        timer_start(session->tick, 0);
    }
}

void session_close(struct session *session, void (*done)(void *arg, const struct error *failure),
                   void *arg)
{
    seal_write(session);
    session_start_ticking(session);
    session->closed = done;
    session->closed_arg = arg;
    if (session->unanswered != NULL || session->stages[STAGE_RETAINED] != NULL) {
        session_submit(session, &(struct op){.type = OP_SYNC}, on_last_sync, session);
    } else {
        on_last_sync(session, &(struct op_result){0});
    }
}

void session_set_store_failure(struct session *session, const struct error *failure)
{
    session->store_failure = failure;
}

void session_watch(struct session *session, session_notice_fn *notify, void *arg)
{
    session->notify = notify;
    session->notify_arg = arg;
    /* Reconnect, because only HELLO can ask for notices. */
    leader_drop(session);
}

bool session_leader_drops_privileges(const struct session *session)
{
    return session->leader_drops_privileges;
}

int64_t session_outage(const struct session *session)
{
    return session->wants_leader ? runtime_now(session->runtime) - session->leader_seen_at : 0;
}

struct session_traffic session_traffic(const struct session *session)
{
    return session->traffic;
}
