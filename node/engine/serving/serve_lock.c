#include "node/engine/serving/serve_lock.h"

#include <utlist.h>

#include "node/engine/serving/serve.h"

static void take(struct request *request, struct server_session *session,
                 const struct op_lock *lock)
{
    locks_set(&session->live->locks, session->id, lock);
    server_sessions_note_lock(session->live, lock);
    request->lock_taken = true;
}

/* Granting a shared lock can downgrade its owner's exclusive one, and so let an earlier waiter in.
 */
void locking_wake_all(struct live_volume *live)
{
    bool may_grant = !live->failed && flusher_committed(live, live->absence_commit);
    struct request *waiter = may_grant ? live->lock_waiters : NULL;
    while (waiter != NULL) {
        struct server_session *session = waiter->connection->session;
        struct op_lock lock;
        lock_from_op(&waiter->message.op, &lock);
        if (locks_conflict(&live->locks, session->id, &lock, NULL)) {
            waiter = waiter->waiter_next;
            continue;
        }
        DL_DELETE2(live->lock_waiters, waiter, waiter_prev, waiter_next);
        waiter->waiter_prev = NULL;
        waiter->waiter_next = NULL;
        take(waiter, session, &lock);
        request_take_up(waiter);
        waiter = live->lock_waiters;
    }
}

static bool test(struct request *request, const struct server_session *session,
                 const struct op_lock *lock)
{
    struct buffer data = {0};
    struct op_lock other;
    if (locks_conflict(&session->live->locks, session->id, lock, &other)) {
        op_put_lock(&data, &other);
    }
    request_answer(request, &(struct op_result){.data = buffer_slice(&data)}, NULL);
    buffer_free(&data);
    return true;
}

static void refuse_or_wait(struct request *request, struct server_session *session,
                           const struct op_lock *lock)
{
    struct live_volume *live = session->live;
    if (lock->flock) {
        locks_yield(&live->locks, session->id, lock);
    }
    if ((request->message.op.flags & OP_WAIT) == 0 || request->cancelled) {
        request_end(request, request->cancelled ? EINTR : EAGAIN, NULL);
    } else {
        request_set_aside(request);
        DL_APPEND2(live->lock_waiters, request, waiter_prev, waiter_next);
    }
    if (lock->flock) {
        locking_wake_all(live);
    }
}

/* The attributes that go with a granted lock wait for the last holder's writes to be committed. */
bool locking_serve(struct request *request, struct server_session *session)
{
    struct live_volume *live = session->live;
    struct op_lock lock;
    if (!lock_from_op(&request->message.op, &lock)) {
        request_end(request, EINVAL, NULL);
        return true;
    }
    if (request->message.op.type == OP_TEST_LOCK) {
        return test(request, session, &lock);
    }
    if (!request->lock_taken) {
        if (!server_session_register(session) || !flusher_committed(live, live->absence_commit)) {
            return false;
        }
        if (counter_map_get(&live->locks.counts, session->id) >= PROTOCOL_MAX_LOCKS &&
            (lock.mode != LOCK_MODE_NONE || locks_would_split(&live->locks, session->id, &lock))) {
            request_end(request, ENOLCK, NULL);
            return true;
        }
        if (locks_conflict(&live->locks, session->id, &lock, NULL)) {
            refuse_or_wait(request, session, &lock);
            return true;
        }
        take(request, session, &lock);
    }
    uint64_t ino = lock.mode != LOCK_MODE_NONE ? lock.ino : 0;
    bool served = serve_with_attributes(request, session, ino, (struct op_result){0}, NULL);
    if (served && lock.mode != LOCK_MODE_EXCLUSIVE) {
        locking_wake_all(live);
    }
    return served;
}

void locking_cancel(struct connection *connection, uint64_t id)
{
    struct request *request = NULL;
    DL_FOREACH(connection->queue, request) {
        request->cancelled |= request->message.id == id;
    }
    DL_FOREACH(connection->aside, request) {
        if (request->message.id == id && request->waiter_prev != NULL) {
            request_end(request, EINTR, NULL);
            return;
        }
    }
}
