/* Probes and reports: every node asks every other how it is, a few times a second. The reports give
 * the leader its lease, and anyone the members' clocks, space and state. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "raft/internal.h"

#define IDLE_HEARTBEATS_PER_PROBE 4
#define DOWN_AFTER_ELECTIONS 4
#define WALL_TOLERANCE NANOS_PER_SECOND
#define WALL_MAX (INT64_MAX / 2)

void health_probe(struct consensus *self, bool all)
{
    bool leading = self->leadership.term != 0;
    int64_t now = consensus_now(self);
    int64_t interval = (int64_t)core_heartbeat_ms(&self->settings) * NANOS_PER_MS;
    interval = leading ? interval * 3 / 4 : interval * IDLE_HEARTBEATS_PER_PROBE;
    self->last_stamp = MAX(now, self->last_stamp + 1);
    for (struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        if (peer->links[PEER_LINK_CONTROL].open && (all || now - peer->probed_at >= interval)) {
            struct rpc probe = {.type = RPC_PROBE,
                                .flags = leading ? FLAG_LEADING : 0,
                                .term = self->log.state.term,
                                .stamp = self->last_stamp};
            peer_send(peer, PEER_LINK_CONTROL, &probe);
            peer->probed_at = now;
        }
    }
}

void health_confirm(struct consensus *self)
{
    int64_t confirmed = self->wanted_stamp > self->confirm_stamp ? consensus_confirmed(self) : 0;
    if (confirmed != 0 && confirmed >= self->confirm_stamp && confirmed < self->wanted_stamp) {
        health_probe(self, true);
        self->confirm_stamp = self->last_stamp;
    }
}

int64_t consensus_confirm(struct consensus *self)
{
    self->wanted_stamp = self->last_stamp + 1;
    consensus_settle_soon(self);
    return self->wanted_stamp;
}

int64_t consensus_confirmed(const struct consensus *self)
{
    if (!lead_is_serving(self)) {
        return 0;
    }
    const struct cluster_config *config = &self->log.config;
    uint64_t stamps[MEMBERS_MAX];
    for (size_t i = 0; i < config->count; i++) {
        const struct peer *peer = peers_find(self, config->members[i].id);
        bool promised = peer != NULL && peer->promised_term == self->leadership.term;
        stamps[i] = promised ? (uint64_t)peer->promised_stamp : 0;
        stamps[i] = config->members[i].id == self->settings.id ? INT64_MAX : stamps[i];
    }
    return (int64_t)cluster_config_majority_value(config, stamps);
}

static struct health own_health(const struct consensus *self)
{
    struct health health = {
        .term = self->log.state.term,
        .leader = consensus_status(self).leader,
        .committed = self->committed,
        .last_index = memory_log_last(&self->log),
        .last_term = memory_log_term_at(&self->log, memory_log_last(&self->log)),
        .stalled = self->leadership.stalled,
        .candidate = core_role(self->core) == CORE_CANDIDATE,
        .wall = runtime_wall(self->context.runtime),
        .progress = self->progress,
    };
    const char *trouble = consensus_trouble(self);
    if (trouble != NULL) {
        snprintf(health.progress.trouble, sizeof health.progress.trouble, "%s", trouble);
    }
    if (journal_trouble(self->journal) != NULL) {
        health.progress.room = 0;
    }
    return health;
}

void health_answer_probe(struct consensus *self, const struct rpc *probe, struct origin origin)
{
    if (self->log.state.cluster == 0 && probe->cluster != 0) {
        self->claimed_by = probe->cluster;
    }
    struct rpc report = {.type = RPC_REPORT, .term = self->log.state.term, .stamp = probe->stamp};
    report.promise_ms = follow_promise(self, probe);
    report.health = own_health(self);
    report.health.disowns = cluster_config_find(consensus_config(self), probe->from.id) == NULL;
    report.index = report.health.last_index;
    report.index_term = report.health.last_term;
    const struct peer *asker = peers_find(self, probe->from.id);
    report.flags = (asker != NULL && asker->watch.blocked ? FLAG_BLOCKED : 0) |
                   (report.health.stalled ? FLAG_STALLED : 0) |
                   (peers_receiving(self, probe->from.id) ? FLAG_RECEIVING : 0);
    peers_answer(self, origin, &report);
}

static void take_promise(struct peer *peer, const struct rpc *report)
{
    struct consensus *self = peer->consensus;
    if (report->promise_ms == 0 || report->term != self->leadership.term ||
        report->from.disk != peer->member.disk) {
        return;
    }
    /* A tenth is left for clocks that run at different rates. */
    peer->promised_until = report->stamp + (int64_t)report->promise_ms * NANOS_PER_MS / 10 * 9;
    peer->promised_term = report->term;
    peer->promised_stamp = report->stamp;
    /* Give c-raft an append result that acknowledges nothing. It steps down if it gets no answers,
     * and a slow disk delays the real ones. */
    core_receive(
        self->core,
        &(struct rpc){.type = RPC_APPEND_RESULT, .from = report->from, .term = report->term});
}

