/* A session's link to the leader.
 *
 * The happy path: the finder brings a link; HELLO claims the session's holds, locks and pins;
 * WELCOME says which changes the leader has; the others are replayed; then READY, and the rest. A
 * change is kept until a message says that it is committed.
 *
 * If the link closes, or another node turns out to lead while this one is silent, all that was
 * sent and not answered goes back to be sent again, and the same path starts over. */
#include <string.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "client/session/session_state.h"

#define PING_NANOS (100 * NANOS_PER_MS)
/* After this much silence from the leader, the client asks other nodes who leads. It keeps the link
 * meanwhile. */
#define SUSPECT_NANOS (250 * NANOS_PER_MS)
/* After this much silence plus two round trips, the client prefers a new link, even to the same
 * leader. */
#define BROKEN_NANOS (2 * NANOS_PER_SECOND)
/* How long the client remembers a stall. A new leader may stall like the last, and takes a while to
 * find that out. */
#define STALL_MEMORY_NANOS (10 * NANOS_PER_SECOND)
/* For an outage this long, a leader is sure to remember a registered session: it forgets much
 * later. */
#define MEMORY_NANOS (3600 * NANOS_PER_SECOND)

static void want_leader(struct session *session)
{
    if (!session->wants_leader) {
        session->wants_leader = true;
        session->leader_seen_at = runtime_now(session->runtime);
    }
    session_start_ticking(session);
    if (session->leader.link == NULL) {
        leader_finder_start(session->finder);
    }
}

/* Closes the link to the leader, and queues the unanswered requests to be sent again. Treats
 * unanswered unlocks as done, so that we never reclaim a lock that another client has taken. */
void leader_drop(struct session *session)
{
    if (session->leader.link == NULL) {
        return;
    }
    link_close(session->leader.link);
    session->leader.link = NULL;
    session->leader.welcomed = false;
    session->ready = false;
    while (session->stages[STAGE_SENT] != NULL) {
        struct session_request *request = session->stages[STAGE_SENT];
        struct op_lock lock;
        if (request->op.type == OP_LOCK && lock_from_op(&request->op, &lock)) {
            locks_yield(&session->locks, session->id, &lock);
        }
        pending_move(session, request, STAGE_UNSENT);
    }
}

static void send_request(struct session *session, struct session_request *request)
{
    struct message message = {.kind = MESSAGE_REQUEST, .id = request->id, .op = request->op};
    if (request->is_change) {
        if (request->sequence == 0) {
            request->sequence = session->next_sequence++;
        }
        message.sequence = request->sequence;
        message.answered = session->unanswered->sequence - 1;
    }
    if (request->has_outcome) {
        message.flags = MESSAGE_REPLAY;
        message.outcome = request->outcome;
        message.op.path_check = slice_of(NULL, 0);
    }
    pending_move(session, request, STAGE_SENT);
    session_send(session, &session->leader, &message);
    if (request->interrupted_at != 0 && request->op.type == OP_LOCK) {
        session_send(session, &session->leader,
                     &(struct message){.kind = MESSAGE_CANCEL, .id = request->id});
    }
}

/* A lock changes only once the changes before it are answered: a new leader replays those before
 * anyone else can take the lock, which it would not do for changes that are merely sent. */
static bool may_send(const struct session *session, const struct session_request *request)
{
    const struct session_route *route = &session->leader;
    if (request->op.type == OP_LOCK && session->unanswered != NULL &&
        session->unanswered->id < request->id) {
        return false;
    }
    return route->sent_bytes < PROTOCOL_WINDOW_BYTES &&
           route->sent_count < PROTOCOL_WINDOW_REQUESTS &&
           (!request->is_change || session->sent_changes < PROTOCOL_WINDOW_CHANGES);
}

/* Whether the request must not be sent, because it is a change that counted on a lock that has been
 * lost. A change that this leader already has is still sent. */
static bool is_fenced(const struct session *session, const struct session_request *request)
{
    return request->is_change && request->op.type != OP_COMMAND &&
           (request->sequence == 0 || request->sequence > session->leader_has) &&
           files_is_fenced(session, request->op.ino);
}

