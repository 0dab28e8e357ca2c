/* A term of office: the barrier, the lease and the hand-over.
 *
 * The winner of an election appends a barrier, starts sending when that is on its disk, and serves
 * when it is committed. It stops serving when it loses its majority, hears of a later term, is in
 * trouble, cannot get its work done or is told to hand over, and never serves in that term again.
 *
 * A node whose store is in trouble may have the only log that can win. It then leads as a
 * caretaker, which serves nobody and hands over as soon as another voter has its entries. */
#include <inttypes.h>

#include "base/log.h"
#include "base/memory.h"
#include "raft/internal.h"

#define HAND_OVER_ELECTIONS 2
#define ABSTAIN_ELECTIONS 30

/* c-raft 0.15 commits the leader's last written entry once a majority has it, whatever its term.
 * From the barrier on, that entry is of this term. */
bool lead_is_active(const struct consensus *self)
{
    const struct leadership *leadership = &self->leadership;
    return leadership->term == self->log.state.term && core_role(self->core) == CORE_LEADER &&
           (journal_durable(self->journal) >= leadership->barrier_version ||
            !guarded(self, GUARD_OWN_TERM));
}

bool lead_is_serving(const struct consensus *self)
{
    return lead_is_active(self) && !self->leadership.resigned && !self->leadership.caretaker &&
           self->committed >= self->leadership.barrier;
}

bool lead_has_promises(const struct consensus *self)
{
    const struct cluster_config *config = &self->log.config;
    int64_t now = consensus_now(self);
    uint64_t promised[MEMBERS_MAX];
    for (size_t i = 0; i < config->count; i++) {
        const struct peer *peer = peers_find(self, config->members[i].id);
        promised[i] = config->members[i].id == self->settings.id ||
                      (peer != NULL && peer->promised_term == self->leadership.term &&
                       now < peer->promised_until);
    }
    return cluster_config_majority_value(config, promised) != 0;
}

bool consensus_leased(const struct consensus *self)
{
    return lead_is_serving(self) && (lead_has_promises(self) || !guarded(self, GUARD_LEASE));
}

/* Why the peer could not take over now, or NULL. */
static const char *unfitness(const struct peer *peer)
{
    const struct consensus *self = peer->consensus;
    const struct consensus_progress *progress = &peer->report.health.progress;
    if (peer->member.role != MEMBER_VOTER) {
        return "it is not a voter";
    }
    if (health_presence(peer) != PRESENCE_UP || peer->promised_term != self->leadership.term ||
        consensus_now(self) >= peer->promised_until) {
        return "it does not answer";
    }
    if (progress->trouble[0] != '\0') {
        return progress->trouble;
    }
    if (peer->watch.blocked) {
        return "large messages do not reach it";
    }
    if (peer->replication.term != self->leadership.term || !peer->replication.confirmed ||
        memory_log_weight(&self->log, progress->applied, self->committed) >
            2 * self->settings.compaction_bytes) {
        return "it is too far behind";
    }
    return NULL;
}

static bool is_better(const struct peer *a, const struct peer *b)
{
    const struct consensus_progress *left = &a->report.health.progress;
    const struct consensus_progress *right = &b->report.health.progress;
    if ((left->room > 0) != (right->room > 0)) {
        return left->room > 0;
    }
    if (a->replication.matched != b->replication.matched) {
        return a->replication.matched > b->replication.matched;
    }
    return left->applied > right->applied;
}

int consensus_choose_successor(const struct consensus *self, uint64_t *id, struct error *err)
{
    if (*id != 0) {
        const struct peer *peer = peers_find(self, *id);
        const char *why = peer != NULL ? unfitness(peer) : "it is not a member";
        return why == NULL ? 0
                           : error_set(err, EINVAL,
                                       "node %" PRIu64 " cannot take over: %s; see `varve status`",
                                       *id, why);
    }
    const struct peer *best = NULL;
    for (const struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        if (unfitness(peer) == NULL && (best == NULL || is_better(peer, best))) {
            best = peer;
        }
    }
    if (best == NULL) {
        return error_set(err, EINVAL, "no other voter can take over now; see `varve status`");
    }
    *id = best->member.id;
    return 0;
}

