#include "node/engine/sessions/session_lifecycle.h"

#include <endian.h>
#include <inttypes.h>

#include "base/log.h"
#include "base/memory.h"
#include "node/engine/sessions/claims.h"
#include "store/object/signature.h"

#define SESSIONS_MAX 4096
#define FORGET_AFTER_NANOS (NANOS_PER_SECOND * 24 * 3600)

/* Makes room by forgetting the session that expired first. */
static bool make_room(struct session_table *table)
{
    if (HASH_COUNT(table->by_id) < SESSIONS_MAX) {
        return true;
    }
    struct server_session *oldest = NULL;
    SESSION_TABLE_FOREACH(table, session) {
        if (session->state == SERVER_SESSION_EXPIRED &&
            (oldest == NULL || session->replies.expired_at < oldest->replies.expired_at)) {
            oldest = session;
        }
    }
    if (oldest != NULL) {
        session_lifecycle_leave(oldest);
    }
    return oldest != NULL;
}

/* Derives a session's public id from its secret number. Whoever sends the number in HELLO takes the
 * session over, so only its client may know it. The id appears in log messages, and in the identity
 * of each file that the session makes. */
static uint64_t id_of(uint64_t session)
{
    uint64_t number = htole64(session);
    struct signature digest = signature_of(HASH_SHA256, slice_of(&number, sizeof number));
    struct cursor cursor = cursor_of(signature_bytes(&digest));
    cursor_u64(&cursor); /* the id is the second eight bytes */
    return MAX(cursor_u64(&cursor), 1);
}

int session_lifecycle_arrive(struct session_table *table, struct connection *connection,
                             const struct message *hello, struct error *err)
{
    uint64_t id = id_of(hello->session);
    struct server_session *session = server_session_find(table, id);
    if (session != NULL &&
        (hello->attempt <= session->attempt || session->state == SERVER_SESSION_LEAVING)) {
        return error_set(err, ERROR_NOT_LEADER, "the session has moved on");
    }
    if (session == NULL && !make_room(table)) {
        return error_set(err, EUSERS, "volume %s has %d sessions, the most that it can have",
                         table->settings->name, SESSIONS_MAX);
    }
    if (session != NULL && session->connection != NULL) {
        connection_close(session->connection);
        session = server_session_find(table, id);
    }
    if (session == NULL) {
        session = server_session_new(table, id);
        /* Fence an unknown session, as no leader has been keeping the locks that it may claim. A
         * local store has one client, so nobody else can have taken them. */
        session->fenced = table->engine->env->replicated;
    }
    session->attempt = hello->attempt;
    session->connection = connection;
    session->heard_at = runtime_now(table->engine->runtime);
    connection->session = session;
    connection->progress = &session->progress;

    struct buffer lost = {0};
    bool valid = claims_take(session, hello, &lost);
    if (valid) {
        connection_send(connection, &(struct message){
                                        .kind = MESSAGE_WELCOME,
                                        .flags = MESSAGE_DROPS_PRIVILEGES,
                                        .uuid = slice_of(table->settings->uuid, VOLUME_UUID_SIZE),
                                        .sequence = session->replies.applied,
                                        .list = buffer_slice(&lost),
                                    });
    }
    buffer_free(&lost);
    return valid ? 0 : error_set(err, ERROR_MALFORMED, "the session's claims are malformed");
}

static void register_if_holding(struct server_session *session)
{
    if (counter_map_size(&session->holds) + counter_map_size(&session->pins) > 0) {
        server_session_register_reader(session);
    }
}

void session_lifecycle_ready(struct server_session *session)
{
    if (session->state == SERVER_SESSION_LEAVING) {
        return;
    }
    if (session->state == SERVER_SESSION_AWAITED) {
        server_session_enter(session, SERVER_SESSION_ACTIVE);
    }
    session->fenced = false;
    counter_map_clear(&session->locked_since);
    if (session->recorded) {
        server_session_register(session);
    }
    register_if_holding(session);
}

