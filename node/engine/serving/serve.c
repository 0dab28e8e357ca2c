#include "node/engine/serving/serve.h"

#include "node/engine/serving/calls.h"
#include "node/engine/serving/serve_change.h"
#include "node/engine/serving/serve_lock.h"
#include "node/engine/serving/serve_read.h"
#include "node/engine/serving/views.h"
#include "node/engine/sessions/session_lifecycle.h"
#include "node/engine/volume/volume_lifecycle.h"

static bool refuse(struct request *request, int code, const char *message)
{
    request_answer(request, &(struct op_result){.code = code, .text = slice_of_string(message)},
                   NULL);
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
    if (session->last_success <= session->progress.committed) {
        request_end(request, 0, NULL);
        return true;
    }
    if (session->last_success > session->frozen) {
        flusher_request(session->table->flusher);
    }
    request->awaited = session->last_success;
    request_set_aside(request);
    return true;
}

static bool serve_release(struct request *request, struct server_session *session)
{
    counter_map_subtract(&session->holds, request->message.op.ino);
    if (live_volume_has_orphans(live_volume_of(session))) {
        flusher_note_change(session->table->flusher);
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
    if (!server_session_register_reader(session) || flusher_in_step(session->table->flusher)) {
        return false;
    }
    if (counter_map_size(&session->pins) >= PROTOCOL_MAX_PINS) {
        return refuse(request, EMFILE, "the session has too many views open");
    }
    if (!views_exists(live_volume_of(session)->volume, (int64_t)time)) {
        return refuse(request, ENOENT, "that commit has been pruned");
    }
    counter_map_add(&session->pins, time);
    request_end(request, 0, NULL);
    return true;
}

static bool serve_open(struct request *request, struct server_session *session)
{
    struct live_volume *live = live_volume_of(session);
    if ((request->message.op.flags & OP_HOLD) != 0) {
        if (!server_session_register_reader(session) || live->exclusive_jobs > 0) {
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
    struct live_volume *live = live_volume_of(session);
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
        return serve_lock(request, session);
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
        request->commit_number = session_lifecycle_leave(session);
        if (!flusher_committed(session->table->flusher, request->commit_number)) {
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
        session_lifecycle_ready(session);
        volume_lifecycle_review_grace(live_volume_of(session));
    }
    return true;
}

/* Whether a session's request may start: the leader has its lease, the volume is in service, and
 * any commit that the request waits for is done. In the grace period only replays and READY may. */
static bool may_start(const struct request *request, const struct server_session *session)
{
    const struct message *message = &request->message;
    if (!engine_is_leased(request->connection->engine)) {
        return false;
    }
    if (session == NULL) {
        return true;
    }
    const struct live_volume *live = live_volume_of(session);
    bool recovering = message->kind == MESSAGE_READY || (message->flags & MESSAGE_REPLAY) != 0;
    return !live_volume_is_retired(live) &&
           flusher_committed(&live->flusher, request->commit_number) &&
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
    if (request->in_use || (connection->in_session && !may_start(request, session))) {
        return false;
    }
    if (message->kind != MESSAGE_REQUEST) {
        return message->kind == MESSAGE_READY ? serve_ready(request, session)
                                              : serve_bye(request, session);
    }
    if (session != NULL && session->state == SERVER_SESSION_LEAVING) {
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
