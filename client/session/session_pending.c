/* A request's life in a session: its stages, its end, and giving up on it. */
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "client/session/session_state.h"

/* An outage shorter than this is a failover, and programs must see no error from it: not even an
 * EINTR for some harmless signal. */
#define OUTAGE_NANOS (3 * NANOS_PER_SECOND)
/* An interrupted request is given up after this long, even though a leader is there. */
#define STUCK_NANOS (10 * NANOS_PER_SECOND)
/* Once an outage has outlasted the timeout, new requests wait only this long. */
#define SHORT_WAIT_NANOS NANOS_PER_SECOND

static struct slice keep(uint8_t **at, struct slice slice)
{
    if (slice.size == 0) {
        return slice_of(NULL, 0);
    }
    struct slice copy = slice_of(memcpy(*at, slice.data, slice.size), slice.size);
    *at += slice.size;
    return copy;
}

struct session_request *pending_new(struct session *session, const struct op *op,
                                    session_done_fn *done, void *arg)
{
    size_t extra = op->name.size + op->name2.size + op->path_check.size + op->data.size;
    struct session_request *request = memory_alloc(sizeof *request + extra);
    *request = (struct session_request){
        .id = session->next_id++,
        .op = *op,
        .size = sizeof *request + extra,
        .done = done,
        .arg = arg,
        .submitted_at = runtime_now(session->runtime),
        .is_change = (op->view == 0 && op_is_change(op->type)) || (op->flags & OP_ONCE) != 0,
    };
    uint8_t *at = request->bytes;
    request->op.name = keep(&at, op->name);
    request->op.name2 = keep(&at, op->name2);
    request->op.path_check = keep(&at, op->path_check);
    request->op.data = keep(&at, op->data);
    return request;
}

static struct session_route *route_of(struct session *session, enum stage stage)
{
    return stage == STAGE_SENT           ? &session->leader
           : stage == STAGE_HISTORY_SENT ? &session->history_route
                                         : NULL;
}

static void join_stage(struct session *session, struct session_request *request, enum stage stage)
{
    request->stage = stage;
    DL_APPEND(session->stages[stage], request);
    struct session_route *route = route_of(session, stage);
    if (route != NULL) {
        HASH_ADD(hh, session->sent, id, sizeof request->id, request);
        route->sent_count++;
        route->sent_bytes += request->size;
        session->sent_changes += request->is_change;
    }
}

static void leave_stage(struct session *session, struct session_request *request)
{
    DL_DELETE(session->stages[request->stage], request);
    struct session_route *route = route_of(session, request->stage);
    if (route != NULL) {
        HASH_DEL(session->sent, request);
        route->sent_count--;
        route->sent_bytes -= request->size;
        session->sent_changes -= request->is_change;
    }
}

static void leave_unanswered(struct session *session, struct session_request *request)
{
    if (request->change_prev != NULL) {
        DL_DELETE2(session->unanswered, request, change_prev, change_next);
        request->change_prev = NULL;
    }
}

void pending_enter(struct session *session, struct session_request *request, enum stage stage)
{
    join_stage(session, request, stage);
    if (request->is_change) {
        session->change_bytes += request->size;
        DL_APPEND2(session->unanswered, request, change_prev, change_next);
    }
    session_start_ticking(session);
}

void pending_move(struct session *session, struct session_request *request, enum stage stage)
{
    leave_stage(session, request);
    join_stage(session, request, stage);
    if (stage == STAGE_RETAINED) {
        leave_unanswered(session, request);
    }
}

struct session_request *pending_find_sent(struct session *session, uint64_t id, enum stage stage)
{
    struct session_request *request = NULL;
    HASH_FIND(hh, session->sent, &id, sizeof id, request);
    return request != NULL && request->stage == stage ? request : NULL;
}

void pending_report(struct session_request *request, const struct op_result *result)
{
    session_done_fn *done = request->done;
    request->done = NULL;
    if (done != NULL) {
        done(request->arg, result);
    }
}

void pending_finish(struct session *session, struct session_request *request,
                    const struct op_result *result)
{
    leave_stage(session, request);
    leave_unanswered(session, request);
    session->change_bytes -= request->is_change ? request->size : 0;
    pending_report(request, result);
    buffer_free(&request->bulk);
    free(request->redirection);
    free(request);
}

static struct op_result result_of(const struct error *why)
{
    return (struct op_result){.code = why->code, .text = slice_of_string(why->message)};
}

void pending_fail(struct session *session, struct session_request *request, const struct error *why)
{
    struct op_result result = result_of(why);
    files_note_failure(session, request, why);
    pending_finish(session, request, &result);
}

/* Fails the requests in `stage`, except those that their callbacks submit meanwhile. */
void pending_fail_all(struct session *session, enum stage stage, const struct error *why)
{
    uint64_t end = session->next_id;
    while (session->stages[stage] != NULL && session->stages[stage]->id < end) {
        pending_fail(session, session->stages[stage], why);
    }
}

static int compare_for_sending(const struct session_request *a, const struct session_request *b)
{
    if (a->has_outcome != b->has_outcome) {
        return a->has_outcome ? -1 : 1;
    }
    return (a->id > b->id) - (a->id < b->id);
}

