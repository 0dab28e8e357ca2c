#include "node/engine/serving/dispatch.h"

#include <string.h>
#include <utlist.h>

#include "node/engine/serving/greeting.h"
#include "node/engine/serving/serve.h"
#include "node/engine/serving/serve_lock.h"
#include "node/engine/sessions/session_lifecycle.h"

/* A leader with no lease stays silent, so that its clients look for another. */
static void answer_ping(struct connection *connection)
{
    if (!connection->in_session || engine_is_leased(connection->engine)) {
        connection_send(connection, &(struct message){.kind = MESSAGE_COMMITTED});
    }
}

static void note_life(struct connection *connection)
{
    if (connection->session != NULL) {
        connection->session->heard_at = connection->heard_at;
    }
}

/* Answers a ping unasked while a long message arrives, since the client's real pings are queued
 * behind that message. */
static void on_transferring(struct connection *connection)
{
    const struct link *link = connection->link;
    note_life(connection);
    if (connection->greeted && link->received_at >= link->delivered_at && link_queued(link) == 0) {
        answer_ping(connection);
    }
}

static int on_received(struct connection *connection, struct blob *frame, struct error *err)
{
    note_life(connection);
    struct message message;
    int code = message_decode(blob_slice(frame), &message, err);
    if (code != 0) {
        return code;
    }
    switch (message.kind) {
    case MESSAGE_WHO:
        greeting_send_members(connection);
        return 0;
    case MESSAGE_HELLO:
        code = greeting_accept(connection, &message, err);
        if (message.key.size > 0) {
            explicit_bzero(frame->data, frame->size);
        }
        if (code != 0) {
            code = err->code = engine_refer_damage(connection->engine, code);
        }
        return code;
    case MESSAGE_PING:
        answer_ping(connection);
        return 0;
    case MESSAGE_CANCEL:
        serve_lock_cancel(connection, message.id);
        return 0;
    case MESSAGE_REQUEST:
    case MESSAGE_READY:
    case MESSAGE_BYE:
        return connection_enqueue(connection, frame, &message, err);
    default:
        return error_set(err, ERROR_MALFORMED, "the client sent a message of unknown kind %u",
                         (unsigned)message.kind);
    }
}

static void on_closing(struct connection *connection)
{
    if (connection->session != NULL) {
        session_lifecycle_detach(connection->session);
    }
}

static const struct connection_events events = {
    .received = on_received,
    .transferring = on_transferring,
    .serve = serve_request,
    .closing = on_closing,
};

static void refuse_if_revoked(struct connection *connection)
{
    struct engine_env *env = connection->engine->env;
    const struct credential *credential = &connection->link->peer;
    if (!env->ops->admits(env, credential)) {
        struct error why;
        error_format(&why, ERROR_WRONG_KEY,
                     "the key %s has been revoked: ask an administrator for a new one",
                     credential->name);
        connection_refuse(connection, &why);
    }
}

void dispatch_accept(struct engine *engine, struct link *link)
{
    refuse_if_revoked(connection_new(engine, link, &events));
}

void dispatch_review_keys(struct engine *engine)
{
    struct connection *connection = NULL;
    struct connection *next = NULL;
    DL_FOREACH_SAFE(engine->connections, connection, next) {
        refuse_if_revoked(connection);
    }
}
