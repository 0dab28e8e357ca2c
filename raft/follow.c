/* Requests from leaders and candidates, and the answers to them.
 *
 * A request is checked, corrected where c-raft would go wrong with it, and given to the core. The
 * core changes the memory log and answers at once. The answer is corrected too, and then held until
 * the journal has written that version of the memory log. */
#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "raft/internal.h"

/* The most answers that are held back, which is more than a leader's window can call for. Past it
 * the oldest is dropped, as a network might drop it. */
#define HELD_MAX 8192
/* With no leader for this many election timeouts, a node stands although it is in trouble. */
#define LAST_RESORT_ELECTIONS 6

static bool is_for_us(const struct consensus *self, const struct rpc *request)
{
    const struct hard_state *state = &self->log.state;
    return request->cluster == state->cluster && request->cluster != 0 &&
           request->to.id == state->id && request->to.disk == state->disk;
}

void follow_note_leader(struct consensus *self, uint64_t id)
{
    self->leader = id;
    self->leader_until = consensus_now(self) + election_nanos(self);
}

uint64_t follow_promise(struct consensus *self, const struct rpc *probe)
{
    /* Only a follower promises, and only to the leader of its term. A candidate cannot, as the
     * votes that elect it may be on their way. */
    if ((probe->flags & FLAG_LEADING) == 0 || !is_for_us(self, probe) ||
        probe->term != self->log.state.term || core_role(self->core) != CORE_FOLLOWER) {
        return 0;
    }
    follow_note_leader(self, probe->from.id);
    self->promised_until = self->leader_until;
    core_put_off_election(self->core);
    return self->settings.election_timeout_ms;
}

static bool is_promised(const struct consensus *self)
{
    return consensus_now(self) < self->promised_until && guarded(self, GUARD_PROMISE);
}

static bool may_lead(const struct consensus *self)
{
    return consensus_trouble(self) == NULL && memory_log_is_voter(&self->log);
}

/* Whether this node should stand although its store is in trouble. It votes for no node with a
 * shorter log, so it may be the only one that can win. */
static bool is_last_resort(const struct consensus *self)
{
    int64_t leaderless = consensus_now(self) - MAX(self->leader_until, self->led_at);
    return consensus_log_trouble(self) == NULL && memory_log_is_voter(&self->log) &&
           leaderless > LAST_RESORT_ELECTIONS * election_nanos(self);
}

bool follow_may_stand(const struct consensus *self)
{
    return (may_lead(self) || is_last_resort(self)) &&
           journal_durable(self->journal) == self->log.version;
}

/* Whether this node follows a leader whose address it has yet to learn. */
static bool leader_is_stranger(const struct consensus *self)
{
    return consensus_status(self).leader != 0 && consensus_leader(self) == NULL;
}

/* How far the store lags, for slowing the leader down. A store in mid-copy will have all that the
 * snapshot covers. A leader that knows of fewer commits than this node is not held up: it has yet
 * to commit its barrier, and this node's copy may be waiting for just that. Nor is a stranger held
 * up: it may be the only node to copy from, and only its entries or its snapshot say where it is.
 */
static uint64_t unapplied_bytes(const struct consensus *self)
{
    if (self->leader_commit < self->committed || leader_is_stranger(self)) {
        return 0;
    }
    uint64_t applied = MAX(self->progress.applied, self->log.state.snapshot_index);
    return memory_log_weight(&self->log, applied, self->committed);
}

static void deliver(struct consensus *self, const struct rpc *request, struct origin origin,
                    uint64_t matched)
{
    self->answering = origin;
    self->matched = matched;
    core_receive(self->core, request);
    self->answering = (struct origin){0};
}

/* Drops the request's entries that the snapshot covers. They are committed, so they match, but
 * c-raft cannot compare them. */
static void skip_compacted(const struct memory_log *log, struct rpc *append)
{
    if (append->index < log->state.snapshot_index) {
        size_t skipped = MIN(log->state.snapshot_index - append->index, append->count);
        append->entries += skipped;
        append->count -= skipped;
        append->index = log->state.snapshot_index;
        append->index_term = log->state.snapshot_term;
    }
}

/* The first index at which the request replaces an entry, or 0. */
static uint64_t find_conflict(const struct memory_log *log, const struct rpc *append)
{
    if (memory_log_term_at(log, append->index) != append->index_term) {
        return 0;
    }
    for (size_t i = 0; i < append->count && append->index + i < memory_log_last(log); i++) {
        if (memory_log_term_at(log, append->index + 1 + i) != append->entries[i].term) {
            return append->index + 1 + i;
        }
    }
    return 0;
}

