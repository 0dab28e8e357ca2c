#include "node/engine/serving/calls.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/memory.h"
#include "node/engine/serving/serve_change.h"
#include "node/engine/serving/views.h"
#include "node/engine/volume/jobs.h"

struct command_table {
    const struct engine_command *commands;
    void *arg;
};

struct running_call {
    struct call call;
    struct request *request;
    uint64_t session; /* with OP_ONCE */
    uint64_t term;
    bool reply_stored; /* by its job's last step */
    int (*work)(struct call *call, struct error *err);
    struct error failure;
};

struct leader_commit {
    struct engine *engine;
    struct call *call;
    int (*then)(struct engine *engine, struct error *err);
};

static struct running_call *running_of(struct call *call)
{
    return CONTAINER_OF(call, struct running_call, call);
}

void engine_add_commands(struct engine *engine, const struct engine_command *table, void *arg)
{
    *ARRAY_PUSH(engine->tables, engine->table_count) = (struct command_table){table, arg};
}

static const struct engine_command *find_command(const struct engine *engine, struct slice name,
                                                 void **arg)
{
    for (size_t i = 0; i < engine->table_count; i++) {
        for (const struct engine_command *at = engine->tables[i].commands; at->name != NULL; at++) {
            if (slice_equal(name, slice_of_string(at->name))) {
                *arg = engine->tables[i].arg;
                return at;
            }
        }
    }
    return NULL;
}

/* A failure's message may name a file, so only its code goes into the reply cache. */
static void record_result(struct running_call *running, const struct op_result *result)
{
    struct live_volume *live = live_volume_find(running->call.engine, running->call.settings.id);
    struct server_session *session =
        live != NULL ? server_session_find(&live->sessions, running->session) : NULL;
    if (session == NULL || !session->busy || running->term != running->call.engine->term) {
        return;
    }
    session->busy = false;
    if (result->code == ERROR_NOT_LEADER) {
        return;
    }
    struct cached_reply reply = {
        .sequence = running->request->message.sequence,
        .code = result->code,
        .text = result->code == 0 ? result->text : slice_of(NULL, 0),
    };
    if (running->reply_stored) {
        server_session_record_stored(session, &reply);
    } else {
        server_session_record(session, &reply);
    }
}

void call_finish(struct call *call, const struct error *failure)
{
    struct running_call *running = running_of(call);
    struct buffer text = {0};
    struct op_result result = {0};
    if (failure == NULL) {
        json_print(&text, call->result);
        result.text = buffer_slice(&text);
        result.data = buffer_slice(&call->result_data);
    } else {
        result =
            (struct op_result){.code = failure->code, .text = slice_of_string(failure->message)};
    }
    if (result.text.size + result.data.size > LINK_FRAME_MAX - KIB) {
        result = (struct op_result){.code = EMSGSIZE};
    }
    if (running->session != 0) {
        record_result(running, &result);
        engine_wake(call->engine);
    }
    request_answer(running->request, &result, NULL);

    buffer_free(&text);
    buffer_free(&call->result_data);
    cJSON_Delete(call->result);
    cJSON_Delete(call->args);
    head_clear(&call->head);
    volume_unref(call->volume);
    free(running);
}

void call_fail(struct call *call, int code, const char *format, ...)
{
    struct error failure = {.code = code};
    va_list args;
    va_start(args, format);
    vsnprintf(failure.message, sizeof failure.message, format, args);
    va_end(args);
    call_finish(call, &failure);
}

bool call_is_leased(const struct call *call)
{
    return engine_is_leased(call->engine);
}

static void do_work(void *arg)
{
    struct running_call *running = arg;
    running->failure.message[0] = '\0';
    running->failure.code = running->work(&running->call, &running->failure);
}

static void on_worked(void *arg);

static void on_repaired(void *arg, const struct error *failure)
{
    struct running_call *running = arg;
    struct call *call = &running->call;
    request_note_repair(running->request, failure);
    if (failure != NULL || running->request->connection == NULL) {
        bool elsewhere = failure != NULL && failure->code == ERROR_NOT_LEADER;
        call_finish(call, elsewhere ? failure : &running->failure);
        return;
    }
    cJSON_Delete(call->result);
    call->result = cJSON_CreateObject();
    call->result_data.size = 0;
    worker_submit(call->engine->worker, do_work, on_worked, running);
}

