#include "node/engine/sessions/claims.h"

#include <assert.h>
#include <inttypes.h>

#include "base/log.h"
#include "base/memory.h"

#define LOCKED_SINCE_MAX 16384

static bool lock_is_lost(const struct server_session *session, const struct op_lock *lock)
{
    uint64_t since = counter_map_get(&session->locked_since, lock->ino);
    bool unaccounted =
        session->fenced && !kept_locks_include(&session->replies.kept_locks, lock->ino);
    return unaccounted || session->connection->volume->locked || since == LOCK_MODE_EXCLUSIVE ||
           (since != 0 && lock->mode == LOCK_MODE_EXCLUSIVE) ||
           locks_conflict(&session->table->locks, session->id, lock, NULL);
}

/* A session that has lost one lock on a file loses all on that file. Appends those inodes to
 * `lost`. */
static bool reclaim_locks(struct server_session *session, struct slice claims, struct buffer *lost)
{
    struct locks *locks = &session->table->locks;
    struct counter_map fallen = {0};
    struct cursor cursor = cursor_of(claims);
    for (size_t count = 0; cursor_more(&cursor) && count < 2 * (size_t)PROTOCOL_MAX_LOCKS;
         count++) {
        struct op_lock lock = op_read_lock(&cursor);
        if (counter_map_get(&fallen, lock.ino) > 0) {
            continue;
        }
        if (lock_is_lost(session, &lock)) {
            counter_map_add(&fallen, lock.ino);
            buffer_put_varint(lost, lock.ino);
            locks_drop_file(locks, session->id, lock.ino);
        } else {
            locks_set(locks, session->id, &lock);
        }
    }
    counter_map_clear(&fallen);
    return cursor_finished(&cursor);
}

/* Without the passphrase a client can neither open nor lock a file, and so cannot claim to have. */
bool claims_take(struct server_session *session, const struct message *hello, struct buffer *lost)
{
    server_session_drop_claims(session);
    session->answered = hello->answered;
    bool valid =
        counter_map_decode(hello->holds, 2 * (size_t)PROTOCOL_MAX_HOLDS, &session->holds) &&
        counter_map_decode(hello->pins, 2 * (size_t)PROTOCOL_MAX_PINS, &session->pins) &&
        reclaim_locks(session, hello->locks, lost);
    if (session->connection->volume->locked) {
        counter_map_clear(&session->holds);
    }
    claims_grant_waiters(session->table);
    return valid;
}

static bool may_hold(const struct server_session *session, uint64_t ino)
{
    return !session->claims_known || counter_map_get(&session->holds, ino) > 0 ||
           reply_cache_names(&session->replies, session->answered, ino);
}

bool claims_hold(const struct session_table *table, uint64_t ino)
{
    const struct server_session *session = table->by_id;
    while (session != NULL && !may_hold(session, ino)) {
        session = session->hh.next;
    }
    return session != NULL;
}

bool claims_is_fenced(const struct server_session *session, uint64_t ino)
{
    return session->fenced ? locks_any_of_others(&session->table->locks, session->id, ino)
                           : counter_map_get(&session->locked_since, ino) > 0;
}

/* Tells the sessions that are away of a lock that another has taken. One that is back but still
 * replaying counts as away. */
static void note_lock(struct session_table *table, const struct op_lock *lock)
{
    SESSION_TABLE_FOREACH(table, session) {
        bool away =
            session->connection == NULL ? session->registration == 0 : !session->connection->ready;
        if (!away || session->fenced) {
            continue;
        }
        uint64_t mode = MAX(counter_map_get(&session->locked_since, lock->ino), lock->mode);
        counter_map_set(&session->locked_since, lock->ino, mode);
        if (counter_map_size(&session->locked_since) > LOCKED_SINCE_MAX) {
            counter_map_clear(&session->locked_since);
            session->fenced = true;
        }
    }
}

void claims_suspend_locks(struct server_session *session)
{
    struct session_table *table = session->table;
    struct kept_locks *kept = &session->replies.kept_locks;
    assert(kept->kind == KEPT_LOCKS_NONE);
    /* List the locks that the session may take back only if no member runs 0.1.0. Such a leader
     * could neither read the list nor keep it up to date. */
    if (engine_env_reaches(table->engine->env, LEVEL_0_2)) {
        kept->kind = session->claims_known ? KEPT_LOCKS_LISTED : KEPT_LOCKS_UNLISTED;
        locks_list_files(&table->locks, session->id, &kept->list);
        size_t count = counter_map_size(&kept->list);
        if (count > KEPT_LOCKS_LIST_MAX || (count == 0 && session->claims_known)) {
            kept_locks_clear(kept);
        }
    }
    locks_drop_session(&table->locks, session->id);
}

void claims_follow_level(struct server_session *session)
{
    struct session_table *table = session->table;
    if (session->replies.kept_locks.kind != KEPT_LOCKS_NONE &&
        !engine_env_reaches(table->engine->env, LEVEL_0_2)) {
        log_info("absent session %016" PRIx64 " keeps no locks, as a member runs release 0.1.0",
                 session->id);
        kept_locks_clear(&session->replies.kept_locks);
        session->dirty |= session->recorded;
        table->absence_commit = flusher_request(table->flusher);
    }
}

bool claims_may_grant(struct session_table *table, const struct op_lock *lock)
{
    SESSION_TABLE_FOREACH(table, session) {
        if (lock->mode != LOCK_MODE_NONE &&
            kept_locks_exclude(&session->replies.kept_locks, lock->ino)) {
            session->dirty |= session->recorded;
            table->absence_commit = flusher_request(table->flusher);
        }
    }
    return flusher_committed(table->flusher, table->absence_commit);
}

void claims_grant(struct request *request, const struct op_lock *lock)
{
    const struct server_session *session = request->connection->session;
    struct session_table *table = session->table;
    assert(!locks_conflict(&table->locks, session->id, lock, NULL));
    assert(flusher_committed(table->flusher, table->absence_commit));
    locks_set(&table->locks, session->id, lock);
    note_lock(table, lock);
    request->lock_taken = true;
}

/* The search starts again after each grant: a shared lock can downgrade its owner's exclusive one,
 * and so let an earlier waiter in. */
void claims_grant_waiters(struct session_table *table)
{
    bool may_grant = !flusher_is_stopped(table->flusher) &&
                     flusher_committed(table->flusher, table->absence_commit);
    struct request *waiter = may_grant ? table->lock_waiters : NULL;
    while (waiter != NULL) {
        struct op_lock lock;
        lock_from_op(&waiter->message.op, &lock);
        if (locks_conflict(&table->locks, waiter->connection->session->id, &lock, NULL)) {
            waiter = waiter->waiter_next;
            continue;
        }
        if (!claims_may_grant(table, &lock)) {
            return; /* the commit's end brings us back */
        }
        request_leave_waiters(waiter);
        claims_grant(waiter, &lock);
        request_take_up(waiter);
        waiter = table->lock_waiters;
    }
}
