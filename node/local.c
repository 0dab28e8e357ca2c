#include "node/local.h"

#include <stdlib.h>

#include "base/memory.h"
#include "net/pipe.h"
#include "node/check/scrub.h"
#include "node/commands/commands.h"
#include "node/engine/serving/command.h"

/* New data is refused once the host has less than this free, so that what has been accepted
 * can still be committed, and pruning can run. */
#define RESERVE_BYTES (64 * MIB)
#define RESERVE_SHARE 8
/* The engine keeps to the reserve, so the store itself guards only this part of it. */
#define STORE_RESERVE_PARTS 16
#define SPACE_CHECK_NANOS (100 * NANOS_PER_MS)
#define RECOVERY_MS 1000

struct local {
    struct engine_env env;
    struct network network;
    struct runtime *runtime;
    struct store *store;
    struct engine *engine;
    struct worker *worker;
    struct scrub *scrub; /* it only compacts; NULL if the store is read-only */
    struct timer *recovery;
    /* The failure of a write; its code is 0 if there is none. Nothing is applied or served until
     * the store syncs again, since what it shows might not be durable. The worker has its own flag,
     * as it learns of the failure first. */
    struct error failure;
    bool worker_broken;
    struct disk_space space;
    int64_t space_checked_at;
    size_t applying; /* segments that are with the worker */
};

/* Work for the worker. */
struct errand {
    struct local *local;
    struct blob *segment;
    bool durable;
    engine_env_done_fn *done;
    void *arg;
    struct store_space host; /* after the segment was applied */
    bool finished;           /* of a compaction */
    struct error failure;
};

static struct local *local_of(struct engine_env *env)
{
    return CONTAINER_OF(env, struct local, env);
}

static struct errand *errand_new(struct local *local, engine_env_done_fn *done, void *arg)
{
    struct errand *errand = NEW(struct errand);
    errand->local = local;
    errand->done = done;
    errand->arg = arg;
    return errand;
}

static void on_errand_done(void *arg)
{
    struct errand *errand = arg;
    errand->done(errand->arg, errand->failure.code != 0 ? &errand->failure : NULL);
    blob_unref(errand->segment);
    free(errand);
}

/* With no log to take them, the segments of an exhausted disk go to the store, which refuses them.
 * Their changes then wait for space rather than fail. */
static void note_space(struct local *local, struct store_space host)
{
    uint64_t reserve = MIN(RESERVE_BYTES, host.total / RESERVE_SHARE);
    local->space = (struct disk_space){.available = host.available,
                                       .room = host.available - MIN(host.available, reserve),
                                       .reserve = reserve,
                                       .floor = reserve / 2,
                                       .set_aside = UINT64_MAX};
    local->space_checked_at = runtime_now(local->runtime);
    store_set_reserve(local->store, MAX(reserve / STORE_RESERVE_PARTS, 1));
}

/* While segments are with the worker, only its measurements count. One taken here could include
 * segments that the engine still counts as unstored, and a commit that fits would be refused. */
static struct disk_space space(struct engine_env *env)
{
    struct local *local = local_of(env);
    int64_t age = runtime_now(local->runtime) - local->space_checked_at;
    if (local->applying == 0 && (local->space_checked_at == 0 || age > SPACE_CHECK_NANOS)) {
        note_space(local, store_host_space(local->store));
    }
    return local->space;
}

static void apply(void *arg)
{
    struct errand *errand = arg;
    struct local *local = errand->local;
    struct error *err = &errand->failure;
    int code = local->worker_broken ? error_set(err, EIO, "an earlier write to the store failed")
                                    : store_apply(local->store, blob_slice(errand->segment),
                                                  store_applied(local->store) + 1, err);
    if (code == 0 && errand->durable) {
        code = store_sync(local->store, err);
    }
    local->worker_broken = code != 0;
    err->code = code;
    errand->host = store_host_space(local->store);
}

static void on_applied(void *arg)
{
    struct errand *errand = arg;
    struct local *local = errand->local;
    local->applying--;
    note_space(local, errand->host);
    if (errand->failure.code != 0 && local->failure.code == 0) {
        local->failure = errand->failure;
        timer_start(local->recovery, RECOVERY_MS);
    }
    on_errand_done(errand);
}

