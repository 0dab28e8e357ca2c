/* Watches whether commits progress, and whether large messages reach the other members.
 *
 * Probes are small and touch no disk, so they can succeed while no entry does. A leader counts as
 * stalled when it has uncommitted entries and, for too long, nothing has been committed and no
 * majority has been receiving, writing or applying them. Slow is therefore not stalled.
 *
 * Every node also sends each member a padded probe now and then, on the link for entries. A member
 * that answers the small probes but not this one is blocked, as behind a wrong MTU. */
#include <inttypes.h>

#include "base/level.h"
#include "base/log.h"
#include "base/memory.h"
#include "raft/internal.h"

/* These count in election timeouts. */
#define STALL_ELECTIONS 5
#define PADDED_PROBE_ELECTIONS 10
#define UNLEASED_ELECTIONS 10
#define HOPELESS_ELECTIONS 100

static bool is_well(const struct peer *peer)
{
    return health_presence(peer) == PRESENCE_UP && peer->report.from.disk == peer->member.disk &&
           peer->report.health.progress.trouble[0] == '\0';
}

/* A member in trouble discards the entries that it receives. */
static void note_bytes_moved(struct peer *peer, int64_t at)
{
    struct bulk_watch *watch = &peer->watch;
    watch->carried_at = MAX(watch->carried_at, at);
    if (is_well(peer)) {
        watch->progressed_at = MAX(watch->progressed_at, at);
    }
}

void stall_take_report(struct peer *peer, const struct rpc *report)
{
    int64_t now = consensus_now(peer->consensus);
    if ((report->flags & FLAG_RECEIVING) != 0) {
        note_bytes_moved(peer, now);
    }
    if (report->health.progress.applied > peer->report.health.progress.applied) {
        peer->watch.progressed_at = now;
    }
}

void stall_take_acknowledgement(struct peer *peer)
{
    peer->watch.carried_at = peer->watch.progressed_at = consensus_now(peer->consensus);
}

void stall_take_padded_answer(struct peer *peer)
{
    if (peer->watch.blocked) {
        log_warning("large messages reach node %" PRIu64 " again", peer->member.id);
    }
    peer->watch.awaited = peer->watch.blocked = false;
}

static bool padded_probe_is_due(const struct peer *peer)
{
    const struct consensus *self = peer->consensus;
    const struct leadership *leadership = &self->leadership;
    int64_t asked_at = MAX(peer->watch.asked_at, self->started_at);
    return consensus_now(self) - asked_at > PADDED_PROBE_ELECTIONS * election_nanos(self) ||
           (leadership->stalled && asked_at <= leadership->progressed_at);
}

static void watch_link(struct peer *peer)
{
    const struct consensus *self = peer->consensus;
    const struct peer_link *bulk = &peer->links[PEER_LINK_BULK];
    struct bulk_watch *watch = &peer->watch;
    if (bulk->open) {
        note_bytes_moved(peer, bulk->link->delivered_at);
    }
    if (health_presence(peer) != PRESENCE_UP || peer->report.level < LEVEL_0_2) {
        watch->awaited = watch->blocked = false;
        return;
    }
    if (!watch->awaited && padded_probe_is_due(peer)) {
        watch->asked_at = consensus_now(self);
        watch->awaited = true;
        watch->sent = false;
    }
    if (watch->awaited && !watch->sent && bulk->open) {
        struct rpc probe = {.type = RPC_PROBE, .flags = FLAG_PADDED, .term = self->log.state.term};
        peer_send(peer, PEER_LINK_BULK, &probe);
        watch->sent = true;
    }
    /* By the stamp of the last small probe that it answered, so that a pause blocks nobody. */
    int64_t overtaken = peer->report.stamp - MAX(watch->asked_at, watch->carried_at);
    if (watch->awaited && !watch->blocked && overtaken > STALL_ELECTIONS * election_nanos(self)) {
        log_warning("large messages do not reach node %" PRIu64 " at %s: check the network's MTU",
                    peer->member.id, peer->member.address);
        watch->blocked = true;
    }
}

