#include "node/engine/serving/serve_change.h"

#include <assert.h>
#include <inttypes.h>

#include "base/log.h"
#include "node/engine/serving/attempts.h"
#include "node/engine/sessions/claims.h"
#include "node/engine/state/space.h"
#include "node/engine/volume/commits.h"
#include "node/engine/volume/restart.h"

/* Writers wait once this many times the flusher's threshold is uncommitted. */
#define DIRTY_LIMIT_FACTOR 4

/* Holds the file that a create has made, if it asks for that. A replay takes no hold, as the client
 * has already claimed it in HELLO. */
static void take_hold(const struct message *message, struct server_session *session, uint64_t ino)
{
    if (message->op.type == OP_CREATE && (message->op.flags & OP_HOLD) != 0 &&
        (message->flags & MESSAGE_REPLAY) == 0) {
        counter_map_add(&session->holds, ino);
    }
}

static bool answer_again(struct request *request, struct server_session *session)
{
    const struct cached_reply *reply =
        reply_cache_find(&session->replies, request->message.sequence);
    if (reply == NULL) {
        request_end(request, ERROR_MALFORMED, NULL);
        return true;
    }
    struct message message = request->message;
    struct op_result result = {
        .code = reply->code,
        .number = reply->number,
        .text = reply->text,
    };
    bool served =
        attempts_answer_with_attributes(request, session, reply->ino, result, &reply->outcome);
    if (served) {
        session->answered = MAX(session->answered, message.sequence);
    }
    if (served && reply->code == 0) {
        take_hold(&message, session, reply->ino);
    }
    return served;
}

/* Whether the request is the session's next change, and may be answered now. */
static bool is_next(struct request *request, struct server_session *session, bool *served)
{
    const struct message *message = &request->message;
    *served = false;
    if (session->busy) {
        return false;
    }
    reply_cache_forget(&session->replies, message->answered);
    if (message->sequence <= session->replies.applied ||
        session->replies.reply_count > PROTOCOL_WINDOW_CHANGES) {
        *served = answer_again(request, session);
        return false;
    }
    return !session->table->engine->draining;
}

static bool may_change(struct server_session *session)
{
    return server_session_register(session) && commits_have_room(live_volume_of(session));
}

bool serve_in_sequence(struct request *request, struct server_session *session, bool *served)
{
    return is_next(request, session, served) && may_change(session);
}

static enum space_use use_of(const struct op *op)
{
    switch (op->type) {
    case OP_CREATE:
    case OP_WRITE:
    case OP_CLONE:
    case OP_SETXATTR:
        return SPACE_FOR_DATA;
    case OP_UNLINK:
    case OP_RMDIR:
    case OP_PUNCH:
        return SPACE_FOR_DELETING;
    case OP_SETATTR:
        return (op->flags & OP_SET_SIZE) != 0 ? SPACE_FOR_DELETING : SPACE_FOR_METADATA;
    default:
        return SPACE_FOR_METADATA;
    }
}

static int check_writable(const struct request *request, struct error *err)
{
    struct engine *engine = request->connection->engine;
    const struct credential *credential = &request->connection->link->peer;
    if (credential->role < ROLE_WRITE) {
        return error_set(err, EROFS, "the key %s may only read", credential->name);
    }
    return engine->settings.read_only ? error_set(err, EROFS, "the store is open for reading only")
                                      : 0;
}

/* A replay was promised its space when it was first answered, unless a commit has since shown that
 * it is not there. Uncommitted changes mostly take less than their estimate, so a change that only
 * they stand in the way of waits for their commit. */
static int check_room(const struct request *request, struct server_session *session,
                      struct error *err)
{
    struct live_volume *live = live_volume_of(session);
    struct engine *engine = live->engine;
    enum space_use use = use_of(&request->message.op);
    bool promised = (request->message.flags & MESSAGE_REPLAY) != 0 &&
                    !restart_lacked_room(engine, live->settings.id);
    if (promised || space_admits(engine, use, live_volumes_unstored_bytes(engine))) {
        return 0;
    }
    bool may_fit = !request->made_room && space_admits(engine, use, 0);
    return may_fit ? ERROR_MUST_WAIT : space_refuse(err);
}

static bool awaits_space(const struct request *request, struct server_session *session)
{
    struct engine *engine = live_volume_of(session)->engine;
    return space_may_return(engine, use_of(&request->message.op),
                            live_volumes_unstored_bytes(engine));
}

