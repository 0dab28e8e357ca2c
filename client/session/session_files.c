/* What a session knows by inode: its holds, its locks, and errors yet to be reported. */
#include <inttypes.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "client/session/session_state.h"

/* The most files whose errors are kept. Further errors are still reported by the next sync, and
 * when the session closes. */
#define FILES_WITH_ERRORS_MAX 65536

struct file_state {
    uint64_t ino;
    int error;
    bool fenced;
    struct attributes written; /* from the last write behind; `ino` is 0 if there are none */
    UT_hash_handle hh;
};

static struct file_state *find(const struct session *session, uint64_t ino)
{
    struct file_state *file = NULL;
    HASH_FIND(hh, session->files, &ino, sizeof ino, file);
    return file;
}

static struct file_state *find_or_add(struct session *session, uint64_t ino)
{
    struct file_state *file = find(session, ino);
    if (file == NULL) {
        file = NEW(struct file_state);
        file->ino = ino;
        HASH_ADD(hh, session->files, ino, sizeof ino, file);
    }
    return file;
}

static void forget_if_blank(struct session *session, struct file_state *file)
{
    if (file->error == 0 && !file->fenced && file->written.ino == 0) {
        HASH_DEL(session->files, file);
        free(file);
    }
}

static void note_change(struct session *session, const struct session_request *request,
                        const struct attributes *attributes)
{
    struct file_state *file = find(session, attributes->ino);
    if (request->behind && attributes->mode != 0 &&
        counter_map_get(&session->holds, attributes->ino)) {
        find_or_add(session, attributes->ino)->written = *attributes;
    } else if (file != NULL) {
        file->written.ino = 0;
        forget_if_blank(session, file);
    }
}

void files_note_answer(struct session *session, const struct session_request *request,
                       const struct op_result *result)
{
    const struct op *op = &request->op;
    struct op_lock lock;
    if (op->type == OP_LOCK && lock_from_op(op, &lock)) {
        if (result->code == 0) {
            locks_set(&session->locks, session->id, &lock);
        } else if (lock.flock && (result->code == EAGAIN || result->code == EINTR)) {
            locks_yield(&session->locks, session->id, &lock);
        }
    }
    if (result->code != 0 || request->has_outcome || op->view != 0) {
        return;
    }
    if (op->type == OP_PIN) {
        counter_map_add(&session->pins, op->offset);
    } else if (op->type == OP_UNPIN) {
        counter_map_subtract(&session->pins, op->offset);
    } else if ((op->type == OP_OPEN || op->type == OP_CREATE) && (op->flags & OP_HOLD) != 0) {
        counter_map_add(&session->holds, result->attributes.ino);
        if (request->done == NULL) {
            session_release(session, result->attributes.ino);
        }
    }
    if (request->is_change) {
        note_change(session, request, &result->attributes);
    }
}

static void set_error(struct session *session, uint64_t ino, int code)
{
    if (ino != 0 && HASH_COUNT(session->files) < FILES_WITH_ERRORS_MAX + PROTOCOL_MAX_HOLDS) {
        struct file_state *file = find_or_add(session, ino);
        file->error = file->error != 0 ? file->error : code;
        file->written.ino = 0;
    }
}

void files_note_failure(struct session *session, const struct session_request *request,
                        const struct error *why)
{
    bool lost = request->has_outcome;
    if (!lost && !request->behind) {
        return;
    }
    bool plain = why->code == ENOSPC || why->code == EFBIG || why->code == EROFS;
    int code = !lost && plain ? why->code : EIO;
    set_error(session, request->op.ino, code);
    if (!lost) {
        return;
    }
    set_error(session, request->result_ino, EIO);
    if (!session->loss_unreported) {
        log_error("a change to inode %" PRIu64 " is lost: %s", request->op.ino, why->message);
    }
    session->loss_unreported = true;
    if (session->loss.code == 0) {
        error_format(&session->loss, EIO, "changes to volume %s were lost: %s", session->volume,
                     why->message);
    }
}

void files_lose_locks(struct session *session, uint64_t ino)
{
    log_error("the locks on inode %" PRIu64 " were lost while the cluster was out of reach", ino);
    locks_drop_file(&session->locks, session->id, ino);
    if (counter_map_get(&session->holds, ino) > 0) {
        find_or_add(session, ino)->fenced = true;
    }
}

bool files_is_fenced(const struct session *session, uint64_t ino)
{
    const struct file_state *file = find(session, ino);
    return file != NULL && file->fenced;
}

int session_error(const struct session *session, uint64_t ino)
{
    const struct file_state *file = find(session, ino);
    return file == NULL ? 0 : file->fenced ? EIO : file->error;
}

struct op_result files_take_result(struct session *session, uint64_t ino)
{
    struct op_result result = {.code = session_error(session, ino)};
    struct file_state *file = find(session, ino);
    if (file != NULL) {
        if (result.code == 0 && file->written.ino != 0) {
            result.attributes = file->written;
        }
        file->error = 0;
        file->written.ino = 0;
        forget_if_blank(session, file);
    }
    return result;
}

int files_unreported_error(const struct session *session)
{
    const struct file_state *file = session->files;
    while (file != NULL && file->error == 0) {
        file = file->hh.next;
    }
    return file != NULL ? file->error : 0;
}

/* A release travels with the next request, or at the next tick. */
void session_release(struct session *session, uint64_t ino)
{
    struct release *release = NEW(struct release);
    release->id = session->next_id++;
    release->ino = ino;
    DL_APPEND(session->releases, release);
}

static void apply_release(struct session *session, uint64_t ino)
{
    counter_map_subtract(&session->holds, ino);
    struct file_state *file = find(session, ino);
    if (file != NULL && counter_map_get(&session->holds, ino) == 0) {
        file->fenced = false;
        file->written.ino = 0;
        forget_if_blank(session, file);
    }
}

void files_send_releases(struct session *session)
{
    /* Send no release between HELLO and READY: the leader has taken the holds from HELLO, and
     * admits only replays. */
    if (session->leader.link != NULL && !session->ready) {
        return;
    }
    while (session->releases != NULL) {
        struct release *release = session->releases;
        const struct session_request *first =
            session->unanswered != NULL ? session->unanswered : session->gathering;
        if (first != NULL && first->id < release->id) {
            return;
        }
        apply_release(session, release->ino);
        if (session->leader.link != NULL) {
            struct op op = {.type = OP_RELEASE, .ino = release->ino};
            session_send(session, &session->leader,
                         &(struct message){.kind = MESSAGE_REQUEST, .op = op});
        }
        DL_DELETE(session->releases, release);
        free(release);
    }
}

void files_clear(struct session *session)
{
    struct file_state *file = session->files;
    HASH_CLEAR(hh, session->files);
    while (file != NULL) {
        struct file_state *next = file->hh.next;
        free(file);
        file = next;
    }
    struct release *release = NULL;
    struct release *next = NULL;
    DL_FOREACH_SAFE(session->releases, release, next) {
        free(release);
    }
    counter_map_clear(&session->holds);
    counter_map_clear(&session->pins);
    locks_clear(&session->locks);
}
