#include "node/engine/transport/connection.h"

#include <stdlib.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"

/* A link with no session and no request is closed after this silence. */
#define IDLE_NANOS (60 * NANOS_PER_SECOND)
/* No request starts while this much is on its way to the client. */
#define OUTPUT_PAUSE (4 * MIB)
/* A client that lets this much pile up is not reading. */
#define OUTPUT_LIMIT (32 * MIB)

void connection_send(struct connection *connection, struct message *message)
{
    const struct commit_progress *progress = connection->progress;
    if (progress != NULL) {
        message->committed = progress->committed;
        message->flags |= progress->known ? MESSAGE_KNOWN : 0;
        connection->told = progress->committed;
    }
    message->flags |= connection->engine->env->stalled ? MESSAGE_STALLED : 0;
    message_send(connection->link, message);
}

void connection_notify(struct connection *connection, struct slice notices)
{
    const struct commit_progress *progress = connection->progress;
    struct request *request = NULL;
    struct request *next = NULL;
    DL_FOREACH_SAFE(connection->aside, request, next) {
        if (request->message.op.type == OP_SYNC && request->awaited <= progress->committed) {
            request_end(request, 0, NULL);
        }
    }
    if (notices.size > 0 || connection->told != progress->committed) {
        connection_send(connection, &(struct message){.kind = MESSAGE_COMMITTED, .list = notices});
    }
}

void connection_fail_syncs(struct connection *connection, const struct error *why)
{
    struct request *request = NULL;
    struct request *next = NULL;
    DL_FOREACH_SAFE(connection->aside, request, next) {
        if (request->message.op.type == OP_SYNC) {
            request_end(request, why->code, why);
        }
    }
}

void connection_wait(struct connection *connection)
{
    if (!connection->is_waiting) {
        connection->is_waiting = true;
        DL_APPEND2(connection->engine->waiting, connection, waiting_prev, waiting_next);
    }
}

static void stop_waiting(struct connection *connection)
{
    if (connection->is_waiting) {
        connection->is_waiting = false;
        DL_DELETE2(connection->engine->waiting, connection, waiting_prev, waiting_next);
    }
}

static void drop_requests(struct request **list)
{
    while (*list != NULL) {
        struct request *request = *list;
        if (request->in_use) {
            DL_DELETE(*list, request);
            request->connection = NULL;
        } else {
            request_free(request);
        }
    }
}

void connection_close(struct connection *connection)
{
    drop_requests(&connection->queue);
    drop_requests(&connection->aside);
    stop_waiting(connection);
    connection->events->closing(connection);
    DL_DELETE(connection->engine->connections, connection);
    link_close(connection->link);
    volume_unref(connection->volume);
    free(connection);
}

void connection_refuse(struct connection *connection, const struct error *why)
{
    struct op_result result = {.code = why->code, .text = slice_of_string(why->message)};
    connection_send(connection, &(struct message){.kind = MESSAGE_REFUSED, .result = result});
    connection_close(connection);
}

static bool is_confirmed(const struct request *request)
{
    const struct engine *engine = request->connection->engine;
    return request->confirmation == 0 || !engine->leading ||
           engine->env->ops->confirmed(engine->env, request->confirmation);
}

/* Tries to serve the first request. Returns whether it has left the queue. */
static bool serve_first(struct connection *connection)
{
    return connection->queue != NULL && is_confirmed(connection->queue) &&
           link_queued(connection->link) + connection->reading_bytes < OUTPUT_PAUSE &&
           connection->events->serve(connection->queue);
}

/* Serves requests until one must wait, and then lists the connection as waiting. It keeps its place
 * in that list only while the same request is waiting. */
static void serve_queue(struct connection *connection)
{
    while (serve_first(connection)) {
        stop_waiting(connection);
    }
    if (connection->queue != NULL) {
        connection_wait(connection);
    } else {
        stop_waiting(connection);
    }
}

/* Tries the waiting connections again. Requests that have waited for a commit go first, before any
 * session's next change. */
