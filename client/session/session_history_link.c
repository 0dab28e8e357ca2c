/* A session's link for the past. It goes to the node that was named first, and to the next known
 * one if that fails. What the node cannot answer is passed on to the leader. */
#include "base/memory.h"
#include "base/units.h"
#include "client/session/session_state.h"

#define PING_NANOS (250 * NANOS_PER_MS)
#define SILENCE_NANOS (3 * NANOS_PER_SECOND)
/* How long the look-up of one node's name may keep the other nodes from being tried. */
#define LOOKUP_NANOS (500 * NANOS_PER_MS)
/* The pause between rounds of dialling, in a session that waits for its nodes to start. */
#define REDIAL_NANOS (200 * NANOS_PER_MS)

void history_link_drop(struct session *session)
{
    if (session->history_route.link == NULL) {
        return;
    }
    link_close(session->history_route.link);
    session->history_route.link = NULL;
    session->history_route.welcomed = false;
    while (session->stages[STAGE_HISTORY_SENT] != NULL) {
        pending_move(session, session->stages[STAGE_HISTORY_SENT], STAGE_HISTORY_UNSENT);
    }
}

/* Whether the session awaits its nodes, and none has given it the volume yet. */
static bool is_awaiting(const struct session *session)
{
    return session->awaits_nodes && session->uuid.size == 0;
}

static void pass_on(struct session *session, struct session_request *request,
                    const struct error *why)
{
    if (why != NULL && request->redirection == NULL && !is_awaiting(session)) {
        request->redirection = memory_copy(why, sizeof *why);
    }
    pending_move(session, request, STAGE_UNSENT);
}

/* `why` is NULL if no node could be reached: the leader's route then waits, or says why not. */
static void pass_all_on(struct session *session, const struct error *why)
{
    session->history_link_failures = 0;
    while (session->stages[STAGE_HISTORY_UNSENT] != NULL) {
        pass_on(session, session->stages[STAGE_HISTORY_UNSENT], why);
    }
    leader_pump(session);
}

/* Goes round the nodes again, though none has answered yet. Only the timeout ends that. */
static void keep_trying(struct session *session, const struct error *cause)
{
    history_link_drop(session);
    session->history_link_failures = 0;
    int64_t timeout = (int64_t)session->timeout_ms * NANOS_PER_MS;
    int64_t due = runtime_now(session->runtime) - timeout;
    struct session_request *request = NULL;
    while (timeout != 0 && (request = session->stages[STAGE_HISTORY_UNSENT]) != NULL &&
           request->submitted_at < due) {
        struct error why;
        error_format(&why, ETIMEDOUT, "no node answered for %s: %s",
                     units_format_duration(timeout).text, cause->message);
        pending_fail(session, request, &why);
    }
}

static void turn_to_next_node(struct session *session)
{
    session->history_link_index =
        (session->history_link_index + 1) % leader_finder_count(session->finder);
}

/* The look-up goes on, and a later turn of this node finds its answer. */
static void skip_slow_lookup(struct session *session)
{
    struct error why;
    error_format(&why, ETIMEDOUT, "%s: the look-up of the host has not ended",
                 leader_finder_address(session->finder, session->history_link_index));
    turn_to_next_node(session);
    keep_trying(session, &why);
    history_link_pump(session);
}

/* A session that awaits its nodes starts another round at a later tick, since the first node to
 * come up can answer it with no leader. */
static void try_next_node(struct session *session, const struct error *why)
{
    history_link_drop(session);
    turn_to_next_node(session);
    if (++session->history_link_failures < leader_finder_count(session->finder)) {
        history_link_pump(session);
    } else if (is_awaiting(session) && !leader_finder_is_rejection(why)) {
        keep_trying(session, why);
    } else {
        pass_all_on(session, NULL);
    }
}

static void on_refused(struct session *session, const struct error *why)
{
    history_link_drop(session);
    if (why->code == ERROR_NOT_LEADER) {
        pass_all_on(session, why);
    } else {
        pending_fail_all(session, STAGE_HISTORY_UNSENT, why);
    }
}

