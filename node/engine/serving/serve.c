#include "node/engine/serving/serve.h"

#include "node/engine/serving/calls.h"
#include "node/engine/serving/serve_lock.h"
#include "node/engine/serving/views.h"
#include "node/engine/transport/connection.h"

static bool refuse(struct request *request, int code, const char *message)
{
    request_answer(request, &(struct op_result){.code = code, .text = slice_of_string(message)},
                   NULL);
    return true;
}

static void on_repaired(void *arg, const struct error *failure)
{
    struct request *request = arg;
    request_note_repair(request, failure);
    request->lent = false;
    if (request->connection == NULL) {
        request_free(request);
    } else {
        engine_wake(request->connection->engine);
    }
}

bool serve_must_retry(struct request *request, const struct attempt *attempt, int code)
{
    struct connection *connection = request->connection;
    if (code == ERROR_MUST_WAIT) {
        struct live_volume *live = connection->session->live;
        struct server_session *blocker = server_session_find(live, attempt->blocker);
        request->commit_number = flusher_request(live);
        request->made_room |= attempt->blocker == 0;
        if (blocker != NULL) {
            blocker->yield_until = request->commit_number;
        }
        return true;
    }
    if (code == ERROR_DAMAGED && !request->repaired) {
        struct engine_env *env = connection->engine->env;
        request->lent = true;
        env->ops->repair(env, on_repaired, request);
        return true;
    }
    return false;
}

struct op_result serve_result(const struct attempt *attempt, int code, const struct error *err)
{
    struct op_result result = {.code = code, .number = attempt->number};
    if (code == 0) {
        result.attributes = attempt->attributes;
        result.data = buffer_slice(&attempt->data);
    } else if (err->code == code) {
        result.text = slice_of_string(err->message);
    }
    return result;
}

bool serve_with_attributes(struct request *request, struct server_session *session, uint64_t ino,
                           struct op_result result, const struct outcome *outcome)
{
    if (ino != 0 && session->live->tree != NULL) {
        struct op getattr = {.type = OP_GETATTR, .ino = ino};
        struct attempt attempt = {.op = &getattr, .session = session->id};
        int code = tree_apply(session->live->tree, &attempt, NULL);
        attempt_clear(&attempt);
        if (serve_must_retry(request, &attempt, code)) {
            return false;
        }
        result.attributes = attempt.attributes;
        result.attributes.ino = ino;
    }
    request_answer(request, &result, outcome);
    return true;
}

static bool serve_past(struct request *request)
{
    struct connection *connection = request->connection;
    const struct op *op = &request->message.op;
    if (!op_is_read(op->type)) {
        return refuse(request, EROFS, "the past cannot be changed");
    }
    const struct head *head = NULL;
    struct tree *tree = NULL;
    struct error err;
    int code = views_get(connection->engine, connection->volume, op->view, &head, &tree, &err);
    if (code != 0) {
        request_end(request, code, &err);
        return true;
    }
    return op->type == OP_STATFS
               ? serve_statfs(request, head, head->used, connection->settings.max_size)
               : serve_read(request, tree, connection->volume);
}

static bool serve_sync(struct request *request, struct server_session *session)
{
    if (session->last_success <= session->committed) {
        request_end(request, 0, NULL);
        return true;
    }
    if (session->last_success > session->frozen) {
        flusher_request(session->live);
    }
    request->awaited = session->last_success;
    request_set_aside(request);
    return true;
}

static bool serve_release(struct request *request, struct server_session *session)
{
    counter_map_subtract(&session->holds, request->message.op.ino);
    if (live_volume_has_orphans(session->live)) {
        flusher_note_change(session->live);
    }
    request_free(request);
    return true;
}

static bool serve_pin(struct request *request, struct server_session *session)
{
    uint64_t time = request->message.op.offset;
    if (request->message.op.type == OP_UNPIN) {
        counter_map_subtract(&session->pins, time);
        request_end(request, 0, NULL);
        return true;
    }
    if (!server_session_register(session) || flusher_in_step(session->live)) {
        return false;
    }
    if (counter_map_size(&session->pins) >= PROTOCOL_MAX_PINS) {
        return refuse(request, EMFILE, "the session has too many views open");
    }
    if (!views_exists(session->live->volume, (int64_t)time)) {
        return refuse(request, ENOENT, "that commit has been pruned");
    }
    counter_map_add(&session->pins, time);
    request_end(request, 0, NULL);
    return true;
}

