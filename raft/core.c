/* c-raft's I/O back end and state machine, both over the memory log.
 *
 * c-raft asks for something inside one of our calls to it. The request takes effect on the memory
 * log at once, and its callback is queued. finish() makes the callbacks that are due when that call
 * has returned. No request ever fails: c-raft does not survive that. */
#include "raft/core.h"

#include <assert.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "raft/craft_compat.h"

#define TICKS_PER_ELECTION 12
#define PROMOTION_PATIENCE_MS 10000

/* A callback that c-raft waits for. One of the three requests is set. */
struct callback {
    struct raft_io_send *send;
    struct raft_io_snapshot_get *get;
    struct raft_io_append *append;
    uint64_t index;   /* of the first entry appended */
    uint64_t version; /* of the memory log that has it */
    struct callback *prev, *next;
};

/* c-raft uses a request's memory until its entry is committed or the leader has stepped down. */
struct request {
    union {
        struct raft_apply apply;
        struct raft_barrier barrier;
    };
    uint64_t index;
    struct request *prev, *next;
};

struct core {
    struct runtime *runtime;
    struct memory_log *log;
    const struct consensus_settings *settings;
    core_send_fn *send;
    void *arg;
    uint64_t durable;
    uint64_t synced;
    int64_t ticked_at;
    int64_t clock_at_tick;

    struct raft raft;
    struct raft_io io;
    struct raft_fsm fsm;
    raft_io_tick_cb tick;
    raft_io_recv_cb receive;
    bool closing;
    struct callback *ready;
    struct callback *appends;
    struct request *requests;
    struct raft_change change;
    uint64_t barrier;

    /* Where the bytes come from for the entries that c-raft appends. */
    const struct rpc *incoming;
    struct blob *submitted;
    struct cluster_config proposed;

    struct raft_io_snapshot_put *put; /* waits for the store */
    uint64_t put_index;
    unsigned put_trailing;
};

static bool guards(const struct core *core, enum guard guard)
{
    return (core->settings->disabled_guards & guard) == 0;
}

static bool is_sole_voter(const struct core *core)
{
    return cluster_config_voters(&core->log->config) == 1 && memory_log_is_voter(core->log);
}

uint64_t core_tick_ms(const struct consensus_settings *settings)
{
    return MAX(settings->election_timeout_ms / TICKS_PER_ELECTION, 1);
}

uint64_t core_heartbeat_ms(const struct consensus_settings *settings)
{
    return 2 * core_tick_ms(settings);
}

/* c-raft's clock skips the time in which this process did not run. Otherwise a node that wakes from
 * a stall would take its peers for dead before it had read what they sent meanwhile. */
static int64_t clock_nanos(const struct core *core)
{
    int64_t longest = (int64_t)core_heartbeat_ms(core->settings) * NANOS_PER_MS;
    return core->clock_at_tick + MIN(runtime_now(core->runtime) - core->ticked_at, longest);
}

static raft_time io_time(struct raft_io *io)
{
    return (raft_time)(clock_nanos(io->impl) / NANOS_PER_MS);
}

static int io_random(struct raft_io *io, int min, int max)
{
    struct core *core = io->impl;
    return min + (int)(runtime_random(core->runtime) % (uint64_t)MAX(max - min, 1));
}

static int io_init(struct raft_io *io, raft_id id, const char *address)
{
    (void)io, (void)id, (void)address;
    return 0;
}

static void io_close(struct raft_io *io, raft_io_close_cb closed)
{
    closed(io);
}

static int io_load(struct raft_io *io, raft_term *term, raft_id *vote,
                   struct raft_snapshot **snapshot, raft_index *first, struct raft_entry *entries[],
                   size_t *count)
{
    const struct memory_log *log = ((struct core *)io->impl)->log;
    *term = log->state.term;
    *vote = log->state.vote;
    *snapshot = craft_snapshot_of(log);
    *first = log->state.first;
    *entries = craft_entries_of(log->entries, log->count, memory_log_self(log), false);
    *count = log->count;
    return 0;
}

static int io_start(struct raft_io *io, unsigned interval, raft_io_tick_cb tick,
                    raft_io_recv_cb receive)
{
    (void)interval;
    struct core *core = io->impl;
    core->tick = tick;
    core->receive = receive;
    return 0;
}

static int io_set_term(struct raft_io *io, raft_term term)
{
    memory_log_raise_term(((struct core *)io->impl)->log, term);
    return 0;
}

static int io_set_vote(struct raft_io *io, raft_id id)
{
    memory_log_vote(((struct core *)io->impl)->log, id);
    return 0;
}