void leader_pump(struct session *session)
{
    if (session->leader.link == NULL && session->stages[STAGE_UNSENT] != NULL) {
        want_leader(session);
    }
    while (session->leader.welcomed) {
        struct session_request *request = session->stages[STAGE_UNSENT];
        if (!session->ready && (request == NULL || !request->has_outcome)) {
            session->ready = true;
            session_send(session, &session->leader, &(struct message){.kind = MESSAGE_READY});
        }
        if (request == NULL || !may_send(session, request)) {
            return;
        }
        if (is_fenced(session, request)) {
            timer_start(session->soon, 0);
            return;
        }
        files_send_releases(session);
        send_request(session, request);
    }
}

void leader_fail_fenced(struct session *session)
{
    struct error why;
    error_format(&why, EIO, "the file's lock was lost while the cluster was out of reach");
    uint64_t end = session->next_id;
    struct session_request *request = NULL;
    while (session->leader.welcomed && (request = session->stages[STAGE_UNSENT]) != NULL &&
           request->id < end && is_fenced(session, request)) {
        pending_fail(session, request, &why);
    }
    leader_pump(session);
}

static void drop_committed(struct session *session, uint64_t committed)
{
    struct session_request *request = NULL;
    while ((request = session->stages[STAGE_RETAINED]) != NULL && request->sequence <= committed) {
        pending_finish(session, request, NULL);
    }
}

/* Fails every change that was sent and is not known to be committed. The cluster may have forgotten
 * the session, so nobody can tell what became of them. */
static void start_afresh(struct session *session)
{
    struct error why;
    error_format(&why, EIO, "the session was away for so long that the cluster forgot it");
    pending_fail_all(session, STAGE_RETAINED, &why);
    struct session_request *request = session->stages[STAGE_UNSENT];
    while (request != NULL) {
        if (request->sequence != 0) {
            pending_fail(session, request, &why);
            request = session->stages[STAGE_UNSENT];
        } else {
            request = request->next;
        }
    }
    session->known = false;
}

static void notify(struct session *session, struct slice notices)
{
    struct cursor cursor = cursor_of(notices);
    while (session->notify != NULL && cursor_more(&cursor)) {
        struct op_notice notice = op_read_notice(&cursor);
        if (!cursor.failed) {
            session->notify(session->notify_arg, &notice);
        }
    }
}

static void on_welcome(struct session *session, const struct message *welcome, int64_t outage)
{
    session_note_welcome(session, welcome);
    if ((welcome->flags & MESSAGE_KNOWN) == 0 && (session->known || outage > MEMORY_NANOS)) {
        start_afresh(session);
    }
    struct cursor lost = cursor_of(welcome->list);
    while (cursor_more(&lost)) {
        files_lose_locks(session, cursor_varint(&lost));
    }
    struct session_request *request = NULL;
    struct session_request *next = NULL;
    DL_FOREACH_SAFE(session->stages[STAGE_RETAINED], request, next) {
        if (request->sequence > welcome->sequence) {
            pending_move(session, request, STAGE_UNSENT);
        }
    }
    pending_reorder_unsent(session);
    session->leader_has = welcome->sequence;
    session->leader_drops_privileges = (welcome->flags & MESSAGE_DROPS_PRIVILEGES) != 0;
    session->leader.welcomed = true;
    if (session->was_welcomed && session->notify != NULL) {
        session->notify(session->notify_arg, &(struct op_notice){0});
    }
    session->was_welcomed = true;
}

static void on_change_answered(struct session *session, struct session_request *request,
                               const struct message *reply)
{
    const struct op_result *result = &reply->result;
    if (result->code != 0) {
        struct error why;
        struct slice text = result->text;
        text = text.size > 0 ? text : slice_of_string(strerror(result->code));
        error_format(&why, result->code, "%.*s", SLICE_ARGS(text));
        files_note_failure(session, request, &why);
    }
    /* A command is answered only once its job is durable. */
    if (result->code != 0 || request->op.type == OP_COMMAND) {
        pending_finish(session, request, result);
        return;
    }
    if (!request->has_outcome) {
        request->has_outcome = true;
        request->outcome = reply->outcome;
        request->result_ino = result->attributes.ino;
        /* Limit a replay to the length that this clone copied. In a tree that has been committed
         * since, it might get further. */
        if (request->op.type == OP_CLONE) {
            request->op.length = result->number;
        }
    }
    pending_move(session, request, STAGE_RETAINED);
    pending_report(request, result);
}

