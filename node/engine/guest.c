#include "node/engine/guest.h"

#include <endian.h>
#include <inttypes.h>

#include "base/log.h"
#include "base/memory.h"
#include "fs/format/records.h"
#include "node/engine/connection.h"
#include "node/engine/live.h"
#include "node/engine/locking.h"
#include "store/object/signature.h"

#define GUESTS_MAX 4096
#define FORGET_AFTER_NANOS (NANOS_PER_SECOND * 24 * 3600)
#define LOCKED_SINCE_MAX 16384

static struct guest *guest_new(struct live *live, uint64_t id)
{
    struct guest *guest = NEW(struct guest);
    guest->id = id;
    guest->live = live;
    guest->heard_at = runtime_now(live->engine->runtime);
    guest->ledger.attendance = ATTENDANCE_HERE;
    guest->answered = UINT64_MAX;
    HASH_ADD(hh, live->guests, id, sizeof id, guest);
    return guest;
}

static void drop_claims(struct guest *guest)
{
    tally_clear(&guest->holds);
    tally_clear(&guest->pins);
    guest->claims_known = true;
    guest->answered = UINT64_MAX;
    locks_drop_session(&guest->live->locks, guest->id);
}

static void guest_free(struct guest *guest)
{
    drop_claims(guest);
    HASH_DEL(guest->live->guests, guest);
    ledger_clear(&guest->ledger);
    tally_clear(&guest->locked_since);
    free(guest);
}

void guests_free(struct live *live)
{
    struct guest *guest = NULL;
    struct guest *next = NULL;
    HASH_ITER(hh, live->guests, guest, next) {
        guest_free(guest);
    }
}

struct guest *guest_find(struct live *live, uint64_t id)
{
    struct guest *guest = NULL;
    HASH_FIND(hh, live->guests, &id, sizeof id, guest);
    return guest;
}

struct loading {
    struct live *live;
    bool survivors;
    int code;
    struct error *err;
};

static bool load_guest(void *arg, struct slice key, struct slice value)
{
    struct loading *loading = arg;
    uint64_t id = 0;
    if (!record_key_number(key, &id)) {
        return true;
    }
    struct guest *guest = guest_new(loading->live, id);
    loading->code = ledger_decode(value, &guest->ledger, loading->err);
    guest->recorded = true;
    guest->known = true;
    guest->committed = guest->ledger.applied;
    guest->frozen = guest->ledger.applied;
    /* A dead client's ledger goes with the next commit, but is no reason for one. */
    guest->leaving = !loading->survivors;
    guest->awaited = loading->survivors && guest->ledger.attendance == ATTENDANCE_HERE;
    guest->fenced = !guest->awaited;
    guest->claims_known = guest->leaving || guest->ledger.attendance == ATTENDANCE_EXPIRED;
    guest->registration = guest->awaited ? FLUSHER_TICKET_DONE : 0;
    return loading->code == 0;
}

int guests_load(struct live *live, bool survivors, struct error *err)
{
    struct loading loading = {live, survivors, 0, err};
    struct record_key prefix = record_key(live->settings.id, RECORD_SESSION);
    int code = store_scan_records(live->engine->store, record_key_slice(&prefix), slice_of(NULL, 0),
                                  SCAN_ASCENDING, load_guest, &loading, err);
    return code != 0 ? code : loading.code;
}

static void mark_dirty(struct guest *guest)
{
    guest->dirty = true;
    flusher_note_change(guest->live);
}

static bool lock_is_lost(const struct guest *guest, const struct op_lock *lock)
{
    uint64_t since = tally_get(&guest->locked_since, lock->ino);
    return guest->fenced || guest->connection->volume->locked || since == LOCK_MODE_EXCLUSIVE ||
           (since != 0 && lock->mode == LOCK_MODE_EXCLUSIVE) ||
           locks_conflict(&guest->live->locks, guest->id, lock, NULL);
}

/* A file's locks stand or fall together. Appends the inodes of those that fall to `lost`. */
static bool reclaim_locks(struct guest *guest, struct slice claims, struct buffer *lost)
{
    struct locks *locks = &guest->live->locks;
    struct tally fallen = {0};
    struct cursor cursor = cursor_of(claims);
    for (size_t count = 0; cursor_more(&cursor) && count < 2 * (size_t)PROTOCOL_MAX_LOCKS;
         count++) {
        struct op_lock lock = op_read_lock(&cursor);
        if (tally_get(&fallen, lock.ino) > 0) {
            continue;
        }
        if (lock_is_lost(guest, &lock)) {
            tally_add(&fallen, lock.ino);
            buffer_put_varint(lost, lock.ino);
            locks_drop_file(locks, guest->id, lock.ino);
        } else {
            locks_set(locks, guest->id, &lock);
        }
    }
    tally_clear(&fallen);
    return cursor_finished(&cursor);
}