/* When a majority was last at work on the leader's entries, or had them all. */
static int64_t majority_progressed_at(const struct consensus *self)
{
    const struct cluster_config *config = &self->log.config;
    bool written = journal_durable(self->journal) == self->log.version;
    int64_t done_at = written ? consensus_now(self) : 0;
    uint64_t times[MEMBERS_MAX];
    for (size_t i = 0; i < config->count; i++) {
        const struct peer *peer = peers_find(self, config->members[i].id);
        bool done = peer == NULL || (peer->replication.term == self->leadership.term &&
                                     peer->replication.matched == memory_log_last(&self->log));
        times[i] = (uint64_t)(done ? done_at : peer->watch.progressed_at);
    }
    return (int64_t)cluster_config_majority_value(config, times);
}

static void watch_commits(struct consensus *self)
{
    struct leadership *leadership = &self->leadership;
    int64_t now = consensus_now(self);
    if (self->committed >= memory_log_last(&self->log) ||
        self->committed != leadership->committed) {
        leadership->progressed_at = now;
    }
    leadership->committed = self->committed;
    leadership->progressed_at = MAX(leadership->progressed_at, majority_progressed_at(self));
    if (lead_has_promises(self)) {
        leadership->promised_at = now;
    }
    bool stalled = now - leadership->progressed_at > STALL_ELECTIONS * election_nanos(self);
    if (stalled != leadership->stalled) {
        log_warning("%s", stalled ? "commits have stalled: see `varve status`" : "commits go on");
        leadership->stalled = stalled;
    }
}

void stall_tick(struct consensus *self)
{
    for (struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        watch_link(peer);
    }
    if (self->leadership.term != 0) {
        watch_commits(self);
    }
}

static bool is_reachable(const struct peer *peer)
{
    return !peer->watch.blocked && health_presence(peer) == PRESENCE_UP;
}

/* Whether a majority of the voters pass the test, if this node does as `own` says. */
static bool majority_is(const struct consensus *self, bool (*test)(const struct peer *), bool own)
{
    const struct cluster_config *config = &self->log.config;
    uint64_t passed[MEMBERS_MAX];
    for (size_t i = 0; i < config->count; i++) {
        const struct peer *peer = peers_find(self, config->members[i].id);
        passed[i] = peer != NULL ? test(peer) : own;
    }
    return cluster_config_majority_value(config, passed) != 0;
}

static bool cannot_reach_us(const struct peer *peer)
{
    return health_presence(peer) == PRESENCE_UP && (peer->report.flags & FLAG_BLOCKED) != 0;
}

bool stall_is_deaf(const struct consensus *self)
{
    return majority_is(self, cannot_reach_us, false);
}

/* A member that this node cannot hear may well be in touch with the others. One that its large
 * messages do not reach may be in trouble for just that reason, as when it is copying from here. */
static bool may_be_well(const struct peer *peer)
{
    return is_well(peer) || health_presence(peer) == PRESENCE_DOWN || peer->watch.blocked;
}

const char *stall_reason_to_abstain(const struct consensus *self)
{
    const struct leadership *leadership = &self->leadership;
    int64_t now = consensus_now(self);
    if (!majority_is(self, may_be_well, false)) {
        return NULL;
    }
    if (leadership->stalled && !majority_is(self, is_reachable, true)) {
        return "its large messages did not reach a majority: check the network's MTU";
    }
    if (now - leadership->promised_at > UNLEASED_ELECTIONS * election_nanos(self)) {
        return "its links were too slow to keep a lease: check them, or raise election_timeout";
    }
    if (leadership->stalled && majority_is(self, is_well, false) &&
        now - leadership->progressed_at > HOPELESS_ELECTIONS * election_nanos(self)) {
        return "its commits stalled: check its links and the other nodes' disks";
    }
    return NULL;
}