static void enqueue(struct callback **queue, struct callback callback)
{
    struct callback *queued = memory_copy(&callback, sizeof callback);
    DL_APPEND(*queue, queued);
}

static int io_send(struct raft_io *io, struct raft_io_send *request,
                   const struct raft_message *message, raft_io_send_cb sent)
{
    struct core *core = io->impl;
    if (!core->closing) {
        struct rpc ours = craft_read_message(message);
        core->send(core->arg, &ours);
    }
    request->cb = sent;
    enqueue(&core->ready, (struct callback){.send = request});
    return 0;
}

static void append_entry(struct core *core, const struct raft_entry *wanted)
{
    struct log_entry entry = {.term = wanted->term, .kind = ENTRY_BARRIER};
    if (core->incoming != NULL) {
        entry = core->incoming->entries[memory_log_last(core->log) - core->incoming->index];
        blob_ref(entry.owner);
    } else if (wanted->type == RAFT_CHANGE) {
        entry = entry_of_config(wanted->term, &core->proposed);
    } else if (wanted->type == RAFT_COMMAND) {
        entry.kind = ENTRY_DATA;
        entry.owner = blob_ref(core->submitted);
        entry.bytes = blob_slice(entry.owner);
    }
    assert(entry.term == wanted->term);
    memory_log_append(core->log, &entry);
    blob_unref(entry.owner);
}

static int io_append(struct raft_io *io, struct raft_io_append *request,
                     const struct raft_entry entries[], unsigned count, raft_io_append_cb written)
{
    struct core *core = io->impl;
    uint64_t index = memory_log_last(core->log) + 1;
    for (unsigned i = 0; i < count; i++) {
        append_entry(core, &entries[i]);
    }
    request->cb = written;
    enqueue(&core->appends,
            (struct callback){.append = request, .index = index, .version = core->log->version});
    return 0;
}

static int io_truncate(struct raft_io *io, raft_index index)
{
    memory_log_truncate(((struct core *)io->impl)->log, index);
    return 0;
}

static int io_snapshot_put(struct raft_io *io, unsigned trailing,
                           struct raft_io_snapshot_put *request,
                           const struct raft_snapshot *snapshot, raft_io_snapshot_put_cb written)
{
    struct core *core = io->impl;
    assert(trailing > 0); /* 0 would be an install */
    request->cb = written;
    core->put = request;
    core->put_index = snapshot->index;
    core->put_trailing = trailing;
    return 0;
}

static int io_snapshot_get(struct raft_io *io, struct raft_io_snapshot_get *request,
                           raft_io_snapshot_get_cb loaded)
{
    request->cb = loaded;
    enqueue(&((struct core *)io->impl)->ready, (struct callback){.get = request});
    return 0;
}

/* The owner reads committed entries from the memory log, at its own pace. */
static int fsm_apply(struct raft_fsm *fsm, const struct raft_buffer *entry, void **result)
{
    (void)fsm, (void)entry;
    *result = NULL;
    return 0;
}

/* c-raft counts what to keep in entries; we count in bytes. */
static unsigned entries_to_keep(const struct core *core)
{
    uint64_t index = core_committed(core);
    uint64_t first = index;
    while (first > core->log->state.first &&
           memory_log_weight(core->log, first - 1, index) < 2 * core->settings->compaction_bytes) {
        first--;
    }
    return (unsigned)(index - first + 1);
}

static int fsm_snapshot(struct raft_fsm *fsm, struct raft_buffer *buffers[], unsigned *count)
{
    struct core *core = fsm->data;
    /* From 0.22 on, followers can commit what the leader has yet to hear that it wrote. */
    if (core->closing || (core->appends != NULL && core->appends->index <= core_committed(core))) {
        return RAFT_BUSY;
    }
    raft_set_snapshot_trailing(&core->raft, entries_to_keep(core));
    *buffers = NEW(struct raft_buffer);
    **buffers = craft_placeholder();
    *count = 1;
    return 0;
}

static int fsm_restore(struct raft_fsm *fsm, struct raft_buffer *buffer)
{
    (void)fsm;
    free(buffer->base);
    return 0;
}

/* c-raft 0.15 looks for a majority only at the last entry that the leader has written. If it heard
 * of each write at once, that mark could stay ahead of the followers for ever. */