static void on_worked(void *arg)
{
    struct running_call *running = arg;
    struct request *request = running->request;
    if (running->failure.code == ERROR_DAMAGED && !request->repaired &&
        request->connection != NULL) {
        struct engine_env *env = running->call.engine->env;
        env->ops->repair(env, on_repaired, running);
    } else {
        call_finish(&running->call, running->failure.code != 0 ? &running->failure : NULL);
    }
}

void call_on_worker(struct call *call, int (*work)(struct call *call, struct error *err))
{
    struct engine *engine = call->engine;
    if (engine->worker == NULL) {
        engine->worker = worker_new(engine->runtime, "commands");
    }
    running_of(call)->work = work;
    worker_submit(engine->worker, do_work, on_worked, running_of(call));
}

static void on_job_answered(void *arg, cJSON *result, const struct error *failure)
{
    struct call *call = arg;
    if (result != NULL) {
        cJSON_Delete(call->result);
        call->result = result;
    }
    running_of(call)->reply_stored = failure == NULL;
    call_finish(call, failure);
}

void call_start_job(struct call *call, const struct job_type *type, void *arg)
{
    const struct running_call *running = running_of(call);
    struct job_caller caller = {
        .volume = call->volume,
        .session = running->session,
        .sequence = running->session != 0 ? running->request->message.sequence : 0,
        .answer = on_job_answered,
        .arg = call,
    };
    jobs_add(call->live, type, arg, &caller);
}

static void on_committed(void *arg, const struct error *failure)
{
    struct leader_commit *commit = arg;
    struct engine *engine = commit->engine;
    struct error err;
    int code = 0;
    if (engine == NULL || (failure != NULL && engine->env->replicated)) {
        code = error_set(&err, ERROR_NOT_LEADER, "this node has stopped leading");
    } else if (failure != NULL) {
        code = error_set(&err, failure->code, "%s", failure->message);
    } else if (commit->then != NULL) {
        code = commit->then(engine, &err);
    }
    if (engine != NULL) {
        engine->leader_commit = NULL;
        engine_wake(engine);
    }
    if (commit->call != NULL) {
        call_finish(commit->call, code != 0 ? &err : NULL);
    }
    free(commit);
}

void calls_commit(struct engine *engine, struct call *call, struct blob *segment,
                  int (*then)(struct engine *engine, struct error *err))
{
    struct leader_commit *commit = NEW(struct leader_commit);
    *commit = (struct leader_commit){engine, call, then};
    engine->leader_commit = commit;
    engine->env->ops->submit(engine->env, segment, true, on_committed, commit);
}

void call_commit(struct call *call, struct buffer *segment)
{
    calls_commit(call->engine, call, blob_take(segment), NULL);
}

void calls_abandon_commit(struct engine *engine)
{
    if (engine->leader_commit != NULL) {
        engine->leader_commit->engine = NULL;
        engine->leader_commit = NULL;
    }
}

static int check_rights(const struct connection *connection, const struct engine_command *command,
                        struct error *err)
{
    static const char *const roles[] = {"", "read", "write", "admin", "cluster"};
    const struct credential *credential = &connection->link->peer;
    if (credential->role < command->role) {
        return error_set(err, EACCES, "the key %s has the role %s, and this needs the role %s",
                         credential->name, roles[credential->role], roles[command->role]);
    }
    if (command->scope == SCOPE_LEADER && credential->volume[0] != '\0') {
        return error_set(err, EACCES, "the key %s is for one volume, and this needs one for all",
                         credential->name);
    }
    if (command->role > ROLE_READ && connection->engine->settings.read_only) {
        return error_set(err, EROFS, "the store is open for reading only");
    }
    return 0;
}

static int check_scope(const struct connection *connection, const struct engine_command *command,
                       struct error *err)
{
    enum command_scope scope = command->scope;
    if ((scope == SCOPE_LEADER || scope == SCOPE_LIVE) && !connection->in_session) {
        return error_set(err, ERROR_NOT_LEADER, "only the leader can do that");
    }
    if (scope == SCOPE_NODE || scope == SCOPE_LEADER) {
        return 0;
    }
    if (connection->volume == NULL) {
        return error_set(err, EINVAL, "the client has named no volume");
    }
    if (connection->engine->unreadable) {
        return error_set(err, ERROR_NOT_LEADER, "this node is catching up");
    }
    if (scope == SCOPE_VIEW && connection->volume->locked) {
        return error_set(err, ERROR_LOCKED, "the volume is encrypted: give its passphrase");
    }
    return 0;
}

