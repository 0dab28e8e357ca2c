/* How other threads get work done on a handle's loop: each posts a call and waits on a semaphore.
 */
#include "client/handle.h"

#include <assert.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "client/handle_state.h"
#include "net/link.h"

/* Programs outside the project see varve_error, whose layout is fixed. */
static_assert(offsetof(struct error, message) == sizeof(int) &&
                  sizeof(struct error) == sizeof(int) + 512,
              "struct error must match varve_error");

struct loop *handle_loop(struct varve *handle)
{
    return handle->loop;
}

struct session *handle_session(struct varve *handle)
{
    return handle->session;
}

struct network *handle_network(struct varve *handle)
{
    return handle->network;
}

struct store *handle_store(struct varve *handle)
{
    return handle->store;
}

const char *handle_name(const struct varve *handle)
{
    return handle->name;
}

struct volume_settings handle_settings(struct varve *handle)
{
    pthread_mutex_lock(&handle->mutex);
    struct volume_settings settings = handle->settings;
    pthread_mutex_unlock(&handle->mutex);
    return settings;
}

const uint8_t *handle_key(const struct varve *handle)
{
    return handle->has_key ? handle->key : NULL;
}

void handle_await(sem_t *done)
{
    while (sem_wait(done) != 0) {
    }
    sem_destroy(done);
}

struct errand {
    runtime_fn *fn;
    void *arg;
    sem_t done;
};

static void run_errand(void *arg)
{
    struct errand *errand = arg;
    errand->fn(errand->arg);
    sem_post(&errand->done);
}

void handle_call(struct varve *handle, runtime_fn *fn, void *arg)
{
    assert(!pthread_equal(pthread_self(), handle->thread));
    struct errand errand = {.fn = fn, .arg = arg};
    sem_init(&errand.done, 0, 0);
    loop_post(handle->loop, run_errand, &errand);
    handle_await(&errand.done);
}

void reply_free(struct reply *reply)
{
    buffer_free(&reply->text);
    buffer_free(&reply->data);
}

struct ticket {
    struct session *session;
    struct op op;
    struct buffer bytes; /* what `op` points to */
    int code;
    struct reply reply;
    sem_t done;
};

static void on_room(void *arg, const struct op_result *result)
{
    (void)result; /* The change was made; if the leader has gone, the next call finds out. */
    sem_post(&((struct ticket *)arg)->done);
}

/* A change is not reported while the session is congested, which is what slows writers down. */
static void on_answer(void *arg, const struct op_result *result)
{
    struct ticket *ticket = arg;
    struct session *session = ticket->session;
    ticket->code = result->code;
    ticket->reply.attributes = result->attributes;
    ticket->reply.number = result->number;
    buffer_append(&ticket->reply.text, result->text.data, result->text.size);
    buffer_append(&ticket->reply.data, result->data.data, result->data.size);
    if (result->code == 0 && op_is_change(ticket->op.type) && session_congested(session)) {
        session_await_room(session, on_room, ticket);
    } else {
        sem_post(&ticket->done);
    }
}

static void submit_ticket(void *arg)
{
    struct ticket *ticket = arg;
    session_submit(ticket->session, &ticket->op, on_answer, ticket);
    buffer_free(&ticket->bytes);
}

static void copy_op(struct ticket *ticket, const struct op *op)
{
    ticket->op = *op;
    struct slice *parts[] = {&ticket->op.name, &ticket->op.name2, &ticket->op.data,
                             &ticket->op.path_check};
    buffer_reserve(&ticket->bytes,
                   op->name.size + op->name2.size + op->data.size + op->path_check.size + 1);
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        const uint8_t *start = ticket->bytes.data + ticket->bytes.size;
        buffer_append(&ticket->bytes, parts[i]->data, parts[i]->size);
        parts[i]->data = start;
    }
}

static bool fits_a_frame(const struct op *op)
{
    const size_t most = LINK_FRAME_MAX - KIB;
    return op->data.size <= most &&
           op->name.size + op->name2.size + op->path_check.size + op->data.size <= most;
}

