/* Every event, from the log, the applier, a catch-up or a timer, ends in update(), which compares
 * what the log says with what the store and the engine are doing and brings them into line:
 *
 * - the store is copied from a peer if the log no longer reaches back to it, and else applied to;
 * - the engine leads from when the barrier is applied until the log says otherwise;
 * - a hand-over drains the engine first, so that clients have nothing to replay. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/units.h"
#include "node/commands/commands.h"
#include "node/replica/cluster_level.h"
#include "node/replica/replica_state.h"
#include "raft/member_levels.h"

#define WATCH_INTERVAL_MS 100
#define RETIRE_LIMIT (3 * NANOS_PER_SECOND)
#define LOG_SHARE_OF_DISK 32

struct replica_settings replica_default_settings(void)
{
    return (struct replica_settings){consensus_default_settings(), engine_default_settings()};
}

static int64_t now(const struct replica *replica)
{
    return runtime_now(replica->context.runtime);
}

static const char *trouble_of(const struct replica *replica)
{
    if (applier_trouble(replica->applier) != NULL) {
        return applier_trouble(replica->applier);
    }
    if (replica->copying) {
        return "it is copying the data from another node";
    }
    /* A leader drains first. */
    return replica->retiring && replica->handing == HANDING_NOT ? "it is stopping" : NULL;
}

static void report_progress(struct replica *replica)
{
    struct consensus_progress progress = {.available = replica->available, .room = replica->room};
    if (!replica->copying) {
        progress.applied = applier_applied(replica->applier);
        progress.synced = applier_synced(replica->applier);
    }
    if (trouble_of(replica) != NULL) {
        snprintf(progress.trouble, sizeof progress.trouble, "%s", trouble_of(replica));
    }
    consensus_set_progress(replica->consensus, &progress);
}

static void stop_leading(struct replica *replica)
{
    struct error lost;
    error_format(&lost, ERROR_NOT_LEADER, "this node no longer leads");
    replica->led_term = 0;
    engine_follow(replica->engine);
    replica->handing = HANDING_NOT;
    replica_finish_submissions(replica, UINT64_MAX, &lost);
}

/* Stops a copy that has finished, or is needless. Its last step may have just begun to change the
 * store, and then another copy follows. */
static void end_copy(void *arg)
{
    struct replica *replica = arg;
    uint64_t received = replica->catchup != NULL ? catchup_received(replica->catchup) : 0;
    catchup_free(replica->catchup);
    replica->catchup = NULL;
    replica->copying = store_needs_copy(replica->context.store);
    if (!replica->copying) {
        log_info("caught up to index %" PRIu64 " after copying %s",
                 store_applied(replica->context.store), units_format_size(received).text);
    }
    applier_reload(replica->applier);
    replica_update_soon(replica);
}

static void want_copy(void *arg)
{
    struct replica *replica = arg;
    if (!replica->copying) {
        replica->copying = true;
        replica_update_soon(replica);
    }
}

/* Keeps the engine from reading the store in mid-copy, or before it has applied anything from the
 * cluster. Such a store would pass for an empty file system. */
static void update_readability(struct replica *replica)
{
    bool unreadable = replica->copying || applier_applied(replica->applier) == FOUNDING_INDEX;
    if (unreadable != replica->unreadable) {
        replica->unreadable = unreadable;
        engine_set_unreadable(replica->engine, unreadable);
    }
}

/* Whether the copy can be dropped: it has not touched the store, and the Raft snapshot that called
 * for it has been withdrawn. */
static bool copy_is_needless(const struct replica *replica, uint64_t needed)
{
    return replica->copying && !store_needs_copy(replica->context.store) &&
           !applier_busy(replica->applier) && applier_applied(replica->applier) >= needed;
}

static void update_store(struct replica *replica)
{
    struct consensus_status view = consensus_status(replica->consensus);
    uint64_t needed = MAX(view.first - 1, view.fetch_wanted);
    if (copy_is_needless(replica, needed)) {
        end_copy(replica);
    }
    if (applier_applied(replica->applier) < needed) {
        want_copy(replica);
    }
    update_readability(replica);
    /* Require of the peer only an index that any leader can reach with this node's help. An index
     * that the store once had, or that an earlier leader offered, may be on no surviving node. */
    uint64_t required = MAX(view.committed, view.fetch_wanted);
    if (!replica->copying) {
        applier_advance(replica->applier);
    } else if (replica->catchup != NULL) {
        catchup_settle_for(replica->catchup, required);
    } else if (!applier_busy(replica->applier) && view.barrier == 0 && replica->led_term == 0) {
        log_info("copying the data from another node, up to index %" PRIu64, required);
        replica->catchup = catchup_start(&replica->peer_context, required, end_copy, replica);
        catchup_use_log(replica->catchup, replica->consensus);
    }
}