static void receive_append(struct consensus *self, struct rpc *append, struct origin origin)
{
    struct memory_log *log = &self->log;
    self->leader_commit = append->commit;
    skip_compacted(log, append);
    if (journal_trouble(self->journal) != NULL ||
        unapplied_bytes(self) > 2 * self->settings.compaction_bytes) {
        append->count = 0;
    }
    /* c-raft cannot undo a change of the configuration after a compaction, a restart or a second
     * change.
     */
    uint64_t conflict = find_conflict(log, append);
    if (conflict > self->committed && conflict <= log->config_index &&
        guarded(self, GUARD_CONFIG_ROLLBACK)) {
        memory_log_raise_term(log, append->term);
        memory_log_truncate(log, conflict);
        core_restart(self->core);
    }
    /* c-raft would commit whatever it holds up to that index, a stale tail included. */
    uint64_t matched = append->index + append->count;
    if (guarded(self, GUARD_MATCHED_COMMIT)) {
        append->commit = MIN(append->commit, matched);
    }
    deliver(self, append, origin, matched);
}

static void keep_offer(struct consensus *self, struct blob *frame, const struct rpc *snapshot,
                       struct origin origin)
{
    /* Keep the first snapshot on offer. Chasing each newer one might never end, and the leader's
     * log may well still reach back to this one. */
    if (self->offer == NULL) {
        self->offer = blob_ref(frame);
        self->offer_index = snapshot->index;
        self->offer_term = snapshot->term;
        self->offer_origin = origin;
    }
}

static void note_offerer(struct consensus *self, const struct rpc *snapshot)
{
    struct cluster_config config;
    entry_get_config(snapshot->entries, &config);
    const struct member *sender = cluster_config_find(&config, snapshot->from.id);
    self->offerer = sender != NULL ? *sender : (struct member){0};
}

const struct member *consensus_leader(const struct consensus *self)
{
    uint64_t id = consensus_status(self).leader;
    bool offering = id != 0 && id == self->offerer.id;
    return offering ? &self->offerer : cluster_config_find(consensus_config(self), id);
}

static void drop_offer(struct consensus *self)
{
    self->offerer = (struct member){0};
    blob_unref(self->offer);
    self->offer = NULL;
    self->offer_index = 0;
}

/* Drops the entries from the index of a snapshot that contradicts them. The copy waits until that
 * is on disk, or else recovery could apply them on top of the copied store. */
static void shed_stale_tail(struct consensus *self, const struct rpc *snapshot)
{
    struct memory_log *log = &self->log;
    if (memory_log_last(log) >= snapshot->index && snapshot->index > self->committed) {
        memory_log_raise_term(log, snapshot->term);
        memory_log_truncate(log, snapshot->index);
        core_restart(self->core);
        self->shed_version = log->version;
    }
}

/* c-raft only ever sees a snapshot that it already has, which leaves its own installing, with the
 * races in it, out of reach. */
static void receive_snapshot(struct consensus *self, struct blob *frame, const struct rpc *snapshot,
                             struct origin origin)
{
    struct memory_log *log = &self->log;
    bool covered = snapshot->index <= log->state.snapshot_index ||
                   memory_log_term_at(log, snapshot->index) == snapshot->index_term;
    if (!covered && snapshot->index > self->progress.synced) {
        shed_stale_tail(self, snapshot);
        note_offerer(self, snapshot);
        keep_offer(self, frame, snapshot, origin);
        return;
    }
    if (!covered) {
        struct cluster_config config;
        entry_get_config(snapshot->entries, &config);
        memory_log_raise_term(log, snapshot->term);
        memory_log_install(log, snapshot->index, snapshot->index_term, &config);
        core_restart(self->core);
    }
    deliver(self, snapshot, origin, snapshot->index);
}

static void receive_vote(struct consensus *self, struct rpc *vote, struct origin origin)
{
    if ((vote->flags & FLAG_HAND_OVER) == 0) {
        if (is_promised(self) || core_role(self->core) == CORE_LEADER) {
            return;
        }
        /* Mark the request as a hand-over, so that c-raft considers it. Otherwise c-raft refuses
         * all votes until its own election timer runs out. */
        vote->flags |= FLAG_HAND_OVER;
    } else if (vote->term > self->log.state.term) {
        follow_note_leader(self, vote->from.id);
    }
    deliver(self, vote, origin, 0);
}

static void receive_take_over(struct consensus *self, const struct rpc *order, struct origin origin)
{
    if (order->term == self->log.state.term && may_lead(self)) {
        self->take_over_term = order->term;
        follow_note_leader(self, self->settings.id);
        deliver(self, order, origin, 0);
    }
}

/* A request names a disk only if the sender's configuration does. */
static void join_if_blank(struct consensus *self, const struct rpc *request)
{
    const struct hard_state *state = &self->log.state;
    if (state->cluster == 0 && request->cluster != 0 && request->to.id == state->id &&
        request->to.disk == state->disk) {
        log_info("joining the cluster of node %" PRIu64, request->from.id);
        memory_log_set_identity(&self->log, state->id, state->disk, request->cluster);
    }
}

