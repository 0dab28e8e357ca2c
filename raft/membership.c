/* Founding a cluster, changing its roster, and recovering it.
 *
 * A first start and a start after losing the disk look alike from inside. What tells them apart is
 * the other founders: a cluster is founded only when all of them are blank, and its id is a hash of
 * their disks. A node with a new disk is a stranger until a leader has entered it as a reader. */
#include <inttypes.h>
#include <xxhash.h>

#include "base/log.h"
#include "base/memory.h"
#include "raft/internal.h"

#define RECOVERY_FILE_SIZE MIB

static uint64_t cluster_id_of(const struct roster *roster, uint64_t seed)
{
    struct buffer bytes = {0};
    for (size_t i = 0; i < roster->count; i++) {
        buffer_put_u64(&bytes, roster->members[i].id);
        buffer_put_u64(&bytes, roster->members[i].disk);
    }
    uint64_t hash = XXH3_64bits_withSeed(bytes.data, bytes.size, seed);
    buffer_free(&bytes);
    return hash | 1;
}

/* False unless every founder answers. */
static bool gather_founders(const struct consensus *self, struct roster *roster)
{
    *roster = self->settings.founders;
    for (size_t i = 0; i < roster->count; i++) {
        struct member *member = &roster->members[i];
        const struct peer *peer = peers_find(self, member->id);
        member->role = MEMBER_VOTER;
        if (member->id == self->settings.id) {
            member->disk = self->logbook.state.disk;
        } else if (peer != NULL && (health_presence(peer) == PRESENCE_BLANK ||
                                    health_presence(peer) == PRESENCE_UP)) {
            member->disk = peer->report.from.disk;
        }
        if (member->disk == 0) {
            return false;
        }
    }
    return roster_find(roster, self->settings.id) != NULL;
}

static void try_to_found(struct consensus *self)
{
    /* The wait gives a cluster that has grown beyond its founders the time to call. */
    struct roster roster;
    if (consensus_now(self) - self->started_at < election_nanos(self) ||
        !gather_founders(self, &roster)) {
        return;
    }
    uint64_t cluster = cluster_id_of(&roster, 0);
    bool agreed = self->claimed_by == 0 || self->claimed_by == cluster;
    for (const struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        agreed = agreed && (peer->report.cluster == 0 || peer->report.cluster == cluster);
    }
    if (agreed) {
        log_info("founding a cluster of %zu", roster.count);
        logbook_set_identity(&self->logbook, self->settings.id, self->logbook.state.disk, cluster);
        logbook_raise_term(&self->logbook, 1);
        logbook_install(&self->logbook, FOUNDING_INDEX, 1, &roster);
        core_restart(self->core);
    }
}

/* Moves a member one step on the way from lost, through vacant and joining, to reader. c-raft
 * forgets how far a member has got only when it is removed. False if there is nothing to do. */
static bool take_in(const struct peer *peer, struct member *member)
{
    enum presence presence = health_presence(peer);
    if (member->role == MEMBER_VACANT) {
        member->role = MEMBER_JOINING;
    } else if (member->role == MEMBER_JOINING) {
        if ((presence != PRESENCE_BLANK && presence != PRESENCE_UP) ||
            peer->report.from.disk == 0) {
            return false;
        }
        log_info("node %" PRIu64 " joins as a reader", member->id);
        member->role = MEMBER_READER;
        member->disk = peer->report.from.disk;
    } else if (presence == PRESENCE_BLANK && peer->report.from.disk != member->disk) {
        log_warning("node %" PRIu64 " has lost its data, and returns as a reader: when it has "
                    "caught up, run `varve member promote %" PRIu64 "`",
                    member->id, member->id);
        member->role = MEMBER_VACANT;
        member->disk = 0;
    } else {
        return false;
    }
    return true;
}

void membership_update(struct consensus *self)
{
    if (self->logbook.state.cluster == 0) {
        try_to_found(self);
    }
    if (!lead_is_serving(self) || consensus_changing(self)) {
        return;
    }
    for (const struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        struct member member = peer->member;
        if (take_in(peer, &member)) {
            struct roster roster = self->logbook.roster;
            *roster_find(&roster, member.id) = member;
            core_change(self->core, &roster, member.id);
            return;
        }
    }
}

bool consensus_changing(const struct consensus *self)
{
    return self->logbook.roster_index > self->committed || core_promoting(self->core);
}

static int check_majority(const struct consensus *self, const struct roster *roster,
                          struct error *err)
{
    uint64_t working[ROSTER_MAX];
    for (size_t i = 0; i < roster->count; i++) {
        struct member_status status = consensus_member_status(self, roster->members[i].id);
        working[i] = status.presence == PRESENCE_UP && status.health.progress.trouble[0] == '\0';
    }
    if (roster_majority_value(roster, working) == 0) {
        return error_set(err, EINVAL,
                         "the cluster would be left without a working majority: bring back or "
                         "remove the nodes that are down first");
    }
    return 0;
}