static void on_reply(struct session *session, struct message *reply)
{
    struct session_request *request = pending_find_sent(session, reply->id, STAGE_SENT);
    if (request == NULL) {
        if (session->bye_ends_at != 0) {
            session_finish_closing(session);
        }
        return;
    }
    if (reply->result.code == ERROR_NOT_LEADER) {
        leader_drop(session);
        return;
    }
    files_note_answer(session, request, &reply->result);
    if (request->is_change) {
        on_change_answered(session, request, reply);
        return;
    }
    if (request->op.type == OP_SYNC && reply->result.code == 0 && session->loss_unreported) {
        session->loss_unreported = false;
        reply->result.code = EIO;
        reply->result.text = slice_of_string(session->loss.message);
    }
    pending_finish(session, request, &reply->result);
}

/* Fails the session's changes and unsent requests, after a refusal that any leader would repeat.
 * The next request starts a new search. */
static void give_up(struct session *session, const struct error *why)
{
    leader_drop(session);
    leader_finder_stop(session->finder);
    session->wants_leader = false;
    pending_fail_all(session, STAGE_RETAINED, why);
    pending_reorder_unsent(session);
    pending_fail_all(session, STAGE_UNSENT, why);
}

static void on_refused(struct session *session, const struct error *why)
{
    /* EIO means that this leader cannot open the volume. Another leader or a repair may cure that,
     * so it counts as passing. */
    bool passing = why->code == ERROR_NOT_LEADER || why->code == ERROR_MALFORMED ||
                   (why->code == EIO && session->was_welcomed);
    if (passing) {
        log_debug("the leader sent us away: %s", why->message);
        leader_drop(session);
    } else {
        give_up(session, why);
    }
}

/* A stall lasts until one of the session's changes is committed, or none is waiting to be, or no
 * leader has spoken of it for some time. */
static void note_stall(struct session *session, const struct message *message, int64_t now)
{
    const struct session_request *oldest = session->stages[STAGE_RETAINED];
    bool stalled = (message->flags & MESSAGE_STALLED) != 0;
    bool waiting = oldest != NULL || session->unanswered != NULL;
    if ((oldest != NULL && oldest->sequence <= message->committed) || (!stalled && !waiting) ||
        now - session->stall_told_at > STALL_MEMORY_NANOS) {
        session->stalled_since = 0;
    }
    session->stall_is_current = stalled;
    if (stalled) {
        session->stalled_since = session->stalled_since != 0 ? session->stalled_since : now;
        session->stall_told_at = now;
    }
}

static void handle(struct session *session, struct message *message)
{
    int64_t now = runtime_now(session->runtime);
    int64_t outage = now - session->leader_seen_at + session->paused_nanos;
    session->leader.heard_at = now;
    session->leader_seen_at = now;
    session->paused_nanos = 0;
    if (now - session->linked_at >= BROKEN_NANOS) {
        session->blocked_nanos = 0;
    }
    note_stall(session, message, now);
    leader_finder_stop(session->finder);
    if (message->kind == MESSAGE_WELCOME && !session->leader.welcomed) {
        on_welcome(session, message, outage);
    } else if (message->kind == MESSAGE_REPLY) {
        on_reply(session, message);
    } else if (message->kind == MESSAGE_COMMITTED) {
        notify(session, message->list);
    } else if (message->kind == MESSAGE_MEMBERS) {
        leader_finder_learn(session->finder, message->list);
    }
    session->known |= (message->flags & MESSAGE_KNOWN) != 0;
    drop_committed(session, message->committed);
}

static void carry_on(struct session *session)
{
    if (session->leader.link == NULL && session->bye_ends_at != 0) {
        session_finish_closing(session);
    } else if (session->leader.link == NULL && session->wants_leader) {
        want_leader(session);
    }
    leader_pump(session);
    session_settle_waiters(session);
}