void connections_resume(struct engine *engine)
{
    struct connection *connection = NULL;
    struct connection *next = NULL;
    size_t count = 0;
    DL_COUNT2(engine->waiting, connection, count, waiting_next);
    connection = engine->waiting;
    for (size_t i = 0; i < count && connection != NULL; i++, connection = next) {
        next = connection->waiting_next;
        if (connection->queue != NULL && connection->queue->commit_number != 0 &&
            serve_first(connection)) {
            stop_waiting(connection);
            connection_wait(connection);
        }
    }
    connection = engine->waiting;
    for (size_t i = 0; i < count && connection != NULL; i++, connection = next) {
        next = connection->waiting_next;
        serve_queue(connection);
    }
}

int connection_enqueue(struct connection *connection, struct blob *frame,
                       const struct message *message, struct error *err)
{
    if (!connection->greeted) {
        return error_set(err, ERROR_MALFORMED, "the client sent a request before HELLO");
    }
    /* Allow for releases of holds on top of the client's window: they get no answer, so the client
     * does not count them. */
    if (connection->request_count > PROTOCOL_WINDOW_REQUESTS + PROTOCOL_MAX_HOLDS ||
        connection->request_bytes > 2 * PROTOCOL_WINDOW_BYTES + LINK_FRAME_MAX) {
        return error_set(err, ERROR_MALFORMED, "the client has too many requests outstanding");
    }
    struct request *request = NEW(struct request);
    request->connection = connection;
    request->frame = blob_ref(frame);
    request->message = *message;
    struct engine_env *env = connection->engine->env;
    request->confirmation = env->ops->confirm != NULL ? env->ops->confirm(env) : 0;
    DL_APPEND(connection->queue, request);
    connection->request_count++;
    connection->request_bytes += frame->size;
    if (connection->engine->woken) {
        connection_wait(connection);
    } else if (!connection->is_waiting) {
        serve_queue(connection);
    }
    return 0;
}

static void on_received(void *arg, struct blob *frame)
{
    struct connection *connection = arg;
    connection->heard_at = runtime_now(connection->engine->runtime);
    struct error err;
    if (connection->events->received(connection, frame, &err) != 0) {
        log_debug("refused the client %s: %s", connection->link->peer.name, err.message);
        connection_refuse(connection, &err);
    } else if (link_queued(connection->link) > OUTPUT_LIMIT) {
        connection_close(connection);
    }
}

static void on_drained(void *arg)
{
    struct connection *connection = arg;
    if (connection->is_waiting) {
        engine_wake(connection->engine);
    }
}

static void on_closed(void *arg, const struct error *why)
{
    (void)why;
    connection_close(arg);
}

static const struct link_events link_events = {
    .received = on_received,
    .drained = on_drained,
    .closed = on_closed,
};

struct connection *connection_new(struct engine *engine, struct link *link,
                                  const struct connection_events *events)
{
    struct connection *connection = NEW(struct connection);
    connection->engine = engine;
    connection->events = events;
    connection->link = link;
    connection->heard_at = runtime_now(engine->runtime);
    link->events = &link_events;
    link->arg = connection;
    DL_APPEND(engine->connections, connection);
    return connection;
}

void connections_tick(struct engine *engine, int64_t now)
{
    struct connection *connection = NULL;
    struct connection *next = NULL;
    DL_FOREACH_SAFE(engine->connections, connection, next) {
        if (link_active_at(connection->link) > connection->heard_at) {
            connection->heard_at = link_active_at(connection->link);
            connection->events->transferring(connection);
        }
        bool idle = connection->session == NULL && now - connection->heard_at > IDLE_NANOS;
        if ((idle && engine->env->replicated) || link_queued(connection->link) > OUTPUT_LIMIT) {
            connection_close(connection);
        }
    }
}

void connections_dismiss(struct engine *engine)
{
    struct error why;
    error_format(&why, ERROR_NOT_LEADER, "this node has stopped leading");
    struct connection *connection = NULL;
    struct connection *next = NULL;
    DL_FOREACH_SAFE(engine->connections, connection, next) {
        if (connection->in_session) {
            connection_refuse(connection, &why);
        }
    }
}