static bool serve_open(struct request *request, struct server_session *session)
{
    struct live_volume *live = session->live;
    if ((request->message.op.flags & OP_HOLD) != 0) {
        if (!server_session_register(session) || live->flusher.exclusive_jobs > 0) {
            return false;
        }
        if (counter_map_size(&session->holds) >= PROTOCOL_MAX_HOLDS) {
            return refuse(request, ENFILE, "the session has too many files open");
        }
    }
    return serve_read(request, live->tree, live->volume);
}

static bool serve_present(struct request *request, struct server_session *session)
{
    struct live_volume *live = session->live;
    enum op_type type = request->message.op.type;
    switch (type) {
    case OP_STATFS:
        return serve_statfs(request, &live->head,
                            live->tree != NULL ? tree_stats(live->tree).used : live->head.used,
                            live->settings.max_size);
    case OP_OPEN:
        return serve_open(request, session);
    case OP_SYNC:
        return serve_sync(request, session);
    case OP_RELEASE:
        return serve_release(request, session);
    case OP_LOCK:
    case OP_TEST_LOCK:
        return locking_serve(request, session);
    case OP_PIN:
    case OP_UNPIN:
        return serve_pin(request, session);
    default:
        break;
    }
    if (op_is_read(type)) {
        return serve_read(request, live->tree, live->volume);
    }
    return op_is_change(type) ? serve_change(request, session)
                              : refuse(request, ENOSYS, "the node does not know that operation");
}

static bool serve_bye(struct request *request, struct server_session *session)
{
    if (session != NULL && request->commit_number == 0) {
        if (session->busy) {
            return false;
        }
        request->commit_number = server_session_leave(session);
        if (!flusher_committed(session->live, request->commit_number)) {
            return false;
        }
    }
    request_end(request, 0, NULL);
    return true;
}

static bool serve_ready(struct request *request, struct server_session *session)
{
    request->connection->ready = true;
    request_free(request);
    if (session != NULL) {
        server_session_ready(session);
    }
    return true;
}

/* What every request of a session waits for. */
static bool may_start(const struct request *request, const struct server_session *session)
{
    const struct message *message = &request->message;
    if (!engine_is_leased(request->connection->engine)) {
        return false;
    }
    if (session == NULL) {
        return true;
    }
    const struct live_volume *live = session->live;
    bool recovering = message->kind == MESSAGE_READY || (message->flags & MESSAGE_REPLAY) != 0;
    return !live->failed && flusher_committed(live, request->commit_number) &&
           (recovering || !live->in_grace);
}

static bool needs_key(enum op_type type)
{
    return (op_is_read(type) && type != OP_STATFS) || op_is_change(type) || type == OP_LOCK ||
           type == OP_TEST_LOCK;
}

bool serve_request(struct request *request)
{
    struct connection *connection = request->connection;
    struct server_session *session = connection->session;
    const struct message *message = &request->message;
    if (request->lent || (connection->in_session && !may_start(request, session))) {
        return false;
    }
    if (message->kind != MESSAGE_REQUEST) {
        return message->kind == MESSAGE_READY ? serve_ready(request, session)
                                              : serve_bye(request, session);
    }
    if (session != NULL && session->leaving) {
        return refuse(request, ENOTCONN, "the session has ended");
    }
    if (message->op.type == OP_COMMAND) {
        return calls_serve(request);
    }
    if (connection->volume == NULL) {
        return refuse(request, EINVAL, "the client has named no volume");
    }
    if (connection->volume->locked && needs_key(message->op.type)) {
        return refuse(request, ERROR_LOCKED, "the volume is encrypted: give its passphrase");
    }
    if (message->op.view != 0) {
        return serve_past(request);
    }
    return session != NULL ? serve_present(request, session)
                           : refuse(request, ERROR_NOT_LEADER, "only the leader has the present");
}