void pending_reorder_unsent(struct session *session)
{
    DL_SORT(session->stages[STAGE_UNSENT], compare_for_sending);
    session->unanswered = NULL;
    struct session_request *request = NULL;
    DL_FOREACH(session->stages[STAGE_UNSENT], request) {
        if (request->is_change) {
            DL_APPEND2(session->unanswered, request, change_prev, change_next);
        }
    }
}

/* Only the commit of an answered change tells a session that a stall is over. One that has no such
 * change goes by the leader's latest word. */
static bool is_stalled(const struct session *session)
{
    return session->stalled_since != 0 &&
           (session->stall_is_current || session->stages[STAGE_RETAINED] != NULL);
}

/* Whether to give up on the request, and why. */
static bool is_hopeless(const struct session *session, const struct session_request *request,
                        int64_t now, struct error *why)
{
    bool for_history =
        request->stage == STAGE_HISTORY_UNSENT || request->stage == STAGE_HISTORY_SENT;
    int64_t outage = for_history ? 0 : now - session->leader_seen_at;
    int64_t waited = now - request->submitted_at;
    int64_t timeout = (int64_t)session->timeout_ms * NANOS_PER_MS;
    bool unsent_lock = request->stage == STAGE_UNSENT && (request->op.flags & OP_WAIT) != 0;
    if (request->interrupted_at != 0 &&
        (outage > OUTAGE_NANOS || unsent_lock || now - request->interrupted_at > STUCK_NANOS)) {
        error_format(why, EINTR, "interrupted while waiting for the cluster");
        return true;
    }
    /* No other node can take over from a local store. What must be written fails at once, and other
     * requests wait a little, since the store is tried again every second. */
    const struct error *failure = session->store_failure;
    bool must_write = request->op.type == OP_SYNC || request->op.type == OP_COMMAND;
    if (failure != NULL && failure->code != 0 && !for_history &&
        (must_write || outage > OUTAGE_NANOS)) {
        *why = *failure;
        return true;
    }
    if (request->redirection != NULL && outage > OUTAGE_NANOS &&
        leader_finder_has_tried_all(session->finder)) {
        error_format(why, ETIMEDOUT, "%s, and the cluster has no leader to ask",
                     request->redirection->message);
        return true;
    }
    if (timeout != 0 && outage > timeout && waited > MIN(timeout, SHORT_WAIT_NANOS)) {
        error_format(why, ETIMEDOUT, "%s: no leader for %lld s: %s",
                     leader_finder_address(session->finder, 0),
                     (long long)(outage / NANOS_PER_SECOND),
                     leader_finder_obstacle(session->finder));
        return true;
    }
    if (timeout != 0 && !for_history && session->blocked_nanos > timeout && waited > timeout) {
        error_format(why, ETIMEDOUT,
                     "%s: each link to the leader falls silent at once: check the network's MTU",
                     leader_finder_address(session->finder, 0));
        return true;
    }
    /* A stall of commits does not time out a request that is waiting for a lock. */
    bool held_up = is_stalled(session) && !for_history && (request->op.flags & OP_WAIT) == 0;
    int64_t stall = held_up ? now - session->stalled_since : 0;
    if (timeout != 0 && stall > timeout && waited > MIN(timeout, SHORT_WAIT_NANOS)) {
        error_format(why, ETIMEDOUT, "%s: commits have stalled for %lld s: see `varve status`",
                     leader_finder_address(session->finder, 0),
                     (long long)(stall / NANOS_PER_SECOND));
        return true;
    }
    return false;
}

/* A change that may have reached a leader keeps its place, as only a leader can say what became of
 * it; so does giving up a lock, which nobody will ask for again. */
static void give_up(struct session *session, struct session_request *request,
                    const struct error *why)
{
    const struct op *op = &request->op;
    struct op_result result = result_of(why);
    bool gives_back = (op->type == OP_LOCK && op->mode == LOCK_MODE_NONE) || op->type == OP_UNPIN;
    if (request->sequence != 0 || gives_back) {
        pending_report(request, &result);
        return;
    }
    /* The next HELLO takes back whatever the leader has granted. */
    if (request->stage == STAGE_SENT) {
        leader_drop(session);
    }
    pending_finish(session, request, &result);
}

static struct session_request *find_hopeless(struct session *session, int64_t now,
                                             struct error *why)
{
    for (int stage = 0; stage < STAGE_COUNT; stage++) {
        struct session_request *request = stage != STAGE_RETAINED ? session->stages[stage] : NULL;
        for (; request != NULL; request = request->next) {
            /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot see which list one has left */
            if (request->done != NULL && is_hopeless(session, request, now, why)) {
                return request;
            }
        }
    }
    return NULL;
}

void pending_expire(struct session *session, int64_t now)
{
    /* A callback may submit again at once; that waits for the next tick. */
    uint64_t end = session->next_id;
    struct error why;
    struct session_request *request = NULL;
    while ((request = find_hopeless(session, now, &why)) != NULL && request->id < end) {
        give_up(session, request, &why);
    }
}