void session_lifecycle_detach(struct server_session *session)
{
    struct session_table *table = session->table;
    session->connection = NULL;
    session->heard_at = runtime_now(table->engine->runtime);
    if (!session->recorded && session->registration == 0) {
        server_session_free(session);
    } else if (session->state == SERVER_SESSION_EXPIRED) {
        server_session_drop_claims(session);
    } else if (session->state == SERVER_SESSION_ABSENT) {
        locks_drop_session(&table->locks, session->id);
    }
    claims_grant_waiters(table);
}

uint64_t session_lifecycle_leave(struct server_session *session)
{
    struct session_table *table = session->table;
    server_session_drop_claims(session);
    claims_grant_waiters(table);
    server_session_enter(session, SERVER_SESSION_LEAVING);
    session->dirty = session->recorded;
    return session->dirty || table->has_orphans(table) ? flusher_request(table->flusher)
                                                       : COMMIT_NUMBER_DONE;
}

static void become_absent(struct server_session *session)
{
    log_info("session %016" PRIx64 " of volume %s is absent and loses its locks", session->id,
             session->table->settings->name);
    server_session_enter(session, SERVER_SESSION_ABSENT);
    session->dirty = true;
    claims_suspend_locks(session);
    session->table->absence_commit = flusher_request(session->table->flusher);
}

static void expire(struct server_session *session)
{
    struct engine_env *env = session->table->engine->env;
    server_session_enter(session, SERVER_SESSION_EXPIRED);
    session->replies.expired_at = MAX(env->ops->wall(env), 0);
    server_session_drop_claims(session);
    server_session_mark_dirty(session);
}

static void tick_session(struct server_session *session, int64_t now)
{
    struct engine *engine = session->table->engine;
    uint64_t silent_ms = (uint64_t)((now - session->heard_at) / NANOS_PER_MS);
    if (session->connection != NULL) {
        if (session->state == SERVER_SESSION_NEW && session->connection->ready) {
            register_if_holding(session);
        }
        /* Close a silent link only in a cluster: a local store's client is in this process. */
        if (silent_ms >= engine->settings.lock_timeout_ms && engine->env->replicated) {
            connection_close(session->connection);
        }
    } else if (session->busy) {
        return;
    } else if (session->state == SERVER_SESSION_ACTIVE) {
        /* A live client whose link breaks is back well within a grace period. */
        if (silent_ms >= engine->settings.grace_ms) {
            become_absent(session);
        }
    } else if (session->state == SERVER_SESSION_ABSENT) {
        if (silent_ms >= engine->settings.session_timeout_ms) {
            expire(session);
        }
    } else if (session->state == SERVER_SESSION_EXPIRED &&
               engine->env->ops->wall(engine->env) - session->replies.expired_at >
                   FORGET_AFTER_NANOS) {
        session_lifecycle_leave(session);
    }
}

void session_lifecycle_tick(struct session_table *table, int64_t now)
{
    struct server_session *session = NULL;
    struct server_session *next = NULL;
    HASH_ITER(hh, table->by_id, session, next) {
        server_session_check(session);
        claims_follow_level(session);
        tick_session(session, now);
    }
}

void session_lifecycle_discount_pause(struct session_table *table, int64_t nanos, int64_t now)
{
    SESSION_TABLE_FOREACH(table, session) {
        session->heard_at = MIN(session->heard_at + nanos, now);
    }
}

void session_lifecycle_end_grace(struct session_table *table)
{
    SESSION_TABLE_FOREACH(table, session) {
        if (session->state == SERVER_SESSION_AWAITED && session->connection == NULL) {
            become_absent(session);
        }
    }
}

bool session_lifecycle_awaited(const struct session_table *table)
{
    const struct server_session *session = table->by_id;
    while (session != NULL && session->state != SERVER_SESSION_AWAITED) {
        session = session->hh.next;
    }
    return session != NULL;
}