void follow_receive(struct consensus *self, struct blob *frame, struct rpc request,
                    struct origin origin)
{
    bool replicates = request.type == RPC_APPEND || request.type == RPC_SNAPSHOT;
    join_if_blank(self, &request);
    if (!is_for_us(self, &request) || request.from.id == self->settings.id ||
        core_role(self->core) == CORE_STOPPED) {
        return;
    }
    /* Drop an earlier leader's snapshot offer: the new leader may have applied less. */
    if (replicates && request.term >= self->log.state.term && request.term != self->offer_term) {
        drop_offer(self);
    }
    if (replicates && request.term < self->log.state.term) {
        deliver(self, &request, origin, 0);
    } else if (replicates && request.term == self->leadership.term) {
        log_error("node %" PRIu64 " claims to lead in this node's term", request.from.id);
    } else if (request.type == RPC_APPEND) {
        receive_append(self, &request, origin);
    } else if (request.type == RPC_SNAPSHOT) {
        receive_snapshot(self, frame, &request, origin);
    } else if (request.type == RPC_VOTE) {
        receive_vote(self, &request, origin);
    } else if (request.type == RPC_TIMEOUT_NOW) {
        receive_take_over(self, &request, origin);
    }
}

void follow_take_offer(struct consensus *self)
{
    if (self->offer_term < self->log.state.term) {
        drop_offer(self);
    }
    if (self->offer == NULL || self->offer_index > self->progress.synced) {
        return;
    }
    struct rpc snapshot;
    int code = rpc_decode(self->offer, &snapshot, NULL);
    assert(code == 0);
    follow_receive(self, self->offer, snapshot, self->offer_origin);
    rpc_free(&snapshot);
    drop_offer(self);
}

static void correct_appended(const struct consensus *self, struct rpc *appended)
{
    if (appended->rejected == 0) {
        /* c-raft acknowledges all that it holds, a stale tail included. */
        if (guarded(self, GUARD_MATCHED_ACK)) {
            appended->index = MIN(appended->index, self->matched);
        }
    } else if (appended->rejected <= memory_log_last(&self->log)) {
        /* Point the leader at an index that is known to match. Otherwise it would go back only one
         * entry at each heartbeat. */
        appended->index = MIN(MAX(self->committed, self->progress.applied), appended->rejected - 1);
    }
}

static void drop_held(struct consensus *self, struct held *held)
{
    DL_DELETE(self->held, held);
    self->held_count--;
    free(held);
}

void follow_hold(struct consensus *self, struct rpc *message)
{
    if (message->type == RPC_APPEND_RESULT) {
        correct_appended(self, message);
    } else if (message->type == RPC_VOTE_RESULT && guarded(self, GUARD_PRE_VOTE_TERM)) {
        /* Put this node's real term in the answer. c-raft refuses a pre-vote in the candidate's own
         * term, so the candidate would never learn of a later one. */
        message->term = MAX(message->term, self->log.state.term);
    } else if (message->type == RPC_VOTE && message->term != self->take_over_term + 1 &&
               guarded(self, GUARD_HAND_OVER)) {
        /* Clear the hand-over flag after the one election that it was meant for. c-raft keeps it
         * for all later ones, where it would break another leader's lease. */
        message->flags &= ~(unsigned)FLAG_HAND_OVER;
    }
    if (self->held_count == HELD_MAX) {
        drop_held(self, self->held);
    }
    struct held *held = NEW(struct held);
    held->message = *message;
    held->origin = message->type != RPC_VOTE ? self->answering : (struct origin){0};
    held->version = guarded(self, GUARD_SYNC_FIRST) ? self->log.version : 0;
    DL_APPEND(self->held, held);
    self->held_count++;
}

static void send_held(struct consensus *self, struct held *held)
{
    struct peer *peer = peers_find(self, held->message.to.id);
    if (held->message.type != RPC_VOTE) {
        peers_answer(self, held->origin, &held->message);
    } else if (peer != NULL) {
        peer_send(peer, PEER_LINK_CONTROL, &held->message);
    }
}

void follow_release(struct consensus *self)
{
    /* Hold acknowledgements back while the applier is far behind. The leader's window then fills,
     * which gives the applier time. */
    bool swamped = unapplied_bytes(self) > self->settings.compaction_bytes;
    uint64_t durable = journal_durable(self->journal);
    struct held *next = NULL;
    for (struct held *held = self->held; held != NULL && held->version <= durable; held = next) {
        next = held->next;
        if (!swamped || held->message.type != RPC_APPEND_RESULT) {
            send_held(self, held);
            drop_held(self, held);
        }
    }
}

void follow_free(struct consensus *self)
{
    while (self->held != NULL) {
        drop_held(self, self->held);
    }
    drop_offer(self);
}
