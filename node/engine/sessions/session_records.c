#include "node/engine/sessions/session_records.h"

#include "base/memory.h"
#include "fs/format/records.h"
#include "node/engine/sessions/claims.h"

struct loading {
    struct session_table *table;
    bool clients_may_return;
    int code;
    struct error *err;
};

static enum server_session_state state_of(enum session_record_state record)
{
    switch (record) {
    case SESSION_RECORD_PRESENT:
        return SERVER_SESSION_AWAITED;
    case SESSION_RECORD_ABSENT:
        return SERVER_SESSION_ABSENT;
    default:
        return SERVER_SESSION_EXPIRED;
    }
}

static bool load_session(void *arg, struct slice key, struct slice value)
{
    struct loading *loading = arg;
    uint64_t id = 0;
    if (!record_key_number(key, &id)) {
        return true;
    }
    struct server_session *session = server_session_new(loading->table, id);
    loading->code = reply_cache_decode(value, &session->replies, loading->err);
    session->recorded = true;
    session->frozen = session->replies.applied;
    session->progress = (struct commit_progress){.committed = session->frozen, .known = true};
    /* A dead client's record is not dirty: the next commit deletes it, but none starts for it. */
    enum server_session_state state =
        loading->clients_may_return ? state_of(session->replies.state) : SERVER_SESSION_LEAVING;
    server_session_enter(session, state);
    session->registration = state == SERVER_SESSION_AWAITED ? COMMIT_NUMBER_DONE : 0;
    session->fenced = state != SERVER_SESSION_AWAITED;
    session->claims_known = state == SERVER_SESSION_LEAVING || state == SERVER_SESSION_EXPIRED;
    return loading->code == 0;
}

int session_records_load(struct session_table *table, bool clients_may_return, struct error *err)
{
    struct loading loading = {table, clients_may_return, 0, err};
    struct record_key prefix = record_key(table->settings->id, RECORD_SESSION);
    int code = store_scan_records(table->engine->store, record_key_slice(&prefix),
                                  slice_of(NULL, 0), SCAN_ASCENDING, load_session, &loading, err);
    return code != 0 ? code : loading.code;
}

void session_records_free(struct session_table *table)
{
    struct server_session *session = NULL;
    struct server_session *next = NULL;
    HASH_ITER(hh, table->by_id, session, next) {
        server_session_free(session);
    }
}

bool session_records_dirty(const struct session_table *table)
{
    const struct server_session *session = table->by_id;
    while (session != NULL && !session->dirty) {
        session = session->hh.next;
    }
    return session != NULL;
}

void session_records_freeze(struct session_table *table, struct packer *packer)
{
    struct buffer bytes = {0};
    SESSION_TABLE_FOREACH(table, session) {
        struct record_key key =
            record_key_numbered(table->settings->id, RECORD_SESSION, session->id);
        if (session->state == SERVER_SESSION_LEAVING && session->recorded) {
            packer_delete_record(packer, record_key_slice(&key));
            session->recorded = false;
        } else if (session->dirty && session->state != SERVER_SESSION_LEAVING) {
            bytes.size = 0;
            reply_cache_encode(&bytes, &session->replies);
            /* Thousands of sessions can fall absent at once, and their records need no segment in
             * common. */
            (server_session_has_changes(session) ? packer_put_record : packer_put_early_record)(
                packer, record_key_slice(&key), buffer_slice(&bytes));
            session->recorded = true;
            session->frozen = session->replies.applied;
        }
        session->dirty = false;
        server_session_check(session);
    }
    table->record_bytes = 0;
    buffer_free(&bytes);
}

void session_records_settle(struct session_table *table)
{
    struct server_session *session = NULL;
    struct server_session *next = NULL;
    HASH_ITER(hh, table->by_id, session, next) {
        session->progress.committed = session->frozen;
        session->progress.known = session->recorded;
        if (session->state == SERVER_SESSION_LEAVING && !session->recorded &&
            session->connection == NULL) {
            server_session_free(session);
        }
    }
    claims_grant_waiters(table);
}
