#include "node/check/check_server.h"

#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "node/check/check.h"
#include "store/object/volume_key.h"

#define RUNS_MAX 4
/* A run holds a volume's key, so it does not long outlive its client. */
#define IDLE_LIMIT_MS 15000

struct run {
    struct check_server *server;
    uint64_t id;
    bool repair;
    struct check *check;
    struct timer *idle;
    struct call *call; /* while it is being answered */
    struct error failure;
    struct run *prev, *next;
};

struct check_server {
    struct runtime *runtime;
    struct engine_env *env;
    struct worker *worker; /* made when first needed */
    struct run *runs;
    size_t run_count;
    bool stopping;
};

static void free_run(struct run *run)
{
    DL_DELETE(run->server->runs, run);
    run->server->run_count--;
    check_free(run->check);
    timer_free(run->idle);
    free(run);
}

static void on_idle(void *run)
{
    free_run(run);
}

static void end_run(struct run *run)
{
    call_finish(run->call, run->failure.code != 0 ? &run->failure : NULL);
    free_run(run);
}

static void on_repaired(void *run, const struct error *failure)
{
    (void)failure; /* the client checks again */
    end_run(run);
}

static void step(void *arg)
{
    struct run *run = arg;
    run->failure.code = check_step(run->check, run->call->result, &run->failure);
}

static void after_step(void *arg)
{
    struct run *run = arg;
    struct engine_env *env = run->server->env;
    if (run->failure.code == 0 && !json_get_flag(run->call->result, "finished")) {
        json_add_u64(run->call->result, "run", run->id);
        call_finish(run->call, NULL);
        run->call = NULL;
        timer_start(run->idle, IDLE_LIMIT_MS);
    } else if (run->failure.code == 0 && run->repair && !run->server->stopping) {
        env->ops->repair(env, on_repaired, run);
    } else {
        end_run(run);
    }
}

static struct run *start_run(struct check_server *server, const struct call *call)
{
    struct run *run = NEW(struct run);
    run->server = server;
    run->id = runtime_random(server->runtime) | 1;
    run->repair = json_get_flag(call->args, "repair");
    const char *volume = call->credential.volume;
    struct check_settings settings = {
        .volume = *volume != '\0' ? volume : NULL,
        .key = call->data.size == VOLUME_KEY_SIZE ? call->data.data : NULL,
        .report = run->repair,
    };
    run->check = check_new(call->store, &settings);
    run->idle = timer_new(server->runtime, on_idle, run);
    DL_APPEND(server->runs, run);
    server->run_count++;
    if (server->worker == NULL) {
        server->worker = worker_new(server->runtime, "check");
    }
    return run;
}

/* Answers the call itself if there is none. */
static struct run *find_run(struct check_server *server, struct call *call)
{
    uint64_t id = 0;
    if (!json_get_u64(call->args, "run", &id)) {
        if (server->run_count < RUNS_MAX) {
            return start_run(server, call);
        }
        call_fail(call, EBUSY, "it is running %d checks already: try again later", RUNS_MAX);
        return NULL;
    }
    struct run *run = NULL;
    DL_SEARCH_SCALAR(server->runs, run, id, id);
    if (run == NULL || run->call != NULL) {
        call_fail(call, ESTALE, "the check was interrupted: run it again");
        return NULL;
    }
    return run;
}

static void run_check(struct call *call)
{
    struct check_server *server = call->arg;
    uint64_t node = 0;
    if (!json_get_u64(call->args, "node", &node) || node != server->env->replica) {
        call_fail(call, EHOSTDOWN, "it does not answer");
        return;
    }
    if (store_needs_copy(call->store) && json_get(call->args, "run") == NULL) {
        json_add_u64(call->result, "copying",
                     store_updates(call->store) + server->env->copy_progress);
        cJSON_AddBoolToObject(call->result, "index_damaged", store_index_damaged(call->store));
        call_finish(call, NULL);
        return;
    }
    struct run *run = find_run(server, call);
    if (run != NULL) {
        run->call = call;
        timer_stop(run->idle);
        worker_submit(server->worker, step, after_step, run);
    }
}

struct check_server *check_server_new(struct runtime *runtime, struct engine *engine,
                                      struct engine_env *env)
{
    static const struct engine_command commands[] = {{"check", ROLE_READ, SCOPE_NODE, run_check},
                                                     {0}};
    struct check_server *server = NEW(struct check_server);
    server->runtime = runtime;
    server->env = env;
    engine_add_commands(engine, commands, server);
    return server;
}

void check_server_free(struct check_server *server)
{
    server->stopping = true;
    if (server->worker != NULL) {
        worker_free(server->worker);
    }
    struct run *run = NULL;
    struct run *next = NULL;
    DL_FOREACH_SAFE(server->runs, run, next) {
        free_run(run);
    }
    free(server);
}
