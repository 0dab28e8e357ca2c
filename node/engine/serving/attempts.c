#include "node/engine/serving/attempts.h"

#include "node/engine/volume/live_volume.h"

static void on_repaired(void *arg, const struct error *failure)
{
    struct request *request = arg;
    request_note_repair(request, failure);
    request->in_use = false;
    if (request->connection == NULL) {
        request_free(request);
    } else {
        engine_wake(request->connection->engine);
    }
}

bool attempts_must_retry(struct request *request, const struct attempt *attempt, int code)
{
    struct connection *connection = request->connection;
    if (code == ERROR_MUST_WAIT) {
        struct live_volume *live = live_volume_of(connection->session);
        struct server_session *blocker = server_session_find(&live->sessions, attempt->blocker);
        request->commit_number = flusher_request(&live->flusher);
        request->made_room |= attempt->blocker == 0;
        if (blocker != NULL) {
            blocker->yield_until = request->commit_number;
        }
        return true;
    }
    if (code == ERROR_DAMAGED && !request->repaired) {
        struct engine_env *env = connection->engine->env;
        request->in_use = true;
        env->ops->repair(env, on_repaired, request);
        return true;
    }
    return false;
}

struct op_result attempts_result(const struct attempt *attempt, int code, const struct error *err)
{
    struct op_result result = {.code = code, .number = attempt->number};
    if (code == 0) {
        result.attributes = attempt->attributes;
        result.data = buffer_slice(&attempt->data);
    } else if (err->code == code) {
        result.text = slice_of_string(err->message);
    }
    return result;
}

bool attempts_answer_with_attributes(struct request *request, struct server_session *session,
                                     uint64_t ino, struct op_result result,
                                     const struct outcome *outcome)
{
    if (ino != 0 && live_volume_of(session)->tree != NULL) {
        struct op getattr = {.type = OP_GETATTR, .ino = ino};
        struct attempt attempt = {.op = &getattr, .session = session->id};
        int code = tree_apply(live_volume_of(session)->tree, &attempt, NULL);
        attempt_clear(&attempt);
        if (attempts_must_retry(request, &attempt, code)) {
            return false;
        }
        result.attributes = attempt.attributes;
        result.attributes.ino = ino;
    }
    request_answer(request, &result, outcome);
    return true;
}