static void on_drained(void *arg)
{
    struct replica *replica = arg;
    replica->handing = HANDING_DRAINED;
    replica_update_soon(replica);
}

int replica_hand_over(struct replica *replica, uint64_t successor, struct error *err)
{
    if (replica->led_term == 0) {
        return error_set(err, ERROR_NOT_LEADER, "this node does not lead");
    }
    if (replica->handing != HANDING_NOT) {
        return 0;
    }
    int code = consensus_choose_successor(replica->consensus, &successor, err);
    if (code == 0) {
        replica->handing = HANDING_WANTED;
        replica->successor = successor;
        replica_update_soon(replica);
    }
    return code;
}

/* Tells the engine the level that all members have reached, and records any change in the log. */
static void update_level(struct replica *replica)
{
    replica->env.level = member_levels_lowest(replica->consensus, replica->recorded_level);
    if (replica->env.level != replica->recorded_level) {
        replica->recorded_level = replica->env.level;
        consensus_submit(replica->consensus, cluster_level_segment(replica->env.level));
    }
}

static void update_engine(struct replica *replica)
{
    if (replica->handing == HANDING_WANTED) {
        replica->handing = HANDING_DRAINING;
        engine_drain(replica->engine, on_drained, replica);
    }
    if (replica->handing == HANDING_DRAINED) {
        consensus_hand_over(replica->consensus, replica->successor);
    }
    struct consensus_status view = consensus_status(replica->consensus);
    if (replica->led_term != 0 && (view.barrier == 0 || view.term != replica->led_term)) {
        stop_leading(replica);
    }
    uint64_t applied = applier_applied(replica->applier);
    if (replica->led_term != 0) {
        update_level(replica);
        replica_finish_submissions(replica, applied, NULL);
    } else if (view.barrier != 0 && applied >= view.barrier && trouble_of(replica) == NULL) {
        replica->led_term = view.term;
        replica->recorded_level = cluster_level_load(replica->context.store);
        update_level(replica);
        engine_lead(replica->engine, view.term);
    }
}

void replica_wait(struct call *call, bool (*poll)(struct replica *, struct waiter *))
{
    struct replica *replica = call->arg;
    struct waiter *waiter = NEW(struct waiter);
    *waiter = (struct waiter){.call = call, .poll = poll, .since = now(replica)};
    DL_APPEND(replica->waiters, waiter);
    replica_update_soon(replica);
}

static void poll_waiters(struct replica *replica)
{
    struct waiter *waiter = NULL;
    struct waiter *next = NULL;
    DL_FOREACH_SAFE(replica->waiters, waiter, next) {
        if (waiter->poll(replica, waiter)) {
            DL_DELETE(replica->waiters, waiter);
            free(waiter);
        }
    }
}

/* Whether a stopping node may exit. A former leader waits, up to a deadline, for a commit in a
 * later term: its successor may need its vote, and its acknowledgement of the barrier. */
static bool has_retired(const struct replica *replica)
{
    struct consensus_status view = consensus_status(replica->consensus);
    bool succeeded = view.term > replica->retired_term && view.committed > replica->retired_index;
    return now(replica) >= replica->retire_deadline ||
           (replica->led_term == 0 && (replica->retired_term == 0 || succeeded));
}

static void update_waiting_requests(struct replica *replica)
{
    replica->env.stalled = consensus_status(replica->consensus).stalled;
    int64_t confirmed =
        replica->settings.consensus.quorum_reads ? consensus_confirmed(replica->consensus) : 0;
    if (confirmed != replica->confirmed) {
        replica->confirmed = confirmed;
        engine_resume(replica->engine);
    }
}

static void update(void *arg)
{
    struct replica *replica = arg;
    update_store(replica);
    update_engine(replica);
    update_waiting_requests(replica);
    report_progress(replica);
    poll_waiters(replica);
    if (replica->led_term != 0) {
        replica->retired_index = consensus_status(replica->consensus).committed;
    }
    if (replica->retired != NULL && has_retired(replica)) {
        replica_update_soon(replica);
    }
}

/* Only here, with nothing else on the stack, may the owner free the replica. */
static void on_update_timer(void *arg)
{
    struct replica *replica = arg;
    update(replica);
    runtime_fn *retired = replica->retired;
    if (retired != NULL && has_retired(replica)) {
        replica->retired = NULL;
        retired(replica->retired_arg);
    }
}

void replica_update_soon(struct replica *replica)
{
    timer_start(replica->update_timer, 0);
}