static bool append_is_due(const struct core *core, const struct callback *append)
{
    if (core->closing || core_role(core) != CORE_LEADER) {
        return true;
    }
    bool stepwise =
        craft_can_starve() && !is_sole_voter(core) && guards(core, GUARD_STEPWISE_COMMIT);
    bool its_turn = !stepwise || append->index <= MAX(core->barrier, core_committed(core) + 1);
    return its_turn && (append->version <= core->durable || !guards(core, GUARD_SYNC_FIRST));
}

static void call_back(struct core *core, struct callback **queue)
{
    struct callback *callback = *queue;
    DL_DELETE(*queue, callback);
    if (callback->append != NULL) {
        callback->append->cb(callback->append, 0);
    } else if (callback->get != NULL) {
        callback->get->cb(callback->get, craft_snapshot_of(core->log), 0);
    } else if (callback->send->cb != NULL) {
        callback->send->cb(callback->send, 0);
    }
    free(callback);
}

static void finish_snapshot(struct core *core)
{
    struct raft_io_snapshot_put *put = core->put;
    core->put = NULL;
    if (!core->closing) {
        memory_log_compact(core->log, core->put_index, core->put_index + 1 - core->put_trailing);
    }
    raft_set_snapshot_threshold(&core->raft, UINT_MAX);
    put->cb(put, 0);
}

static void free_requests(struct core *core, uint64_t until)
{
    while (core->requests != NULL && core->requests->index <= until) {
        struct request *request = core->requests;
        DL_DELETE(core->requests, request);
        free(request);
    }
}

/* A member that the log has left behind may know none of today's members. It learns where to copy
 * from out of the leader's snapshot, which must therefore name the leader. */
static bool snapshot_lacks_leader(const struct core *core)
{
    const struct memory_log *log = core->log;
    if (core_role(core) != CORE_LEADER) {
        return false;
    }
    const struct member *then = cluster_config_find(&log->state.snapshot_config, log->state.id);
    const struct member *now = cluster_config_find(&log->config, log->state.id);
    return then == NULL || (now != NULL && strcmp(then->address, now->address) != 0);
}

static void finish(struct core *core)
{
    for (;;) {
        if (core->ready != NULL) {
            call_back(core, &core->ready);
        } else if (core->appends != NULL && append_is_due(core, core->appends)) {
            call_back(core, &core->appends);
        } else if (core->put != NULL && (core->put_index <= core->synced || core->closing)) {
            finish_snapshot(core);
        } else {
            break;
        }
    }
    free_requests(core, core_role(core) == CORE_LEADER ? core_committed(core) : UINT64_MAX);
    uint64_t grown =
        memory_log_weight(core->log, core->log->state.snapshot_index, core_committed(core));
    bool due = grown >= core->settings->compaction_bytes || snapshot_lacks_leader(core);
    raft_set_snapshot_threshold(&core->raft, due ? 1 : UINT_MAX);
}

static void set_timeouts(struct core *core)
{
    unsigned election = (unsigned)core->settings->election_timeout_ms;
    raft_set_election_timeout(&core->raft, election);
    raft_set_heartbeat_timeout(&core->raft, (unsigned)core_heartbeat_ms(core->settings));
    /* A snapshot is a few bytes, so it is cheap to offer again. */
    raft_set_install_snapshot_timeout(&core->raft, election);
    raft_set_max_catch_up_round_duration(&core->raft, PROMOTION_PATIENCE_MS);
}

static void start(struct core *core)
{
    struct memory_log *log = core->log;
    /* c-raft lets a sole voter lead on in its old term. Having lost entries that a reader got, it
     * would write others with the same index and term. */
    if (is_sole_voter(core) && guards(core, GUARD_SOLE_VOTER)) {
        memory_log_raise_term(log, log->state.term + 1);
        memory_log_vote(log, log->state.id);
    }
    core->io = (struct raft_io){
        .impl = core,
        .init = io_init,
        .close = io_close,
        .load = io_load,
        .start = io_start,
        .set_term = io_set_term,
        .set_vote = io_set_vote,
        .send = io_send,
        .append = io_append,
        .truncate = io_truncate,
        .snapshot_put = io_snapshot_put,
        .snapshot_get = io_snapshot_get,
        .time = io_time,
        .random = io_random,
    };
    craft_prepare_io(&core->io);
    core->fsm = (struct raft_fsm){.version = 1,
                                  .data = core,
                                  .apply = fsm_apply,
                                  .snapshot = fsm_snapshot,
                                  .restore = fsm_restore};
    core->raft = (struct raft){0};
    core->closing = false;
    core->barrier = 0;
    craft_require(raft_init(&core->raft, &core->io, &core->fsm, log->state.id,
                            craft_address_of(log->state.id).text));
    set_timeouts(core);
    raft_set_pre_vote(&core->raft, true);
    raft_set_snapshot_threshold(&core->raft, UINT_MAX);
    craft_require(raft_start(&core->raft));
    /* Let a node with no configuration vote. It may be a founder that missed the founding, whose
     * vote is needed to elect the leader that will send it the configuration. */
    if (log->config.count == 0) {
        craft_let_vote(&core->raft);
    }
    core_put_off_election(core);
    finish(core);
}

