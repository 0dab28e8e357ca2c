#include "node/engine/sessions/server_session.h"

#include <endian.h>
#include <inttypes.h>

#include "base/log.h"
#include "base/memory.h"
#include "fs/format/records.h"
#include "node/engine/serving/serve_lock.h"
#include "node/engine/transport/connection.h"
#include "node/engine/volume/live_volume.h"
#include "store/object/signature.h"

#define SESSIONS_MAX 4096
#define FORGET_AFTER_NANOS (NANOS_PER_SECOND * 24 * 3600)
#define LOCKED_SINCE_MAX 16384

static struct server_session *server_session_new(struct live_volume *live, uint64_t id)
{
    struct server_session *session = NEW(struct server_session);
    session->id = id;
    session->live = live;
    session->heard_at = runtime_now(live->engine->runtime);
    session->replies.state = SESSION_RECORD_PRESENT;
    session->answered = UINT64_MAX;
    HASH_ADD(hh, live->sessions, id, sizeof id, session);
    return session;
}

static void drop_claims(struct server_session *session)
{
    counter_map_clear(&session->holds);
    counter_map_clear(&session->pins);
    session->claims_known = true;
    session->answered = UINT64_MAX;
    locks_drop_session(&session->live->locks, session->id);
}

static void server_session_free(struct server_session *session)
{
    drop_claims(session);
    HASH_DEL(session->live->sessions, session);
    reply_cache_clear(&session->replies);
    counter_map_clear(&session->locked_since);
    free(session);
}

void server_sessions_free(struct live_volume *live)
{
    struct server_session *session = NULL;
    struct server_session *next = NULL;
    HASH_ITER(hh, live->sessions, session, next) {
        server_session_free(session);
    }
}

struct server_session *server_session_find(struct live_volume *live, uint64_t id)
{
    struct server_session *session = NULL;
    HASH_FIND(hh, live->sessions, &id, sizeof id, session);
    return session;
}

struct loading {
    struct live_volume *live;
    bool survivors;
    int code;
    struct error *err;
};

static bool load_session(void *arg, struct slice key, struct slice value)
{
    struct loading *loading = arg;
    uint64_t id = 0;
    if (!record_key_number(key, &id)) {
        return true;
    }
    struct server_session *session = server_session_new(loading->live, id);
    loading->code = reply_cache_decode(value, &session->replies, loading->err);
    session->recorded = true;
    session->known = true;
    session->committed = session->replies.applied;
    session->frozen = session->replies.applied;
    /* A dead client's reply cache goes with the next commit, but is no reason for one. */
    session->leaving = !loading->survivors;
    session->awaited = loading->survivors && session->replies.state == SESSION_RECORD_PRESENT;
    session->fenced = !session->awaited;
    session->claims_known = session->leaving || session->replies.state == SESSION_RECORD_EXPIRED;
    session->registration = session->awaited ? COMMIT_NUMBER_DONE : 0;
    return loading->code == 0;
}

int server_sessions_load(struct live_volume *live, bool survivors, struct error *err)
{
    struct loading loading = {live, survivors, 0, err};
    struct record_key prefix = record_key(live->settings.id, RECORD_SESSION);
    int code = store_scan_records(live->engine->store, record_key_slice(&prefix), slice_of(NULL, 0),
                                  SCAN_ASCENDING, load_session, &loading, err);
    return code != 0 ? code : loading.code;
}

static void mark_dirty(struct server_session *session)
{
    session->dirty = true;
    flusher_note_change(session->live);
}

static bool lock_is_lost(const struct server_session *session, const struct op_lock *lock)
{
    uint64_t since = counter_map_get(&session->locked_since, lock->ino);
    return session->fenced || session->connection->volume->locked || since == LOCK_MODE_EXCLUSIVE ||
           (since != 0 && lock->mode == LOCK_MODE_EXCLUSIVE) ||
           locks_conflict(&session->live->locks, session->id, lock, NULL);
}