static void on_applied(void *arg)
{
    struct replica *replica = arg;
    replica_measure_space(replica);
    update(replica);
    if (replica->context.applied != NULL) {
        replica->context.applied(replica->context.arg);
    }
}

static void on_watch_timer(void *arg)
{
    struct replica *replica = arg;
    timer_start(replica->watch_timer, WATCH_INTERVAL_MS);
    replica->env.copy_progress +=
        replica->catchup != NULL && catchup_is_receiving(replica->catchup);
    replica_measure_space(replica);
    if (replica->led_term != 0 && replica_should_yield_for_space(replica)) {
        (void)replica_hand_over(replica, 0, NULL);
    }
}

void replica_retire(struct replica *replica, runtime_fn *done, void *arg)
{
    replica->retiring = true;
    replica->retired = done;
    replica->retired_arg = arg;
    replica->retire_deadline = now(replica) + RETIRE_LIMIT;
    if (replica_hand_over(replica, 0, NULL) == 0) {
        replica->retired_term = replica->led_term;
    } else if (replica->led_term != 0) {
        /* No node can take over. Drain all the same, to commit the changes that were answered. */
        replica->handing = HANDING_WANTED;
        replica->successor = 0;
    }
    replica_update_soon(replica);
}

static void start_parts(struct replica *replica)
{
    const struct replica_context *context = &replica->context;
    replica->env = (struct engine_env){.ops = &replica_env_ops,
                                       .replica = replica->settings.consensus.id,
                                       .replicated = true,
                                       .level = LEVEL_0_1};
    replica->peer_context = (struct peer_context){context->runtime, context->network,
                                                  context->store, replica_peer_addresses, replica};
    replica->update_timer = timer_new(context->runtime, on_update_timer, replica);
    replica->watch_timer = timer_new(context->runtime, on_watch_timer, replica);
    replica->repair = repair_new(&replica->peer_context, want_copy);
    replica->peer_server = peer_server_new(&replica->peer_context);
    replica->applier =
        applier_new(context->runtime, context->store, replica->consensus, on_applied, replica);
    replica->engine =
        engine_new(context->runtime, context->store, &replica->env, &replica->settings.engine);
    replica->check_server = check_server_new(context->runtime, replica->engine, &replica->env);
    commands_register(replica->engine);
    engine_add_commands(replica->engine, status_commands, replica);
    engine_add_commands(replica->engine, member_commands, replica);
}

int replica_open(const struct replica_context *context, const struct replica_settings *settings,
                 struct replica **replica, struct error *err)
{
    struct replica *opened = NEW(struct replica);
    opened->context = *context;
    opened->settings = *settings;
    size_t *compaction = &opened->settings.consensus.compaction_bytes;
    uint64_t share = store_host_space(context->store).total / LOG_SHARE_OF_DISK;
    *compaction = MIN(*compaction, MAX(share, MIB));

    struct consensus_context surroundings = {context->runtime, context->network, context->disk,
                                             update, opened};
    opened->copying = store_needs_copy(context->store);
    int code = consensus_open(&surroundings, &opened->settings.consensus,
                              opened->copying ? 0 : store_applied(context->store),
                              &opened->consensus, err);
    if (code != 0) {
        free(opened);
        return code;
    }
    start_parts(opened);
    update_readability(opened);
    on_watch_timer(opened);
    report_progress(opened);
    *replica = opened;
    return 0;
}

void replica_free(struct replica *replica)
{
    engine_stop(replica->engine);
    stop_leading(replica);
    while (replica->waiters != NULL) {
        struct waiter *waiter = replica->waiters;
        DL_DELETE(replica->waiters, waiter);
        call_fail(waiter->call, ERROR_NOT_LEADER, "this node is stopping");
        free(waiter);
    }
    repair_cancel(replica->repair);
    check_server_free(replica->check_server);
    engine_free(replica->engine);
    catchup_free(replica->catchup);
    peer_server_free(replica->peer_server);
    applier_free(replica->applier);
    repair_free(replica->repair);
    consensus_free(replica->consensus);
    timer_free(replica->update_timer);
    timer_free(replica->watch_timer);
    free(replica);
}

void replica_accept(void *replica, struct link *link)
{
    struct replica *self = replica;
    if (link->channel == CHANNEL_CLIENT) {
        engine_accept(self->engine, link);
    } else if (link->peer.role != ROLE_NODE) {
        link_close(link);
    } else if (link->channel == CHANNEL_RAFT) {
        consensus_accept(self->consensus, link);
    } else {
        peer_server_accept(self->peer_server, link);
    }
}

struct engine *replica_engine(struct replica *replica)
{
    return replica->engine;
}