/* Without the passphrase a client can neither open nor lock a file, and so cannot claim to have. */
static bool take_claims(struct guest *guest, const struct message *hello, struct buffer *lost)
{
    drop_claims(guest);
    guest->answered = hello->answered;
    bool valid = tally_decode(hello->holds, 2 * (size_t)PROTOCOL_MAX_HOLDS, &guest->holds) &&
                 tally_decode(hello->pins, 2 * (size_t)PROTOCOL_MAX_PINS, &guest->pins) &&
                 reclaim_locks(guest, hello->locks, lost);
    if (guest->connection->volume->locked) {
        tally_clear(&guest->holds);
    }
    locking_wake_all(guest->live);
    return valid;
}

/* Makes room by forgetting the guest that expired first. */
static bool make_room(struct live *live)
{
    if (HASH_COUNT(live->guests) < GUESTS_MAX) {
        return true;
    }
    struct guest *oldest = NULL;
    for (struct guest *guest = live->guests; guest != NULL; guest = guest->hh.next) {
        if (guest->ledger.attendance == ATTENDANCE_EXPIRED && !guest->leaving &&
            (oldest == NULL || guest->ledger.expired_at < oldest->ledger.expired_at)) {
            oldest = guest;
        }
    }
    if (oldest != NULL) {
        guest_leave(oldest);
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

int guest_arrive(struct live *live, struct connection *connection, const struct message *hello,
                 struct error *err)
{
    uint64_t id = id_of(hello->session);
    struct guest *guest = guest_find(live, id);
    if (guest != NULL && (hello->attempt <= guest->attempt || guest->leaving)) {
        return error_set(err, ERROR_NOT_LEADER, "the session has moved on");
    }
    if (guest == NULL && !make_room(live)) {
        return error_set(err, EUSERS, "volume %s has %d sessions, the most that it can have",
                         live->settings.name, GUESTS_MAX);
    }
    if (guest != NULL && guest->connection != NULL) {
        connection_close(guest->connection);
        guest = guest_find(live, id);
    }
    if (guest == NULL) {
        guest = guest_new(live, id);
        /* Whatever locks it claims, nobody has been keeping them; but a local client is alone. */
        guest->fenced = live->engine->host->replicated;
    }
    guest->attempt = hello->attempt;
    guest->connection = connection;
    guest->heard_at = runtime_now(live->engine->runtime);
    connection->guest = guest;

    struct buffer lost = {0};
    bool valid = take_claims(guest, hello, &lost);
    if (valid) {
        connection_send(connection, &(struct message){
                                        .kind = MESSAGE_WELCOME,
                                        .uuid = slice_of(live->settings.uuid, VOLUME_UUID_SIZE),
                                        .sequence = guest->ledger.applied,
                                        .list = buffer_slice(&lost),
                                    });
    }
    buffer_free(&lost);
    return valid ? 0 : error_set(err, ERROR_MALFORMED, "the session's claims are malformed");
}

void guest_ready(struct guest *guest)
{
    guest->awaited = false;
    guest->fenced = false;
    tally_clear(&guest->locked_since);
    if (guest->recorded || tally_size(&guest->holds) + tally_size(&guest->pins) > 0) {
        guest_register(guest);
    }
    live_review_grace(guest->live);
}

void guest_detach(struct guest *guest)
{
    struct live *live = guest->live;
    guest->connection = NULL;
    guest->heard_at = runtime_now(live->engine->runtime);
    if (!guest->recorded && guest->registration == 0) {
        guest_free(guest);
    } else if (guest->ledger.attendance == ATTENDANCE_EXPIRED) {
        drop_claims(guest);
    } else if (guest->ledger.attendance == ATTENDANCE_ABSENT) {
        locks_drop_session(&live->locks, guest->id);
    }
    locking_wake_all(live);
}

uint64_t guest_leave(struct guest *guest)
{
    struct live *live = guest->live;
    drop_claims(guest);
    locking_wake_all(live);
    guest->leaving = true;
    guest->dirty = guest->recorded;
    guest->awaited = false;
    guest->registration = 0;
    return guest->dirty || live_has_orphans(live) ? flusher_request(live) : FLUSHER_TICKET_DONE;
}

/* One that was away is here again only now, when it is known to have heard which locks it lost. */
bool guest_register(struct guest *guest)
{
    struct live *live = guest->live;
    guest->ledger.attendance = ATTENDANCE_HERE;
    if (guest->registration == 0 && !live->engine->host->replicated) {
        guest->registration = FLUSHER_TICKET_DONE;
    }
    if (guest->registration == 0) {
        guest->dirty = true;
        guest->registration = flusher_request(live);
    }
    return flusher_passed(live, guest->registration);
}

void guest_record(struct guest *guest, const struct receipt *receipt)
{
    ledger_add(&guest->ledger, receipt);
    guest->answered = MAX(guest->answered, receipt->sequence);
    if (receipt->code == 0) {
        guest->last_success = receipt->sequence;
        mark_dirty(guest);
    }
}

static void become_absent(struct guest *guest)
{
    log_info("session %016" PRIx64 " of volume %s is absent and loses its locks", guest->id,
             guest->live->settings.name);
    guest->ledger.attendance = ATTENDANCE_ABSENT;
    guest->registration = 0;
    guest->awaited = false;
    guest->dirty = true;
    locks_drop_session(&guest->live->locks, guest->id);
    guest->live->absence_ticket = flusher_request(guest->live);
}

static void expire(struct guest *guest)
{
    struct host *host = guest->live->engine->host;
    guest->ledger.attendance = ATTENDANCE_EXPIRED;
    guest->ledger.expired_at = MAX(host->ops->wall(host), 0);
    drop_claims(guest);
    mark_dirty(guest);
}

static void tick_guest(struct guest *guest, int64_t now)
{
    struct engine *engine = guest->live->engine;
    uint64_t silent_ms = (uint64_t)((now - guest->heard_at) / NANOS_PER_MS);
    if (guest->connection != NULL) {
        /* A client in the engine's own process cannot have gone. */
        if (silent_ms >= engine->settings.lock_timeout_ms && engine->host->replicated) {
            connection_close(guest->connection);
        }
    } else if (guest->leaving || guest->busy) {
        return;
    } else if (guest->ledger.attendance == ATTENDANCE_HERE) {
        /* A live client whose link breaks is back well within a grace period. */
        if (silent_ms >= engine->settings.grace_ms && !guest->awaited) {
            become_absent(guest);
        }
    } else if (guest->ledger.attendance == ATTENDANCE_ABSENT) {
        if (silent_ms >= engine->settings.session_timeout_ms) {
            expire(guest);
        }
    } else if (engine->host->ops->wall(engine->host) - guest->ledger.expired_at >
               FORGET_AFTER_NANOS) {
        guest_leave(guest);
    }
}

void guests_tick(struct live *live, int64_t now)
{
    struct guest *guest = NULL;
    struct guest *next = NULL;
    HASH_ITER(hh, live->guests, guest, next) {
        tick_guest(guest, now);
    }
}

void guests_end_grace(struct live *live)
{
    for (struct guest *guest = live->guests; guest != NULL; guest = guest->hh.next) {
        if (guest->awaited && guest->connection == NULL) {
            become_absent(guest);
        }
    }
}

bool guests_awaited(const struct live *live)
{
    const struct guest *guest = live->guests;
    while (guest != NULL && !guest->awaited) {
        guest = guest->hh.next;
    }
    return guest != NULL;
}

bool guests_dirty(const struct live *live)
{
    const struct guest *guest = live->guests;
    while (guest != NULL && !guest->dirty) {
        guest = guest->hh.next;
    }
    return guest != NULL;
}

/* A guest that is back but still replaying is away as far as its replays go. */
void guests_note_lock(struct live *live, const struct op_lock *lock)
{
    for (struct guest *guest = live->guests; guest != NULL; guest = guest->hh.next) {
        bool away = guest->connection == NULL ? guest->ledger.attendance != ATTENDANCE_HERE
                                              : !guest->connection->ready;
        if (!away || guest->fenced) {
            continue;
        }
        uint64_t mode = MAX(tally_get(&guest->locked_since, lock->ino), lock->mode);
        tally_set(&guest->locked_since, lock->ino, mode);
        if (tally_size(&guest->locked_since) > LOCKED_SINCE_MAX) {
            tally_clear(&guest->locked_since);
            guest->fenced = true;
        }
    }
}

bool guest_is_fenced(const struct guest *guest, uint64_t ino)
{
    return guest->fenced ? locks_any_of_others(&guest->live->locks, guest->id, ino)
                         : tally_get(&guest->locked_since, ino) > 0;
}

static bool may_hold(const struct guest *guest, uint64_t ino)
{
    return !guest->claims_known || tally_get(&guest->holds, ino) > 0 ||
           ledger_names(&guest->ledger, guest->answered, ino);
}

bool guests_hold(const struct live *live, uint64_t ino)
{
    const struct guest *guest = live->guests;
    while (guest != NULL && !may_hold(guest, ino)) {
        guest = guest->hh.next;
    }
    return guest != NULL;
}

void guests_freeze(struct live *live, struct packer *packer)
{
    struct buffer bytes = {0};
    for (struct guest *guest = live->guests; guest != NULL; guest = guest->hh.next) {
        struct record_key key = record_key_numbered(live->settings.id, RECORD_SESSION, guest->id);
        if (guest->leaving && guest->recorded) {
            packer_delete_record(packer, record_key_slice(&key));
            guest->recorded = false;
        } else if (guest->dirty && !guest->leaving) {
            bytes.size = 0;
            ledger_encode(&bytes, &guest->ledger);
            packer_put_record(packer, record_key_slice(&key), buffer_slice(&bytes));
            guest->recorded = true;
            guest->frozen = guest->ledger.applied;
        }
        guest->dirty = false;
    }
    buffer_free(&bytes);
}

void guests_settle(struct live *live)
{
    struct guest *guest = NULL;
    struct guest *next = NULL;
    HASH_ITER(hh, live->guests, guest, next) {
        guest->committed = MAX(guest->committed, guest->frozen);
        guest->known = guest->recorded;
        if (guest->leaving && !guest->recorded && guest->connection == NULL) {
            guest_free(guest);
        }
    }
    locking_wake_all(live);
}