static void submit(struct engine_env *env, struct blob *segment, bool durable,
                   engine_env_done_fn *done, void *arg)
{
    struct errand *errand = errand_new(local_of(env), done, arg);
    errand->segment = segment;
    errand->durable = durable;
    space(env); /* brings the measurement up to date while that is allowed */
    errand->local->applying++;
    worker_submit(errand->local->worker, apply, on_applied, errand);
}

static void sync_again(void *arg)
{
    struct errand *errand = arg;
    errand->failure.code = store_sync(errand->local->store, &errand->failure);
    errand->local->worker_broken = errand->failure.code != 0;
}

static void on_recovered(void *arg, const struct error *failure)
{
    struct local *local = arg;
    local->failure = failure != NULL ? *failure : (struct error){0};
    if (failure != NULL) {
        timer_start(local->recovery, RECOVERY_MS);
    }
}

static void on_recovery_due(void *arg)
{
    struct local *local = arg;
    worker_submit(local->worker, sync_again, on_errand_done,
                  errand_new(local, on_recovered, local));
}

static bool leased(struct engine_env *env)
{
    return local_of(env)->failure.code == 0;
}

static int64_t wall(struct engine_env *env)
{
    return runtime_wall(local_of(env)->runtime);
}

static void members(struct engine_env *env, struct buffer *addresses)
{
    (void)env;
    (void)addresses;
}

static bool admits(struct engine_env *env, const struct credential *credential)
{
    (void)env;
    (void)credential;
    return true;
}

static void find_no_copy(void *arg)
{
    struct errand *errand = arg;
    error_format(&errand->failure, ERROR_DAMAGED, "there is no other copy to repair from");
}

static void repair(struct engine_env *env, engine_env_done_fn *done, void *arg)
{
    struct local *local = local_of(env);
    worker_submit(local->worker, find_no_copy, on_errand_done, errand_new(local, done, arg));
}

static const struct engine_env_ops engine_env_ops = {
    .submit = submit,
    .leased = leased,
    .wall = wall,
    .space = space,
    .members = members,
    .admits = admits,
    .repair = repair,
};

static void compact(void *arg)
{
    struct errand *errand = arg;
    errand->failure.code = store_compact(errand->local->store, &errand->finished, &errand->failure);
}

static void answer_call(void *arg, const struct error *failure)
{
    call_finish(arg, failure);
}

static void on_compacted(void *arg)
{
    struct errand *errand = arg;
    struct call *call = errand->arg;
    cJSON_AddBoolToObject(call->result, "finished", errand->finished);
    errand->local->space_checked_at = 0;
    on_errand_done(errand);
}

static void run_compact(struct call *call)
{
    struct local *local = call->arg;
    worker_submit(local->worker, compact, on_compacted, errand_new(local, answer_call, call));
}

static const struct engine_command local_commands[] = {
    {"store.compact", ROLE_ADMIN, SCOPE_NODE, run_compact},
    {0},
};

static void accept_link(void *arg, struct link *link)
{
    struct local *local = arg;
    engine_accept(local->engine, link);
}

static struct link *dial(struct network *network, const char *address, enum channel channel,
                         const struct link_events *events, void *arg)
{
    (void)address;
    (void)channel;
    static const struct credential owner = {.role = ROLE_ADMIN, .name = "local"};
    struct local *local = CONTAINER_OF(network, struct local, network);
    return pipe_open(local->runtime, &owner, events, arg, accept_link, local);
}

struct local *local_new(struct runtime *runtime, struct store *store,
                        const struct engine_settings *settings)
{
    struct local *local = NEW(struct local);
    local->env.ops = &engine_env_ops;
    local->network.dial = dial;
    local->runtime = runtime;
    local->store = store;
    local->worker = worker_new(runtime, "applier");
    local->recovery = timer_new(runtime, on_recovery_due, local);
    local->scrub =
        settings->read_only ? NULL : scrub_new(runtime, store, &(struct scrub_settings){0});
    local->engine = engine_new(runtime, store, &local->env, settings);
    commands_register(local->engine);
    engine_add_commands(local->engine, local_commands, local);
    engine_lead(local->engine, 1);
    return local;
}

void local_free(struct local *local)
{
    engine_stop(local->engine);
    if (local->scrub != NULL) {
        scrub_free(local->scrub);
    }
    worker_free(local->worker);
    engine_free(local->engine);
    timer_free(local->recovery);
    free(local);
}

struct network *local_network(struct local *local)
{
    return &local->network;
}

const struct error *local_failure(const struct local *local)
{
    return &local->failure;
}
