#include "node/engine/serving/serve_read.h"

#include "base/memory.h"
#include "node/engine/serving/attempts.h"
#include "node/engine/volume/live_volume.h"

/* Fetching this much takes about as long as handing it to a worker and back. */
#define INLINE_BYTES (32 * KIB)

struct reading {
    struct engine *engine;
    struct request *request;
    struct volume *volume;
    struct attributes attributes;
    struct pieces content;
    uint8_t *bytes;
    struct error err;
    int code;
};

static void fetch(void *arg)
{
    struct reading *reading = arg;
    reading->code = blocks_read(reading->volume, &reading->content, reading->bytes, &reading->err);
}

static void finish_reading(struct reading *reading)
{
    struct request *request = reading->request;
    struct connection *connection = request->connection;
    if (connection != NULL) {
        connection->reading_bytes -= reading->content.length;
        if (connection->is_waiting) {
            engine_wake(reading->engine);
        }
    }
    struct op_result result = {.attributes = reading->attributes};
    if (reading->code == 0) {
        result.data = slice_of(reading->bytes, reading->content.length);
    }
    /* An open stands without its data; the read that follows reports the damage. */
    if (reading->code == 0 || request->message.op.type == OP_OPEN) {
        request_answer(request, &result, NULL);
    } else {
        request_end(request, reading->code, &reading->err);
    }
    pieces_free(&reading->content);
    volume_unref(reading->volume);
    free(reading->bytes);
    free(reading);
}

static void on_fetched(void *arg);

static void fetch_on_worker(struct reading *reading)
{
    struct engine *engine = reading->engine;
    struct worker **worker = &engine->readers[engine->next_reader++ % ENGINE_READERS];
    if (*worker == NULL) {
        *worker = worker_new(engine->runtime, "reader");
    }
    worker_submit(*worker, fetch, on_fetched, reading);
}

static void on_repaired(void *arg, const struct error *failure)
{
    struct reading *reading = arg;
    request_note_repair(reading->request, failure);
    if (reading->engine->unreadable) {
        reading->code = error_set(&reading->err, ERROR_NOT_LEADER, "this node is catching up");
        finish_reading(reading);
    } else if (reading->request->connection != NULL) {
        fetch_on_worker(reading);
    } else {
        finish_reading(reading);
    }
}

static void on_fetched(void *arg)
{
    struct reading *reading = arg;
    struct request *request = reading->request;
    if (reading->code == ERROR_DAMAGED && !request->repaired && request->connection != NULL) {
        reading->engine->env->ops->repair(reading->engine->env, on_repaired, reading);
    } else {
        finish_reading(reading);
    }
}

/* Takes the attempt's content. */
static void start_reading(struct request *request, struct volume *volume, struct attempt *attempt)
{
    struct reading *reading = NEW(struct reading);
    reading->engine = request->connection->engine;
    reading->request = request;
    reading->volume = volume_ref(volume);
    reading->attributes = attempt->attributes;
    reading->content = attempt->content;
    reading->bytes = memory_alloc(reading->content.length);
    attempt->content = (struct pieces){0};

    request->connection->reading_bytes += reading->content.length;
    request->in_use = true;
    request->repaired = false;
    request_set_aside(request);
    if (reading->content.length <= INLINE_BYTES) {
        fetch(reading);
        on_fetched(reading);
    } else {
        fetch_on_worker(reading);
    }
}

bool serve_read(struct request *request, struct tree *tree, struct volume *volume)
{
    const struct op *op = &request->message.op;
    struct server_session *session = op->view == 0 ? request->connection->session : NULL;
    struct attempt attempt = {
        .op = op,
        .session = session != NULL ? session->id : 0,
        .repaired = request->repaired,
    };
    struct error err;
    err.code = 0;
    int code = tree_apply(tree, &attempt, &err);
    bool served = !attempts_must_retry(request, &attempt, code);
    if (code == 0 && session != NULL && op->type == OP_OPEN && (op->flags & OP_HOLD) != 0) {
        counter_map_add(&session->holds, op->ino);
    }
    if (code == 0 && attempt.content.length > 0) {
        start_reading(request, volume, &attempt);
    } else if (served) {
        struct op_result result = attempts_result(&attempt, code, &err);
        request_answer(request, &result, NULL);
    }
    attempt_clear(&attempt);
    return served;
}

bool serve_statfs(struct request *request, const struct head *head, uint64_t used,
                  uint64_t max_size)
{
    struct engine *engine = request->connection->engine;
    uint64_t room = live_volumes_have_room(engine) ? store_host_space(engine->store).available : 0;
    uint64_t size = max_size != 0 ? max_size : used + room;
    struct op_statfs statfs = {
        .size = size,
        .used = used,
        .free = MIN(size - MIN(size, used), room),
        .stored = store_volume_usage(engine->store, request->connection->volume->id).bytes,
        .inodes = page_length(head->inodes),
    };
    struct buffer data = {0};
    op_put_statfs(&data, &statfs);
    request_answer(request, &(struct op_result){.data = buffer_slice(&data)}, NULL);
    buffer_free(&data);
    return true;
}