static bool must_wait(const struct request *request, struct server_session *session)
{
    struct live_volume *live = live_volume_of(session);
    struct engine *engine = live->engine;
    if (live->exclusive_jobs > 0 ||
        (request->commit_number == 0 && !flusher_committed(&live->flusher, session->yield_until))) {
        return true;
    }
    if (live_volumes_dirty_bytes(engine) >= DIRTY_LIMIT_FACTOR * engine->settings.flush_bytes) {
        for (struct live_volume *other = engine->live_volumes; other != NULL; other = other->next) {
            if (!live_volume_is_retired(other) && !flusher_is_busy(&other->flusher) &&
                !live_volume_is_idle(other)) {
                flusher_request(&other->flusher);
            }
        }
        return true;
    }
    if (request->message.op.type == OP_CREATE && live->next_ino >= live->granted) {
        if (!flusher_is_busy(&live->flusher)) {
            live->needs_grant = true;
            flusher_request(&live->flusher);
        }
        return true;
    }
    return false;
}

static int admit(void *arg, uint64_t ino, struct error *err)
{
    const struct request *request = arg;
    const struct server_session *session = request->connection->session;
    if ((request->message.flags & MESSAGE_REPLAY) != 0 && claims_is_fenced(session, ino)) {
        return error_set(err, ESTALE, "another client has locked it since");
    }
    return restart_admit(session->table->engine, session->table->settings->id, ino, err);
}

static struct attempt prepare(struct request *request, struct server_session *session)
{
    const struct message *message = &request->message;
    struct live_volume *live = live_volume_of(session);
    struct attempt attempt = {
        .op = &message->op,
        .session = session->id,
        .sequence = message->sequence,
        .outcome = message->outcome,
        .replay = (message->flags & MESSAGE_REPLAY) != 0,
        .waited = request->made_room,
        .max_size = live->settings.max_size,
        .frame = request->frame,
        .admit = admit,
        .admit_arg = request,
    };
    if (!attempt.replay) {
        int64_t wall = live->engine->env->ops->wall(live->engine->env);
        attempt.outcome = (struct outcome){
            .time = MAX(wall, 1),
            .new_ino = message->op.type == OP_CREATE ? live->next_ino : 0,
        };
    }
    return attempt;
}

static void conclude(struct request *request, struct server_session *session,
                     const struct attempt *attempt, const struct op_result *result)
{
    struct live_volume *live = live_volume_of(session);
    assert(attempt->sequence > session->replies.applied);
    assert(result->code == ENOSPC || (session->registration != 0 &&
                                      flusher_committed(&live->flusher, session->registration)));
    if (result->code == 0) {
        take_hold(&request->message, session, result->attributes.ino);
        if (attempt->op->type == OP_CREATE) {
            live->next_ino = MAX(live->next_ino, attempt->outcome.new_ino + 1);
        }
    } else if (attempt->replay && result->code == ENOSPC) {
        live->engine->stats.failed_replays++;
    } else if (attempt->replay) {
        live->engine->stats.failed_replays++;
        log_warning("volume %s: session %016" PRIx64 " came back too late to replay a change to "
                    "inode %" PRIu64,
                    live->settings.name, session->id, attempt->op->ino);
    }
    /* This also schedules the commit. */
    server_session_record(session, &(struct cached_reply){
                                       .sequence = attempt->sequence,
                                       .code = result->code,
                                       .ino = result->attributes.ino,
                                       .number = result->number,
                                       .outcome = attempt->outcome,
                                   });
    request_answer(request, result, &attempt->outcome);
}

bool serve_change(struct request *request, struct server_session *session)
{
    struct error err;
    err.code = 0;
    int code = check_writable(request, &err);
    if (code != 0) {
        request_end(request, code, &err);
        return true;
    }
    bool served = false;
    if (!is_next(request, session, &served)) {
        return served;
    }
    /* Check for room before registering the session: a refusal needs no registration, and
     * registering takes space itself. */
    code = check_room(request, session, &err);
    if (code == ENOSPC && awaits_space(request, session)) {
        return false;
    }
    if (code == 0 && (!may_change(session) || must_wait(request, session))) {
        return false;
    }
    struct attempt attempt = prepare(request, session);
    if (code == 0 && (attempt.op->flags & OP_HOLD) != 0 && !attempt.replay &&
        counter_map_size(&session->holds) >= PROTOCOL_MAX_HOLDS) {
        code = error_set(&err, ENFILE, "the session has too many files open");
    }
    if (code == 0) {
        code = tree_apply(live_volume_of(session)->tree, &attempt, &err);
    }
    served = !attempts_must_retry(request, &attempt, code);
    if (served) {
        struct op_result result = attempts_result(&attempt, code, &err);
        conclude(request, session, &attempt, &result);
    }
    attempt_clear(&attempt);
    return served;
}