static void on_reply(struct session *session, const struct message *reply, const struct error *why)
{
    struct session_request *request = pending_find_sent(session, reply->id, STAGE_HISTORY_SENT);
    if (request != NULL && reply->result.code == ERROR_NOT_LEADER) {
        pass_on(session, request, why);
        leader_pump(session);
    } else if (request != NULL) {
        pending_finish(session, request, &reply->result);
    }
}

static void on_received(void *arg, struct blob *frame)
{
    struct session *session = arg;
    session->traffic.received += frame->size;
    session->history_route.heard_at = runtime_now(session->runtime);
    struct message message;
    struct error why;
    if (message_decode(blob_slice(frame), &message, &why) != 0) {
        on_refused(session, &why);
        return;
    }
    if (message.kind == MESSAGE_REFUSED || message.result.code != 0) {
        error_format(&why, error_nonzero(message.result.code), "%.*s",
                     SLICE_ARGS(message.result.text));
    }
    if (message.kind == MESSAGE_MEMBERS) {
        leader_finder_learn(session->finder, message.list);
    } else if (message.kind == MESSAGE_WELCOME) {
        session_note_welcome(session, &message);
        session->history_route.welcomed = true;
    } else if (message.kind == MESSAGE_REFUSED) {
        on_refused(session, &why);
    } else if (message.kind == MESSAGE_REPLY) {
        session->history_link_failures =
            0; /* a welcome is small, and may pass where no reply does */
        on_reply(session, &message, &why);
    }
    history_link_pump(session);
}

static void on_closed(void *arg, const struct error *why)
{
    struct session *session = arg;
    bool idle = session->history_route.welcomed && session->history_route.sent_count == 0;
    if (why->code == ERROR_WRONG_KEY && leader_finder_count(session->finder) == 1) {
        on_refused(session, why);
    } else if (idle) {
        history_link_drop(session);
    } else {
        try_next_node(session, why);
    }
}

static const struct link_events link_events = {.received = on_received, .closed = on_closed};

static void dial(struct session *session)
{
    struct session_route *route = &session->history_route;
    const char *address = leader_finder_address(session->finder, session->history_link_index);
    route->link =
        session->network->dial(session->network, address, CHANNEL_CLIENT, &link_events, session);
    route->heard_at = runtime_now(session->runtime);
    struct message hello = session_hello(session);
    session_send(session, route, &(struct message){.kind = MESSAGE_WHO});
    session_send(session, route, &hello);
}

void history_link_pump(struct session *session)
{
    struct session_route *route = &session->history_route;
    struct session_request *request = session->stages[STAGE_HISTORY_UNSENT];
    if (route->link == NULL && request != NULL) {
        dial(session);
    }
    while (route->welcomed && request != NULL && route->sent_bytes < PROTOCOL_WINDOW_BYTES &&
           route->sent_count < PROTOCOL_WINDOW_REQUESTS) {
        if (route->sent_count == 0) {
            route->heard_at = runtime_now(session->runtime);
        }
        pending_move(session, request, STAGE_HISTORY_SENT);
        session_send(
            session, route,
            &(struct message){.kind = MESSAGE_REQUEST, .id = request->id, .op = request->op});
        request = session->stages[STAGE_HISTORY_UNSENT];
    }
}

void history_link_tick(struct session *session, int64_t now)
{
    struct session_route *route = &session->history_route;
    if (route->link == NULL && now - route->heard_at >= REDIAL_NANOS) {
        history_link_pump(session);
    }
    if (route->link == NULL || (route->welcomed && route->sent_count == 0)) {
        return;
    }
    if (route->link->resolving) {
        if (now - route->heard_at > LOOKUP_NANOS) {
            skip_slow_lookup(session);
        }
    } else if (now - MAX(route->heard_at, link_active_at(route->link)) > SILENCE_NANOS) {
        struct error why;
        error_format(&why, ETIMEDOUT, "%s does not answer",
                     leader_finder_address(session->finder, session->history_link_index));
        try_next_node(session, &why);
    } else if (now - MAX(route->pinged_at, route->heard_at) >= PING_NANOS) {
        route->pinged_at = now;
        message_send(route->link, &(struct message){.kind = MESSAGE_PING});
    }
}