/* A file's locks stand or fall together. Appends the inodes of those that fall to `lost`. */
static bool reclaim_locks(struct server_session *session, struct slice claims, struct buffer *lost)
{
    struct locks *locks = &session->live->locks;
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
static bool take_claims(struct server_session *session, const struct message *hello,
                        struct buffer *lost)
{
    drop_claims(session);
    session->answered = hello->answered;
    bool valid =
        counter_map_decode(hello->holds, 2 * (size_t)PROTOCOL_MAX_HOLDS, &session->holds) &&
        counter_map_decode(hello->pins, 2 * (size_t)PROTOCOL_MAX_PINS, &session->pins) &&
        reclaim_locks(session, hello->locks, lost);
    if (session->connection->volume->locked) {
        counter_map_clear(&session->holds);
    }
    locking_wake_all(session->live);
    return valid;
}

/* Makes room by forgetting the session that expired first. */
static bool make_room(struct live_volume *live)
{
    if (HASH_COUNT(live->sessions) < SESSIONS_MAX) {
        return true;
    }
    struct server_session *oldest = NULL;
    for (struct server_session *session = live->sessions; session != NULL;
         session = session->hh.next) {
        if (session->replies.state == SESSION_RECORD_EXPIRED && !session->leaving &&
            (oldest == NULL || session->replies.expired_at < oldest->replies.expired_at)) {
            oldest = session;
        }
    }
    if (oldest != NULL) {
        server_session_leave(oldest);
    }
    return oldest != NULL;
}

/* Whoever says a session's number takes the session over, so only its client may know it. The id
 * is no secret: it is in the log's messages, and in the identity of each file that it makes. */
static uint64_t id_of(uint64_t session)
{
    uint64_t number = htole64(session);
    struct signature digest = signature_of(HASH_SHA256, slice_of(&number, sizeof number));
    struct cursor cursor = cursor_of(signature_bytes(&digest));
    return MAX(cursor_u64(&cursor), 1);
}

int server_session_arrive(struct live_volume *live, struct connection *connection,
                          const struct message *hello, struct error *err)
{
    uint64_t id = id_of(hello->session);
    struct server_session *session = server_session_find(live, id);
    if (session != NULL && (hello->attempt <= session->attempt || session->leaving)) {
        return error_set(err, ERROR_NOT_LEADER, "the session has moved on");
    }
    if (session == NULL && !make_room(live)) {
        return error_set(err, EUSERS, "volume %s has %d sessions, the most that it can have",
                         live->settings.name, SESSIONS_MAX);
    }
    if (session != NULL && session->connection != NULL) {
        connection_close(session->connection);
        session = server_session_find(live, id);
    }
    if (session == NULL) {
        session = server_session_new(live, id);
        /* Whatever locks it claims, nobody has been keeping them; but a local client is alone. */
        session->fenced = live->engine->env->replicated;
    }
    session->attempt = hello->attempt;
    session->connection = connection;
    session->heard_at = runtime_now(live->engine->runtime);
    connection->session = session;

    struct buffer lost = {0};
    bool valid = take_claims(session, hello, &lost);
    if (valid) {
        connection_send(connection, &(struct message){
                                        .kind = MESSAGE_WELCOME,
                                        .uuid = slice_of(live->settings.uuid, VOLUME_UUID_SIZE),
                                        .sequence = session->replies.applied,
                                        .list = buffer_slice(&lost),
                                    });
    }
    buffer_free(&lost);
    return valid ? 0 : error_set(err, ERROR_MALFORMED, "the session's claims are malformed");
}

void server_session_ready(struct server_session *session)
{
    session->awaited = false;
    session->fenced = false;
    counter_map_clear(&session->locked_since);
    if (session->recorded ||
        counter_map_size(&session->holds) + counter_map_size(&session->pins) > 0) {
        server_session_register(session);
    }
    live_volume_review_grace(session->live);
}

void server_session_detach(struct server_session *session)
{
    struct live_volume *live = session->live;
    session->connection = NULL;
    session->heard_at = runtime_now(live->engine->runtime);
    if (!session->recorded && session->registration == 0) {
        server_session_free(session);
    } else if (session->replies.state == SESSION_RECORD_EXPIRED) {
        drop_claims(session);
    } else if (session->replies.state == SESSION_RECORD_ABSENT) {
        locks_drop_session(&live->locks, session->id);
    }
    locking_wake_all(live);
}

uint64_t server_session_leave(struct server_session *session)
{
    struct live_volume *live = session->live;
    drop_claims(session);
    locking_wake_all(live);
    session->leaving = true;
    session->dirty = session->recorded;
    session->awaited = false;
    session->registration = 0;
    return session->dirty || live_volume_has_orphans(live) ? flusher_request(live)
                                                           : COMMIT_NUMBER_DONE;
}

/* One that was away is here again only now, when it is known to have heard which locks it lost. */
bool server_session_register(struct server_session *session)
{
    struct live_volume *live = session->live;
    session->replies.state = SESSION_RECORD_PRESENT;
    if (session->registration == 0 && !live->engine->env->replicated) {
        session->registration = COMMIT_NUMBER_DONE;
    }
    if (session->registration == 0) {
        session->dirty = true;
        session->registration = flusher_request(live);
    }
    return flusher_committed(live, session->registration);
}

void server_session_record(struct server_session *session, const struct cached_reply *reply)
{
    reply_cache_add(&session->replies, reply);
    session->answered = MAX(session->answered, reply->sequence);
    if (reply->code == 0) {
        session->last_success = reply->sequence;
        mark_dirty(session);
    }
}

static void become_absent(struct server_session *session)
{
    log_info("session %016" PRIx64 " of volume %s is absent and loses its locks", session->id,
             session->live->settings.name);
    session->replies.state = SESSION_RECORD_ABSENT;
    session->registration = 0;
    session->awaited = false;
    session->dirty = true;
    locks_drop_session(&session->live->locks, session->id);
    session->live->absence_commit = flusher_request(session->live);
}

static void expire(struct server_session *session)
{
    struct engine_env *env = session->live->engine->env;
    session->replies.state = SESSION_RECORD_EXPIRED;
    session->replies.expired_at = MAX(env->ops->wall(env), 0);
    drop_claims(session);
    mark_dirty(session);
}

static void tick_session(struct server_session *session, int64_t now)
{
    struct engine *engine = session->live->engine;
    uint64_t silent_ms = (uint64_t)((now - session->heard_at) / NANOS_PER_MS);
    if (session->connection != NULL) {
        /* A client in the engine's own process cannot have gone. */
        if (silent_ms >= engine->settings.lock_timeout_ms && engine->env->replicated) {
            connection_close(session->connection);
        }
    } else if (session->leaving || session->busy) {
        return;
    } else if (session->replies.state == SESSION_RECORD_PRESENT) {
        /* A live client whose link breaks is back well within a grace period. */
        if (silent_ms >= engine->settings.grace_ms && !session->awaited) {
            become_absent(session);
        }
    } else if (session->replies.state == SESSION_RECORD_ABSENT) {
        if (silent_ms >= engine->settings.session_timeout_ms) {
            expire(session);
        }
    } else if (engine->env->ops->wall(engine->env) - session->replies.expired_at >
               FORGET_AFTER_NANOS) {
        server_session_leave(session);
    }
}

void server_sessions_tick(struct live_volume *live, int64_t now)
{
    struct server_session *session = NULL;
    struct server_session *next = NULL;
    HASH_ITER(hh, live->sessions, session, next) {
        tick_session(session, now);
    }
}

void server_sessions_end_grace(struct live_volume *live)
{
    for (struct server_session *session = live->sessions; session != NULL;
         session = session->hh.next) {
        if (session->awaited && session->connection == NULL) {
            become_absent(session);
        }
    }
}

bool server_sessions_awaited(const struct live_volume *live)
{
    const struct server_session *session = live->sessions;
    while (session != NULL && !session->awaited) {
        session = session->hh.next;
    }
    return session != NULL;
}

bool server_sessions_dirty(const struct live_volume *live)
{
    const struct server_session *session = live->sessions;
    while (session != NULL && !session->dirty) {
        session = session->hh.next;
    }
    return session != NULL;
}

/* A session that is back but still replaying is away as far as its replays go. */
void server_sessions_note_lock(struct live_volume *live, const struct op_lock *lock)
{
    for (struct server_session *session = live->sessions; session != NULL;
         session = session->hh.next) {
        bool away = session->connection == NULL ? session->replies.state != SESSION_RECORD_PRESENT
                                                : !session->connection->ready;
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

bool server_session_is_fenced(const struct server_session *session, uint64_t ino)
{
    return session->fenced ? locks_any_of_others(&session->live->locks, session->id, ino)
                           : counter_map_get(&session->locked_since, ino) > 0;
}

static bool may_hold(const struct server_session *session, uint64_t ino)
{
    return !session->claims_known || counter_map_get(&session->holds, ino) > 0 ||
           reply_cache_names(&session->replies, session->answered, ino);
}

bool server_sessions_hold(const struct live_volume *live, uint64_t ino)
{
    const struct server_session *session = live->sessions;
    while (session != NULL && !may_hold(session, ino)) {
        session = session->hh.next;
    }
    return session != NULL;
}

void server_sessions_freeze(struct live_volume *live, struct packer *packer)
{
    struct buffer bytes = {0};
    for (struct server_session *session = live->sessions; session != NULL;
         session = session->hh.next) {
        struct record_key key = record_key_numbered(live->settings.id, RECORD_SESSION, session->id);
        if (session->leaving && session->recorded) {
            packer_delete_record(packer, record_key_slice(&key));
            session->recorded = false;
        } else if (session->dirty && !session->leaving) {
            bytes.size = 0;
            reply_cache_encode(&bytes, &session->replies);
            packer_put_record(packer, record_key_slice(&key), buffer_slice(&bytes));
            session->recorded = true;
            session->frozen = session->replies.applied;
        }
        session->dirty = false;
    }
    buffer_free(&bytes);
}

void server_sessions_settle(struct live_volume *live)
{
    struct server_session *session = NULL;
    struct server_session *next = NULL;
    HASH_ITER(hh, live->sessions, session, next) {
        session->committed = MAX(session->committed, session->frozen);
        session->known = session->recorded;
        if (session->leaving && !session->recorded && session->connection == NULL) {
            server_session_free(session);
        }
    }
    locking_wake_all(live);
}