static int plan_promotion(const struct consensus *self, struct member *member, struct error *err)
{
    if (member->role == MEMBER_VOTER) {
        return error_set(err, EALREADY, "node %" PRIu64 " is a voter already", member->id);
    }
    const struct peer *peer = peers_find(self, member->id);
    if (peer == NULL || health_presence(peer) == PRESENCE_DOWN ||
        health_presence(peer) == PRESENCE_FOREIGN) {
        return error_set(err, EHOSTDOWN, "node %" PRIu64 " does not answer at %s: start it first",
                         member->id, member->address);
    }
    if (member->role != MEMBER_READER || !peer->feed.confirmed ||
        peer->report.health.progress.trouble[0] != '\0') {
        return error_set(err, EAGAIN, "node %" PRIu64 " has not caught up yet: try again later",
                         member->id);
    }
    member->role = MEMBER_VOTER;
    return 0;
}

static int plan_change(const struct consensus *self, struct amendment *change,
                       struct roster *roster, struct error *err)
{
    if (change->kind == AMEND_ADD) {
        change->id = change->id != 0 ? change->id : roster->last_id + 1;
        return roster_add(roster, change->id, change->name, change->address, MEMBER_JOINING, err);
    }
    struct member *member = roster_find(roster, change->id);
    if (member == NULL) {
        return error_set(err, ENOENT, "node %" PRIu64 " is not a member; see `varve status`",
                         change->id);
    }
    if (member->role == MEMBER_VACANT) {
        return error_set(err, EBUSY, "node %" PRIu64 " is rejoining: try again", change->id);
    }
    if (change->kind == AMEND_PROMOTE) {
        return plan_promotion(self, member, err);
    }
    if (change->id == self->settings.id) {
        return error_set(err, EINVAL, "the leader cannot remove itself: transfer the lead first");
    }
    roster_remove(roster, change->id);
    return 0;
}

int consensus_change(struct consensus *self, struct amendment *change, struct error *err)
{
    if (!lead_is_serving(self)) {
        return error_set(err, ERROR_NOT_LEADER, "this node does not lead");
    }
    if (consensus_changing(self)) {
        return error_set(err, EBUSY, "another change of the members is on its way: try again");
    }
    struct roster roster = self->logbook.roster;
    int code = plan_change(self, change, &roster, err);
    code = code != 0 ? code : check_majority(self, &roster, err);
    if (code == 0) {
        core_change(self->core, &roster, change->id);
        peers_update(self);
        consensus_settle_soon(self);
    }
    return code;
}

/* The new cluster has a new id, so the old members cannot disturb it if they come back. */
static int secede(struct logbook *logbook, uint64_t id, uint64_t applied, struct error *err)
{
    const struct member *member = roster_find(&logbook->roster, id);
    if (logbook->state.id != id || member == NULL) {
        return error_set(err, ENOENT,
                         "node %" PRIu64 " has no data of a cluster here: recover another node",
                         id);
    }
    if (applied < logbook->state.snapshot_index && logbook->state.snapshot_index > FOUNDING_INDEX) {
        return error_set(err, ERROR_DAMAGED,
                         "the store of node %" PRIu64 " is incomplete: recover another node", id);
    }
    struct roster roster = {.last_id = logbook->roster.last_id, .count = 1, .members = {*member}};
    roster.members[0].role = MEMBER_VOTER;
    roster.members[0].disk = logbook->state.disk;
    uint64_t term = logbook->state.term + 1;
    logbook_set_identity(logbook, id, logbook->state.disk,
                         cluster_id_of(&roster, logbook->state.cluster + term));
    logbook_raise_term(logbook, term);
    if (applied > logbook_last(logbook)) {
        logbook_install(logbook, applied, term, &roster);
    } else {
        struct entry entry = entry_of_roster(term, &roster);
        logbook_append(logbook, &entry);
        blob_unref(entry.owner);
    }
    return 0;
}

int consensus_recover(struct runtime *runtime, struct disk *disk, uint64_t id, uint64_t applied,
                      struct error *err)
{
    struct logbook logbook;
    struct log_files *files = NULL;
    logbook_init(&logbook);
    int code =
        log_files_open(disk, RECOVERY_FILE_SIZE, runtime_random(runtime), &logbook, &files, err);
    if (code == 0) {
        code = secede(&logbook, id, applied, err);
        code = code != 0 ? code : log_files_save(files, &logbook, err);
        log_files_close(files);
    }
    logbook_free(&logbook);
    return code;
}
