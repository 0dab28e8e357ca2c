/* A request's place in its connection, and its end. */
#include <assert.h>
#include <stdlib.h>
#include <utlist.h>

#include "node/engine/transport/connection.h"

static void unlist(struct request *request)
{
    struct connection *connection = request->connection;
    if (request->is_aside) {
        DL_DELETE(connection->aside, request);
    } else {
        DL_DELETE(connection->queue, request);
    }
}

void request_free(struct request *request)
{
    struct connection *connection = request->connection;
    if (connection != NULL) {
        if (request->waiters != NULL) {
            request_leave_waiters(request);
        }
        unlist(request);
        connection->request_count--;
        connection->request_bytes -= request->frame->size;
    }
    blob_unref(request->frame);
    free(request);
}

void request_answer(struct request *request, const struct op_result *result,
                    const struct outcome *outcome)
{
    if (request->connection != NULL) {
        struct message reply = {
            .kind = MESSAGE_REPLY, .id = request->message.id, .result = *result};
        if (outcome != NULL) {
            reply.outcome = *outcome;
        }
        if (!op_is_change(request->message.op.type)) {
            reply.result.code = engine_refer_damage(request->connection->engine, result->code);
        }
        request->connection->engine->stats.operations++;
        connection_send(request->connection, &reply);
    }
    request_free(request);
}

void request_end(struct request *request, int code, const struct error *err)
{
    struct op_result result = {.code = code};
    if (code != 0 && err != NULL && err->code == code) {
        result.text = slice_of_string(err->message);
    }
    request_answer(request, &result, NULL);
}

void request_set_aside(struct request *request)
{
    unlist(request);
    request->is_aside = true;
    DL_APPEND(request->connection->aside, request);
}

void request_take_up(struct request *request)
{
    struct connection *connection = request->connection;
    unlist(request);
    request->is_aside = false;
    DL_PREPEND(connection->queue, request);
    connection_wait(connection);
    engine_wake(connection->engine);
}

void request_join_waiters(struct request *request, struct request **waiters)
{
    assert(request->waiters == NULL);
    request_set_aside(request);
    request->waiters = waiters;
    DL_APPEND2(*waiters, request, waiter_prev, waiter_next);
}

void request_leave_waiters(struct request *request)
{
    DL_DELETE2(*request->waiters, request, waiter_prev, waiter_next);
    request->waiters = NULL;
}

void request_note_repair(struct request *request, const struct error *failure)
{
    const uint8_t most = 64;
    request->repaired = failure != NULL || ++request->repairs >= most;
}
