#include "node/engine/serve.h"

#include "node/engine/calls.h"
#include "node/engine/connection.h"
#include "node/engine/locking.h"
#include "node/engine/views.h"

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
        struct live *live = connection->guest->live;
        struct guest *blocker = guest_find(live, attempt->blocker);
        request->ticket = flusher_request(live);
        request->made_room |= attempt->blocker == 0;
        if (blocker != NULL) {
            blocker->yield_until = request->ticket;
        }
        return true;
    }
    if (code == ERROR_DAMAGED && !request->repaired) {
        struct host *host = connection->engine->host;
        request->lent = true;
        host->ops->repair(host, on_repaired, request);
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

bool serve_with_attributes(struct request *request, struct guest *guest, uint64_t ino,
                           struct op_result result, const struct outcome *outcome)
{
    if (ino != 0 && guest->live->tree != NULL) {
        struct op getattr = {.type = OP_GETATTR, .ino = ino};
        struct attempt attempt = {.op = &getattr, .session = guest->id};
        int code = tree_apply(guest->live->tree, &attempt, NULL);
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

static bool serve_sync(struct request *request, struct guest *guest)
{
    if (guest->last_success <= guest->committed) {
        request_end(request, 0, NULL);
        return true;
    }
    if (guest->last_success > guest->frozen) {
        flusher_request(guest->live);
    }
    request->awaited = guest->last_success;
    request_set_aside(request);
    return true;
}

static bool serve_release(struct request *request, struct guest *guest)
{
    tally_subtract(&guest->holds, request->message.op.ino);
    if (live_has_orphans(guest->live)) {
        flusher_note_change(guest->live);
    }
    request_free(request);
    return true;
}

static bool serve_pin(struct request *request, struct guest *guest)
{
    uint64_t time = request->message.op.offset;
    if (request->message.op.type == OP_UNPIN) {
        tally_subtract(&guest->pins, time);
        request_end(request, 0, NULL);
        return true;
    }
    if (!guest_register(guest) || flusher_in_step(guest->live)) {
        return false;
    }
    if (tally_size(&guest->pins) >= PROTOCOL_MAX_PINS) {
        return refuse(request, EMFILE, "the session has too many views open");
    }
    if (!views_exists(guest->live->volume, (int64_t)time)) {
        return refuse(request, ENOENT, "that commit has been pruned");
    }
    tally_add(&guest->pins, time);
    request_end(request, 0, NULL);
    return true;
}

static bool serve_open(struct request *request, struct guest *guest)
{
    struct live *live = guest->live;
    if ((request->message.op.flags & OP_HOLD) != 0) {
        if (!guest_register(guest) || live->flusher.exclusive_jobs > 0) {
            return false;
        }
        if (tally_size(&guest->holds) >= PROTOCOL_MAX_HOLDS) {
            return refuse(request, ENFILE, "the session has too many files open");
        }
    }
    return serve_read(request, live->tree, live->volume);
}

static bool serve_present(struct request *request, struct guest *guest)
{
    struct live *live = guest->live;
    enum op_type type = request->message.op.type;
    switch (type) {
    case OP_STATFS:
        return serve_statfs(request, &live->head,
                            live->tree != NULL ? tree_stats(live->tree).used : live->head.used,
                            live->settings.max_size);
    case OP_OPEN:
        return serve_open(request, guest);
    case OP_SYNC:
        return serve_sync(request, guest);
    case OP_RELEASE:
        return serve_release(request, guest);
    case OP_LOCK:
    case OP_TEST_LOCK:
        return locking_serve(request, guest);
    case OP_PIN:
    case OP_UNPIN:
        return serve_pin(request, guest);
    default:
        break;
    }
    if (op_is_read(type)) {
        return serve_read(request, live->tree, live->volume);
    }
    return op_is_change(type) ? serve_change(request, guest)
                              : refuse(request, ENOSYS, "the node does not know that operation");
}

static bool serve_bye(struct request *request, struct guest *guest)
{
    if (guest != NULL && request->ticket == 0) {
        if (guest->busy) {
            return false;
        }
        request->ticket = guest_leave(guest);
        if (!flusher_passed(guest->live, request->ticket)) {
            return false;
        }
    }
    request_end(request, 0, NULL);
    return true;
}

static bool serve_ready(struct request *request, struct guest *guest)
{
    request->connection->ready = true;
    request_free(request);
    if (guest != NULL) {
        guest_ready(guest);
    }
    return true;
}

/* What every request of a session waits for. */
static bool may_start(const struct request *request, const struct guest *guest)
{
    const struct message *message = &request->message;
    if (!engine_is_leased(request->connection->engine)) {
        return false;
    }
    if (guest == NULL) {
        return true;
    }
    const struct live *live = guest->live;
    bool recovering = message->kind == MESSAGE_READY || (message->flags & MESSAGE_REPLAY) != 0;
    return !live->failed && flusher_passed(live, request->ticket) &&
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
    struct guest *guest = connection->guest;
    const struct message *message = &request->message;
    if (request->lent || (connection->in_session && !may_start(request, guest))) {
        return false;
    }
    if (message->kind != MESSAGE_REQUEST) {
        return message->kind == MESSAGE_READY ? serve_ready(request, guest)
                                              : serve_bye(request, guest);
    }
    if (guest != NULL && guest->leaving) {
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
    return guest != NULL ? serve_present(request, guest)
                         : refuse(request, ERROR_NOT_LEADER, "only the leader has the present");
}
