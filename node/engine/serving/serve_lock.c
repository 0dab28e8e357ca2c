#include "node/engine/serving/serve_lock.h"

#include <utlist.h>

#include "node/engine/serving/attempts.h"
#include "node/engine/sessions/claims.h"

static bool test(struct request *request, const struct server_session *session,
                 const struct op_lock *lock)
{
    struct buffer data = {0};
    struct op_lock other;
    if (locks_conflict(&session->table->locks, session->id, lock, &other)) {
        op_put_lock(&data, &other);
    }
    request_answer(request, &(struct op_result){.data = buffer_slice(&data)}, NULL);
    buffer_free(&data);
    return true;
}

static void refuse_or_wait(struct request *request, struct server_session *session,
                           const struct op_lock *lock)
{
    struct session_table *table = session->table;
    if (lock->flock) {
        locks_yield(&table->locks, session->id, lock);
    }
    if ((request->message.op.flags & OP_WAIT) == 0 || request->cancelled) {
        request_end(request, request->cancelled ? EINTR : EAGAIN, NULL);
    } else {
        request_join_waiters(request, &table->lock_waiters);
    }
    if (lock->flock) {
        claims_grant_waiters(table);
    }
}

/* The attributes that go with a granted lock wait for the last holder's writes to be committed. */
bool serve_lock(struct request *request, struct server_session *session)
{
    struct session_table *table = session->table;
    struct op_lock lock;
    if (!lock_from_op(&request->message.op, &lock)) {
        request_end(request, EINVAL, NULL);
        return true;
    }
    if (request->message.op.type == OP_TEST_LOCK) {
        return test(request, session, &lock);
    }
    if (!request->lock_taken) {
        if (!server_session_register(session) ||
            !flusher_committed(table->flusher, table->absence_commit)) {
            return false;
        }
        if (counter_map_get(&table->locks.counts, session->id) >= PROTOCOL_MAX_LOCKS &&
            (lock.mode != LOCK_MODE_NONE || locks_would_split(&table->locks, session->id, &lock))) {
            request_end(request, ENOLCK, NULL);
            return true;
        }
        if (locks_conflict(&table->locks, session->id, &lock, NULL)) {
            refuse_or_wait(request, session, &lock);
            return true;
        }
        if (!claims_may_grant(table, &lock)) {
            return false;
        }
        claims_grant(request, &lock);
    }
    uint64_t ino = lock.mode != LOCK_MODE_NONE ? lock.ino : 0;
    bool served =
        attempts_answer_with_attributes(request, session, ino, (struct op_result){0}, NULL);
    if (served && lock.mode != LOCK_MODE_EXCLUSIVE) {
        claims_grant_waiters(table);
    }
    return served;
}

void serve_lock_cancel(struct connection *connection, uint64_t id)
{
    struct request *request = NULL;
    DL_FOREACH(connection->queue, request) {
        request->cancelled |= request->message.id == id;
    }
    DL_FOREACH(connection->aside, request) {
        if (request->message.id == id && request->waiters != NULL) {
            request_end(request, EINTR, NULL);
            return;
        }
    }
}
