#include "node/engine/sessions/server_session.h"

#include <assert.h>

#include "base/memory.h"
#include "node/engine/state/space.h"

#define TO(state) (1U << SERVER_SESSION_##state)

/* For each state: those that may follow it, and what the session's record says in it. */
static const struct {
    unsigned next;
    enum session_record_state record;
} states[] = {
    /* A session that is loaded from its record starts as NEW, and goes straight to its state. */
    [SERVER_SESSION_NEW] = {~TO(NEW), SESSION_RECORD_PRESENT},
    [SERVER_SESSION_ACTIVE] = {TO(ABSENT) | TO(LEAVING), SESSION_RECORD_PRESENT},
    [SERVER_SESSION_AWAITED] = {TO(ACTIVE) | TO(ABSENT) | TO(LEAVING), SESSION_RECORD_PRESENT},
    [SERVER_SESSION_ABSENT] = {TO(ACTIVE) | TO(EXPIRED) | TO(LEAVING), SESSION_RECORD_ABSENT},
    [SERVER_SESSION_EXPIRED] = {TO(ACTIVE) | TO(LEAVING), SESSION_RECORD_EXPIRED},
    [SERVER_SESSION_LEAVING] = {TO(LEAVING), SESSION_RECORD_EXPIRED},
};

struct server_session *server_session_new(struct session_table *table, uint64_t id)
{
    struct server_session *session = NEW(struct server_session);
    session->id = id;
    session->table = table;
    session->state = SERVER_SESSION_NEW;
    session->heard_at = runtime_now(table->engine->runtime);
    session->replies.state = states[session->state].record;
    session->answered = UINT64_MAX;
    HASH_ADD(hh, table->by_id, id, sizeof id, session);
    return session;
}

void server_session_drop_claims(struct server_session *session)
{
    counter_map_clear(&session->holds);
    counter_map_clear(&session->pins);
    session->claims_known = true;
    session->answered = UINT64_MAX;
    locks_drop_session(&session->table->locks, session->id);
}

void server_session_free(struct server_session *session)
{
    assert(session->connection == NULL);
    server_session_drop_claims(session);
    HASH_DEL(session->table->by_id, session);
    reply_cache_clear(&session->replies);
    counter_map_clear(&session->locked_since);
    free(session);
}

struct server_session *server_session_find(const struct session_table *table, uint64_t id)
{
    struct server_session *session = NULL;
    HASH_FIND(hh, table->by_id, &id, sizeof id, session);
    return session;
}

static bool is_registered(enum server_session_state state)
{
    return state == SERVER_SESSION_ACTIVE || state == SERVER_SESSION_AWAITED;
}

void server_session_enter(struct server_session *session, enum server_session_state state)
{
    assert((states[session->state].next & (1U << state)) != 0);
    session->state = state;
    session->replies.state = states[state].record;
    if (!is_registered(state)) {
        session->registration = 0;
    }
}

void server_session_check(const struct server_session *session)
{
    enum server_session_state state = session->state;
    assert(session->progress.committed <= session->frozen);
    assert(session->frozen <= session->replies.applied);
    assert(session->last_success <= session->replies.applied);
    assert((session->registration != 0) == is_registered(state));
    assert(session->connection == NULL || session->connection->session == session);
    if (state == SERVER_SESSION_NEW) {
        assert(session->connection != NULL && !session->recorded && !session->dirty);
    }
    if (session->connection == NULL && state == SERVER_SESSION_ABSENT) {
        assert(counter_map_get(&session->table->locks.counts, session->id) == 0);
    }
    if (session->connection == NULL && state == SERVER_SESSION_EXPIRED) {
        assert(counter_map_size(&session->holds) == 0 && counter_map_size(&session->pins) == 0);
    }
}

/* A returning session becomes ACTIVE here, not at HELLO: only now has the client seen which locks
 * it lost. A local store's sessions end with its engine, so they need no commit. */
bool server_session_register(struct server_session *session)
{
    struct session_table *table = session->table;
    if (!is_registered(session->state)) {
        bool replicated = table->engine->env->replicated;
        server_session_enter(session, SERVER_SESSION_ACTIVE);
        kept_locks_clear(&session->replies.kept_locks);
        session->dirty |= replicated;
        session->registration = replicated ? flusher_request(table->flusher) : COMMIT_NUMBER_DONE;
    }
    return flusher_committed(table->flusher, session->registration);
}

bool server_session_register_reader(struct server_session *session)
{
    return space_is_exhausted(session->table->engine) || server_session_register(session);
}

bool server_session_has_changes(const struct server_session *session)
{
    return session->last_success > session->frozen;
}

void server_session_mark_dirty(struct server_session *session)
{
    session->dirty = true;
    flusher_note_change(session->table->flusher);
}

void server_session_record(struct server_session *session, const struct cached_reply *reply)
{
    reply_cache_add(&session->replies, reply);
    if (server_session_has_changes(session)) {
        session->table->record_bytes += reply_cache_reply_size_bound(reply);
    } else if (reply->code == 0) {
        session->table->record_bytes += reply_cache_size_bound(&session->replies);
    }
    session->answered = MAX(session->answered, reply->sequence);
    if (reply->code == 0) {
        session->last_success = reply->sequence;
        server_session_mark_dirty(session);
    }
}

void server_session_record_stored(struct server_session *session, const struct cached_reply *reply)
{
    reply_cache_add(&session->replies, reply);
    session->frozen = reply->sequence;
    session->progress = (struct commit_progress){.committed = reply->sequence, .known = true};
    server_session_check(session);
}