static void on_received(void *arg, struct blob *frame)
{
    struct session *session = arg;
    session->traffic.received += frame->size;
    struct message message;
    struct error why;
    if (message_decode(blob_slice(frame), &message, &why) != 0) {
        on_refused(session, &why);
    } else if (message.kind == MESSAGE_REFUSED) {
        error_format(&why, error_nonzero(message.result.code), "%.*s",
                     SLICE_ARGS(message.result.text));
        on_refused(session, &why);
    } else {
        handle(session, &message);
    }
    carry_on(session);
}

static void on_closed(void *arg, const struct error *why)
{
    struct session *session = arg;
    log_debug("lost the link to the leader: %s", why->message);
    leader_drop(session);
    carry_on(session);
}

static const struct link_events link_events = {.received = on_received, .closed = on_closed};

static void say_hello(struct session *session)
{
    struct buffer holds = {0};
    struct buffer pins = {0};
    struct buffer locks = {0};
    counter_map_encode(&holds, &session->holds);
    counter_map_encode(&pins, &session->pins);
    locks_encode(&locks, &session->locks);

    struct message hello = session_hello(session);
    hello.session = session->id;
    hello.attempt = ++session->attempt;
    const struct session_request *first = session->unanswered;
    hello.answered =
        (first != NULL && first->sequence != 0 ? first->sequence : session->next_sequence) - 1;
    hello.flags = session->notify != NULL ? MESSAGE_WATCH : 0;
    hello.holds = buffer_slice(&holds);
    hello.pins = buffer_slice(&pins);
    hello.locks = buffer_slice(&locks);
    session_send(session, &session->leader, &hello);

    buffer_free(&holds);
    buffer_free(&pins);
    buffer_free(&locks);
}

/* When bytes last moved on the link to the leader, or else when it was taken. */
static int64_t leader_active_at(const struct session *session)
{
    return MAX(session->leader.heard_at, link_active_at(session->leader.link));
}

static bool on_found(void *arg, struct link *link, uint64_t term, int64_t round_trip)
{
    struct session *session = arg;
    int64_t now = runtime_now(session->runtime);
    if (session->leader.link != NULL && term <= session->term &&
        now - leader_active_at(session) < BROKEN_NANOS + 2 * round_trip) {
        return false;
    }
    /* Where large packets are dropped, each new link is welcomed and then falls silent. */
    if (session->leader.link != NULL && term <= session->term &&
        session->leader.heard_at - session->linked_at < BROKEN_NANOS) {
        session->blocked_nanos += MIN(now - session->linked_at, 2 * BROKEN_NANOS);
    }
    session->linked_at = now;
    leader_drop(session);
    link->events = &link_events;
    link->arg = session;
    session->leader.link = link;
    session->leader.heard_at = now;
    session->term = term;
    say_hello(session);
    return true;
}

/* A cluster that has answered before is waited for, even if a stranger now has a node's address;
 * a wrong key is not. Silence at first contact is taken for a wrong address, unless the session
 * awaits its nodes. */
static void on_all_refused(void *arg, const struct error *why, bool final)
{
    struct session *session = arg;
    bool waits = session->awaits_nodes || leader_finder_has_heard(session->finder);
    if (session->leader.link == NULL && (final || !waits)) {
        give_up(session, why);
        carry_on(session);
    }
}

const struct leader_finder_events leader_events_of_finder = {on_found, on_all_refused};

void leader_tick(struct session *session, int64_t now)
{
    struct session_route *route = &session->leader;
    files_send_releases(session);
    if (route->link == NULL) {
        if (session->wants_leader) {
            want_leader(session);
        }
        return;
    }
    if (now - route->pinged_at >= PING_NANOS && link_queued(route->link) == 0) {
        route->pinged_at = now;
        message_send(route->link, &(struct message){.kind = MESSAGE_PING});
    }
    /* A long message on a slow link is no outage, in either direction. */
    if (route->welcomed && leader_active_at(session) > route->heard_at) {
        session->leader_seen_at = MAX(session->leader_seen_at, leader_active_at(session));
    }
    /* Only bytes from the leader end the suspicion: its host takes ours even if it is frozen. */
    if (now - MAX(route->heard_at, route->link->received_at) > SUSPECT_NANOS) {
        leader_finder_start(session->finder);
    } else {
        leader_finder_stop(session->finder);
    }
}