void consensus_hand_over(struct consensus *self, uint64_t successor)
{
    struct leadership *leadership = &self->leadership;
    if (leadership->term == 0 || leadership->resigned) {
        return;
    }
    leadership->resigned = true;
    leadership->successor = successor;
    if (successor != 0) {
        log_info("handing over to node %" PRIu64, successor);
        leadership->deadline = consensus_now(self) + HAND_OVER_ELECTIONS * election_nanos(self);
    }
    follow_note_leader(self, successor);
    consensus_settle_soon(self);
}

static void resign(struct consensus *self, const char *trouble)
{
    log_warning("giving up the lead: %s", trouble);
    uint64_t successor = 0;
    (void)consensus_choose_successor(self, &successor, NULL);
    consensus_hand_over(self, successor);
}

/* The order may arrive at any later time, so a failed hand-over cannot be called off: it ends with
 * this node stepping down. */
static void continue_hand_over(struct consensus *self)
{
    struct leadership *leadership = &self->leadership;
    struct peer *peer = peers_find(self, leadership->successor);
    uint64_t last = memory_log_last(&self->log);
    if (peer != NULL && peer->replication.term == leadership->term &&
        peer->replication.matched == last) {
        struct rpc order = {.type = RPC_TIMEOUT_NOW,
                            .term = leadership->term,
                            .index = last,
                            .index_term = memory_log_term_at(&self->log, last)};
        peer_send(peer, PEER_LINK_BULK, &order);
        leadership->successor = 0;
    }
    bool sole = cluster_config_voters(&self->log.config) == 1;
    if (sole ? consensus_trouble(self) == NULL : consensus_now(self) >= leadership->deadline) {
        core_restart(self->core);
        *leadership = (struct leadership){0};
    }
}

static void become_leader(struct consensus *self)
{
    log_info("leading in term %" PRIu64, self->log.state.term);
    core_barrier(self->core);
    self->abstain_until = 0; /* the others had their chance */
    self->leadership = (struct leadership){.term = self->log.state.term,
                                           .barrier = memory_log_last(&self->log),
                                           .barrier_version = self->log.version,
                                           .caretaker = consensus_trouble(self) != NULL,
                                           .progressed_at = consensus_now(self),
                                           .promised_at = consensus_now(self)};
    health_probe(self, true);
}

/* Gives up the lead if this node is unfit for it, or if the others would do better without it. */
static void review_leadership(struct consensus *self)
{
    struct leadership *leadership = &self->leadership;
    const char *trouble = consensus_trouble(self);
    leadership->caretaker = leadership->caretaker && trouble != NULL;
    uint64_t successor = 0;
    bool needed = leadership->caretaker && consensus_log_trouble(self) == NULL &&
                  (self->committed < leadership->barrier ||
                   consensus_choose_successor(self, &successor, NULL) != 0);
    if (trouble != NULL && !needed) {
        resign(self, trouble);
        return;
    }
    successor = 0;
    if (stall_is_deaf(self) && consensus_choose_successor(self, &successor, NULL) == 0) {
        resign(self, "large messages do not reach this node: check the network's MTU");
        return;
    }
    const char *reason = stall_reason_to_abstain(self);
    if (reason != NULL) {
        log_warning("giving up the lead: %s", reason);
        self->abstention = reason;
        self->abstain_until = consensus_now(self) + ABSTAIN_ELECTIONS * election_nanos(self);
        consensus_hand_over(self, 0);
    }
}

void lead_update(struct consensus *self)
{
    struct leadership *leadership = &self->leadership;
    if (leadership->term != 0 &&
        (core_role(self->core) != CORE_LEADER || leadership->term != self->log.state.term)) {
        if (!leadership->resigned) {
            log_warning("no longer leading: %s", leadership->term == self->log.state.term
                                                     ? "a majority does not answer"
                                                     : "there is a later term");
        }
        *leadership = (struct leadership){0};
    }
    if (leadership->term != 0 && !leadership->resigned) {
        self->led_at = consensus_now(self);
        review_leadership(self);
    }
    if (leadership->resigned) {
        continue_hand_over(self);
    }
    if (leadership->term == 0 && core_role(self->core) == CORE_LEADER) {
        become_leader(self);
    }
}