static struct ticket *submit_to(struct varve *handle, struct session *session, const struct op *op)
{
    struct ticket *ticket = NEW(struct ticket);
    ticket->session = session;
    sem_init(&ticket->done, 0, 0);
    if ((handle->flags & VARVE_READ_ONLY) && (op_is_change(op->type) || (op->flags & OP_ONCE))) {
        ticket->code = EROFS;
        sem_post(&ticket->done);
    } else if (!fits_a_frame(op)) {
        ticket->code = E2BIG;
        sem_post(&ticket->done);
    } else {
        copy_op(ticket, op);
        loop_post(handle->loop, submit_ticket, ticket);
    }
    return ticket;
}

struct ticket *handle_submit(struct varve *handle, const struct op *op)
{
    return submit_to(handle, handle->session, op);
}

/* For the codes whose usual wording would mislead. */
static const char *cause_of(int code)
{
    switch (code) {
    case ERROR_DAMAGED:
        return "stored data is damaged; run 'varve check'";
    case ERROR_LOCKED:
        return "the volume is encrypted; give its passphrase";
    case ESTALE:
        return "it has been removed or pruned meanwhile";
    default:
        return strerror(code);
    }
}

int ticket_wait(struct ticket *ticket, struct reply *reply, struct error *err)
{
    handle_await(&ticket->done);
    int code = ticket->code;
    if (code != 0) {
        struct slice text = buffer_slice(&ticket->reply.text);
        text = text.size > 0 ? text : slice_of_string(cause_of(code));
        error_format(err, code, "%.*s", SLICE_ARGS(text));
    }
    if (code != 0 || reply == NULL) {
        reply_free(&ticket->reply);
    }
    if (reply != NULL) {
        *reply = ticket->reply;
    }
    free(ticket);
    return code;
}

int handle_run(struct varve *handle, const struct op *op, struct reply *reply, struct error *err)
{
    assert(!pthread_equal(pthread_self(), handle->thread));
    return ticket_wait(handle_submit(handle, op), reply, err);
}

int handle_run_on(struct varve *handle, const char *path, const struct op *op, struct reply *reply,
                  struct error *err)
{
    int code = handle_run(handle, op, reply, err);
    if (code != 0) {
        error_about(err, path);
    }
    return code;
}

struct release {
    struct session *session;
    uint64_t ino;
};

static void run_release(void *arg)
{
    struct release *release = arg;
    session_release(release->session, release->ino);
    free(release);
}

void handle_release(struct varve *handle, uint64_t ino)
{
    struct release release = {handle->session, ino};
    loop_post(handle->loop, run_release, memory_copy(&release, sizeof release));
}

int handle_command(struct varve *handle, const struct client_request *request, cJSON **result,
                   struct buffer *data, struct error *err)
{
    struct buffer args = {0};
    if (request->args != NULL) {
        json_print(&args, request->args);
        cJSON_Delete(request->args);
    } else {
        buffer_printf(&args, "{}");
    }
    struct op op = {
        .type = OP_COMMAND,
        .flags = request->flags,
        .view = request->view,
        .name = slice_of_string(request->name),
        .name2 = buffer_slice(&args),
        .data = request->data,
    };
    struct reply reply;
    struct session *session = request->session != NULL ? request->session : handle->session;
    assert(!pthread_equal(pthread_self(), handle->thread));
    int code = ticket_wait(submit_to(handle, session, &op), &reply, err);
    buffer_free(&args);
    if (code == 0 && result != NULL) {
        *result = json_parse(buffer_slice(&reply.text));
        if (*result == NULL) {
            code = error_set(err, ERROR_MALFORMED, "the answer to %s is no JSON", request->name);
        }
    }
    if (code == 0 && data != NULL) {
        buffer_append(data, reply.data.data, reply.data.size);
    }
    reply_free(&reply);
    return code;
}

int varve_commit(struct varve *handle, varve_error *err)
{
    if (handle->flags & (VARVE_READ_ONLY | VARVE_NO_VOLUME)) {
        return 0;
    }
    if (handle_settings(handle).format.encrypted && !handle->has_key) {
        return 0;
    }
    return handle_run_on(handle, handle->name, &(struct op){.type = OP_SYNC}, NULL, err);
}

const char *varve_release(void)
{
    return VARVE_RELEASE;
}