void health_take_report(struct peer *peer, const struct rpc *report)
{
    int64_t now = consensus_now(peer->consensus);
    if (report->stamp <= 0 || report->stamp > MAX(now, peer->consensus->last_stamp)) {
        return;
    }
    stall_take_report(peer, report);
    peer->report = *report;
    peer->report.entries = NULL;
    peer->reported_at = now;
    if (health_presence(peer) != PRESENCE_UP) {
        return;
    }
    int64_t round_trip = now - report->stamp;
    if (round_trip < WALL_TOLERANCE && report->health.wall > 0 && report->health.wall < WALL_MAX) {
        peer->wall_offset = report->health.wall - (now - round_trip / 2);
        peer->knows_wall = true;
    }
    take_promise(peer, report);
}

enum presence health_presence(const struct peer *peer)
{
    const struct consensus *self = peer->consensus;
    uint64_t cluster = self->log.state.cluster;
    if (peer->reported_at == 0 ||
        consensus_now(self) - peer->reported_at > DOWN_AFTER_ELECTIONS * election_nanos(self)) {
        return PRESENCE_DOWN;
    }
    if (peer->report.from.id != peer->member.id) {
        return PRESENCE_FOREIGN;
    }
    if (peer->report.cluster == 0) {
        return PRESENCE_BLANK;
    }
    return cluster == 0 || peer->report.cluster == cluster ? PRESENCE_UP : PRESENCE_FOREIGN;
}

void health_log_changes(struct consensus *self)
{
    static const char *const news[] = {
        [PRESENCE_DOWN] = "does not answer",
        [PRESENCE_UP] = "is up",
        [PRESENCE_BLANK] = "is up, with an empty data directory",
        [PRESENCE_FOREIGN] = "has another node's data, or another cluster's, and is ignored",
    };
    for (struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        enum presence presence = health_presence(peer);
        if (presence != peer->logged_presence) {
            bool bad = presence == PRESENCE_DOWN || presence == PRESENCE_FOREIGN;
            log_write(bad ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "node %" PRIu64 " at %s %s",
                      peer->member.id, peer->member.address, news[presence]);
            peer->logged_presence = presence;
        }
    }
}

struct member_status consensus_member_status(const struct consensus *self, uint64_t id)
{
    if (id == self->settings.id) {
        bool blank = self->log.state.cluster == 0;
        return (struct member_status){.presence = blank ? PRESENCE_BLANK : PRESENCE_UP,
                                      .health = own_health(self)};
    }
    const struct peer *peer = peers_find(self, id);
    if (peer == NULL || health_presence(peer) == PRESENCE_DOWN) {
        return (struct member_status){.presence = PRESENCE_DOWN};
    }
    enum presence presence = health_presence(peer);
    return (struct member_status){
        .presence = presence,
        .health = peer->report.health,
        .other_disk = presence == PRESENCE_UP && peer->member.disk != 0 &&
                      peer->member.disk != peer->report.from.disk,
        .blocked = peer->watch.blocked,
    };
}

void consensus_survey(struct consensus *self)
{
    health_probe(self, true);
}

bool consensus_surveyed(const struct consensus *self, int64_t since)
{
    for (const struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        if (peer->links[PEER_LINK_CONTROL].open && peer->report.stamp < since) {
            return false;
        }
    }
    return true;
}

uint64_t consensus_room(const struct consensus *self)
{
    const struct cluster_config *config = &self->log.config;
    uint64_t rooms[MEMBERS_MAX];
    for (size_t i = 0; i < config->count; i++) {
        /* Use a silent member's last report, so that a lost majority is not reported as a lack of
         * space. */
        const struct peer *peer = peers_find(self, config->members[i].id);
        bool known = peer != NULL && peer->report.stamp != 0;
        rooms[i] = known ? peer->report.health.progress.room : self->progress.room;
    }
    return MIN(cluster_config_majority_value(config, rooms), self->progress.room);
}

static int compare_times(const void *a, const void *b)
{
    int64_t left = *(const int64_t *)a;
    int64_t right = *(const int64_t *)b;
    return (left > right) - (left < right);
}

int64_t consensus_clock_error(const struct consensus *self, uint64_t id)
{
    const struct peer *peer = peers_find(self, id);
    if (id == self->settings.id) {
        return runtime_wall(self->context.runtime) - consensus_wall(self);
    }
    return peer != NULL && peer->knows_wall
               ? consensus_now(self) + peer->wall_offset - consensus_wall(self)
               : 0;
}

int64_t consensus_wall(const struct consensus *self)
{
    int64_t own = runtime_wall(self->context.runtime);
    int64_t now = consensus_now(self);
    int64_t clocks[MEMBERS_MAX + 1] = {own};
    size_t count = 1;
    for (const struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        if (peer->knows_wall && count < COUNT_OF(clocks)) {
            clocks[count++] = now + peer->wall_offset;
        }
    }
    qsort(clocks, count, sizeof *clocks, compare_times);
    /* In a tie the earlier clock wins: a time too early is soon overtaken, and one too late stays.
     */
    int64_t median = clocks[(count - 1) / 2];
    return llabs(median - own) > WALL_TOLERANCE ? median : own;
}