/* Makes c-raft's remaining callbacks and closes it. Whatever it does in response is discarded. */
static void stop(struct core *core)
{
    core->closing = true;
    finish(core);
    raft_close(&core->raft, NULL);
    free_requests(core, UINT64_MAX);
}

struct core *core_new(struct runtime *runtime, struct memory_log *log,
                      const struct consensus_settings *settings, core_send_fn *send, void *arg)
{
    struct core *core = NEW(struct core);
    core->runtime = runtime;
    core->log = log;
    core->settings = settings;
    core->send = send;
    core->arg = arg;
    core->ticked_at = core->clock_at_tick = runtime_now(runtime);
    start(core);
    return core;
}

void core_free(struct core *core)
{
    stop(core);
    free(core);
}

void core_restart(struct core *core)
{
    stop(core);
    start(core);
}

enum core_role core_role(const struct core *core)
{
    switch (core->raft.state) {
    case RAFT_FOLLOWER:
        return CORE_FOLLOWER;
    case RAFT_CANDIDATE:
        return CORE_CANDIDATE;
    case RAFT_LEADER:
        return CORE_LEADER;
    default:
        return CORE_STOPPED;
    }
}

uint64_t core_committed(const struct core *core)
{
    return core->raft.last_applied;
}

void core_tick(struct core *core)
{
    core->clock_at_tick = clock_nanos(core);
    core->ticked_at = runtime_now(core->runtime);
    if (core_role(core) == CORE_FOLLOWER && is_sole_voter(core)) {
        core_restart(core);
    }
    core->tick(&core->io);
    finish(core);
}

void core_put_off_election(struct core *core)
{
    if (core_role(core) != CORE_LEADER) {
        core->raft.election_timer_start = io_time(&core->io);
    }
}

void core_receive(struct core *core, const struct rpc *message)
{
    /* A deposed leader's last writes must not be reported among its first as a follower. */
    if (core->appends != NULL && message->term > core->log->state.term) {
        core_restart(core);
    }
    struct craft_address from = craft_address_of(message->from.id);
    struct raft_message theirs = craft_message_of(message, from.text);
    core->incoming = message->type == RPC_APPEND ? message : NULL;
    core->receive(&core->io, &theirs);
    core->incoming = NULL;
    finish(core);
}

void core_advance(struct core *core, uint64_t durable, uint64_t synced)
{
    core->durable = durable;
    core->synced = synced;
    finish(core);
}

uint64_t core_snapshot_wanted(const struct core *core)
{
    return core->put != NULL ? core->put_index : 0;
}

static struct request *add_request(struct core *core)
{
    struct request *request = NEW(struct request);
    request->index = memory_log_last(core->log) + 1;
    DL_APPEND(core->requests, request);
    return request;
}

void core_submit(struct core *core, struct blob *data)
{
    struct raft_buffer placeholder = craft_placeholder();
    core->submitted = data;
    craft_require(raft_apply(&core->raft, &add_request(core)->apply, &placeholder, 1, NULL));
    core->submitted = NULL;
    finish(core);
}

void core_barrier(struct core *core)
{
    struct request *request = add_request(core);
    core->barrier = request->index;
    craft_require(raft_barrier(&core->raft, &request->barrier, NULL));
    finish(core);
}

static bool is_configured(const struct member *member)
{
    return member != NULL && member->role != MEMBER_VACANT;
}

void core_change(struct core *core, const struct cluster_config *config, uint64_t id)
{
    struct raft *raft = &core->raft;
    const struct member *member = cluster_config_find(config, id);
    core->proposed = *config;
    if (!is_configured(member)) {
        craft_require(raft_remove(raft, &core->change, id, NULL));
    } else if (!is_configured(cluster_config_find(&core->log->config, id))) {
        craft_require(raft_add(raft, &core->change, id, craft_address_of(id).text, NULL));
    } else {
        craft_require(raft_assign(raft, &core->change, id, craft_role_of(member->role), NULL));
    }
    finish(core);
}

bool core_promoting(const struct core *core)
{
    return core_role(core) == CORE_LEADER && core->raft.leader_state.promotee_id != 0;
}
