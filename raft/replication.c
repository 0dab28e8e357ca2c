/* A leader's sending of entries.
 *
 * c-raft would send a member all that it lacks in one message, again at every heartbeat. So its
 * messages only say where to start. The replication stream sends one piece from there, and once the
 * member has accepted that, the rest of the memory log as it grows, within a window. A rejection or
 * a broken link ends the replication stream, and c-raft's next message starts another. */
#include "base/memory.h"
#include "raft/internal.h"

#define PIECE_BYTES MIB
#define WINDOW_BYTES (16 * MIB) /* sent and not acknowledged: the member's memory */
#define QUEUE_BYTES (2 * MIB)   /* not taken by the network: our memory */

void replication_reset(struct replication *replication)
{
    replication->start = 0;
    replication->confirmed = false;
}

static void send_snapshot(struct peer *peer)
{
    const struct hard_state *state = &peer->consensus->log.state;
    struct log_entry config = entry_of_config(state->snapshot_term, &state->snapshot_config);
    struct rpc snapshot = {.type = RPC_SNAPSHOT,
                           .term = state->term,
                           .index = state->snapshot_index,
                           .index_term = state->snapshot_term,
                           .entries = &config,
                           .count = 1};
    peer_send(peer, PEER_LINK_BULK, &snapshot);
    blob_unref(config.owner);
}

static bool has_room(const struct peer *peer)
{
    const struct peer_link *peer_link = &peer->links[PEER_LINK_BULK];
    return peer_link->open &&
           (link_queued(peer_link->link) < QUEUE_BYTES || !guarded(peer->consensus, GUARD_WINDOW));
}

void replication_direct(struct peer *peer, const struct rpc *message)
{
    struct replication *replication = &peer->replication;
    if (replication->term != message->term) {
        *replication = (struct replication){.term = message->term};
    }
    if (replication->confirmed) {
        return;
    }
    /* c-raft 0.22 expects the founding entry in the log, where it never is. */
    if (message->type == RPC_SNAPSHOT || message->index == 0) {
        if (has_room(peer) && lead_is_active(peer->consensus)) {
            send_snapshot(peer);
        }
    } else if (replication->start != message->index) {
        replication->start = replication->sent = message->index;
        replication->sent_at = 0;
    }
}

void replication_take_answer(struct peer *peer, const struct rpc *appended)
{
    struct replication *replication = &peer->replication;
    if (appended->term != replication->term) {
        return;
    }
    if (appended->rejected != 0) {
        replication_reset(replication);
        return;
    }
    uint64_t matched = MIN(appended->index, memory_log_last(&peer->consensus->log));
    if (matched > replication->matched) {
        replication->matched = matched;
        stall_take_acknowledgement(peer);
    }
    if (replication->start != 0 && replication->matched >= replication->start) {
        replication->confirmed = true;
        replication->sent = MAX(replication->sent, replication->matched);
    }
}

/* How many entries the next piece may have. */
static size_t next_count(const struct peer *peer)
{
    const struct memory_log *log = &peer->consensus->log;
    const struct replication *replication = &peer->replication;
    bool open = replication->confirmed
                    ? memory_log_weight(log, replication->matched, replication->sent) < WINDOW_BYTES
                    : replication->sent == replication->start;
    if (!open && guarded(peer->consensus, GUARD_WINDOW)) {
        return 0;
    }
    /* A configuration starts a piece: c-raft 0.22 takes it for the first entry of its message. */
    size_t count = replication->sent < memory_log_last(log) ? 1 : 0;
    while (replication->sent + count < memory_log_last(log) &&
           memory_log_entry(log, replication->sent + count + 1)->kind != ENTRY_CONFIG &&
           memory_log_weight(log, replication->sent, replication->sent + count + 1) <=
               PIECE_BYTES) {
        count++;
    }
    return count;
}

static void send_piece(struct peer *peer, size_t count)
{
    const struct consensus *self = peer->consensus;
    struct replication *replication = &peer->replication;
    struct rpc append = {.type = RPC_APPEND,
                         .term = replication->term,
                         .index = replication->sent,
                         .index_term = memory_log_term_at(&self->log, replication->sent),
                         .commit = self->committed,
                         .entries = memory_log_entry(&self->log, replication->sent + 1),
                         .count = count};
    peer_send(peer, PEER_LINK_BULK, &append);
    replication->sent += count;
    replication->commit = MIN(self->committed, replication->sent);
    replication->sent_at = consensus_now(self);
}

/* Returns whether there is a commit that the member could be told of. */
static bool pump(struct peer *peer, bool notify)
{
    const struct consensus *self = peer->consensus;
    struct replication *replication = &peer->replication;
    if (replication->term != self->leadership.term || replication->start == 0) {
        return false;
    }
    if (memory_log_term_at(&self->log, replication->sent) == 0) {
        replication_reset(replication); /* compaction has overtaken it */
        return false;
    }
    int64_t heartbeat = (int64_t)core_heartbeat_ms(&self->settings) * NANOS_PER_MS;
    while (has_room(peer)) {
        size_t count = next_count(peer);
        bool news = replication->commit < MIN(self->committed, replication->sent);
        if (count == 0 && !(news && notify) &&
            consensus_now(self) - replication->sent_at < heartbeat) {
            return news;
        }
        send_piece(peer, count);
    }
    return false;
}

bool replication_pump(struct consensus *self, bool notify)
{
    bool news = false;
    for (struct peer *peer = self->peers; peer != NULL && lead_is_active(self); peer = peer->next) {
        news |= pump(peer, notify);
    }
    return news;
}