/* Gives the call what its scope promises. */
static int fill_scope(struct call *call, const struct request *request, enum command_scope scope,
                      struct error *err)
{
    const struct connection *connection = request->connection;
    const struct op *op = &request->message.op;
    call->args = op->name2.size > 0 ? json_parse(op->name2) : cJSON_CreateObject();
    if (!cJSON_IsObject(call->args)) {
        return error_set(err, ERROR_MALFORMED, "a command's arguments are not a JSON object");
    }
    if (scope == SCOPE_NODE || scope == SCOPE_LEADER) {
        return 0;
    }
    call->volume = volume_ref(connection->volume);
    call->live = connection->session != NULL && scope != SCOPE_VIEW
                     ? live_volume_of(connection->session)
                     : NULL;
    if (call->live != NULL) {
        call->settings = call->live->settings;
        call->session = connection->session;
        return 0;
    }
    int code = volume_find(call->store, connection->settings.name, &call->settings, err);
    if (code == ENOENT || (code == 0 && call->settings.id != connection->settings.id)) {
        return error_set(err, ESTALE, "volume %s has been destroyed", connection->settings.name);
    }
    if (code == 0 && scope == SCOPE_VIEW) {
        const struct head *head = NULL;
        struct tree *tree = NULL;
        code = views_get(call->engine, call->volume, op->view, &head, &tree, err);
        if (code == 0) {
            head_copy(&call->head, head);
        }
    }
    return code;
}

/* A command with OP_ONCE stays in its queue, so that the session's reply cache stays in order. */
static void run(struct request *request, const struct engine_command *command, void *arg, bool once)
{
    struct connection *connection = request->connection;
    struct running_call *running = NEW(struct running_call);
    running->request = request;
    running->term = connection->engine->term;
    running->call = (struct call){
        .engine = connection->engine,
        .env = connection->engine->env,
        .runtime = connection->engine->runtime,
        .store = connection->engine->store,
        .arg = arg,
        .credential = connection->link->peer,
        .data = request->message.op.data,
        .result = cJSON_CreateObject(),
    };
    request->in_use = true;
    if (!once) {
        request_set_aside(request);
    }
    struct error err;
    if (fill_scope(&running->call, request, command->scope, &err) != 0) {
        call_finish(&running->call, &err);
        return;
    }
    if (once) {
        running->session = connection->session->id;
        connection->session->busy = true;
    }
    command->run(&running->call);
}

bool calls_serve(struct request *request)
{
    struct connection *connection = request->connection;
    struct engine *engine = connection->engine;
    const struct op *op = &request->message.op;
    struct error err;
    void *arg = NULL;
    const struct engine_command *command = find_command(engine, op->name, &arg);
    int code = command != NULL ? check_rights(connection, command, &err)
                               : error_set(&err, ENOSYS, "this kind of store has no command %.*s",
                                           SLICE_ARGS(op->name));
    if (code == 0) {
        code = check_scope(connection, command, &err);
    }
    if (code != 0) {
        request_end(request, code, &err);
        return true;
    }
    /* A read command's result must stay out of the reply cache, which is stored in the clear and
     * would grow to a size that a reader chooses. */
    if ((op->flags & OP_ONCE) != 0 && command->role == ROLE_READ) {
        error_format(&err, EINVAL, "%s changes nothing, so it cannot be run exactly once",
                     command->name);
        request_end(request, err.code, &err);
        return true;
    }
    if (command->scope == SCOPE_LEADER && (engine->leader_commit != NULL || engine->draining)) {
        return false;
    }
    bool once = (op->flags & OP_ONCE) != 0 && connection->session != NULL &&
                (command->scope == SCOPE_LIVE || command->scope == SCOPE_VOLUME);
    bool served = false;
    if (once && !serve_in_sequence(request, connection->session, &served)) {
        return served;
    }
    run(request, command, arg, once);
    /* If it is still first in the queue, it is in use, and the next try leaves it alone. */
    return true;
}

bool call_has_room(const struct call *call)
{
    return live_volumes_have_room(call->engine);
}
