/* Founding a cluster, changing its configuration, and recovering it.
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

static uint64_t cluster_id_of(const struct cluster_config *config, uint64_t seed)
{
    struct buffer bytes = {0};
    for (size_t i = 0; i < config->count; i++) {
        buffer_put_u64(&bytes, config->members[i].id);
        buffer_put_u64(&bytes, config->members[i].disk);
    }
    uint64_t hash = XXH3_64bits_withSeed(bytes.data, bytes.size, seed);
    buffer_free(&bytes);
    return hash | 1;
}

/* False unless every founder answers. */
static bool gather_founders(const struct consensus *self, struct cluster_config *config)
{
    *config = self->settings.founders;
    for (size_t i = 0; i < config->count; i++) {
        struct member *member = &config->members[i];
        const struct peer *peer = peers_find(self, member->id);
        member->role = MEMBER_VOTER;
        if (member->id == self->settings.id) {
            member->disk = self->log.state.disk;
        } else if (peer != NULL && (health_presence(peer) == PRESENCE_BLANK ||
                                    health_presence(peer) == PRESENCE_UP)) {
            member->disk = peer->report.from.disk;
        }
        if (member->disk == 0) {
            return false;
        }
    }
    return cluster_config_find(config, self->settings.id) != NULL;
}

static void try_to_found(struct consensus *self)
{
    /* Wait one election timeout before founding. If the cluster already exists and has later
     * members, they have time to contact this node. */
    struct cluster_config config;
    if (consensus_now(self) - self->started_at < election_nanos(self) ||
        !gather_founders(self, &config)) {
        return;
    }
    uint64_t cluster = cluster_id_of(&config, 0);
    bool agreed = self->claimed_by == 0 || self->claimed_by == cluster;
    for (const struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        agreed = agreed && (peer->report.cluster == 0 || peer->report.cluster == cluster);
    }
    if (agreed) {
        log_info("founding a cluster of %zu", config.count);
        memory_log_set_identity(&self->log, self->settings.id, self->log.state.disk, cluster);
        memory_log_raise_term(&self->log, 1);
        memory_log_install(&self->log, FOUNDING_INDEX, 1, &config);
        core_restart(self->core);
    }
}

/* Moves a member one step on the way from lost, through vacant and joining, to reader. c-raft
 * forgets how far a member has got only when it is removed. False if there is nothing to do. */
static bool take_in(const struct peer *peer, struct member *member)
{
    enum presence presence = health_presence(peer);
    bool answers = presence == PRESENCE_BLANK || presence == PRESENCE_UP;
    if (member->role == MEMBER_VACANT) {
        member->role = MEMBER_JOINING;
    } else if (member->role == MEMBER_JOINING) {
        if (!answers || peer->report.from.disk == 0) {
            return false;
        }
        log_info("node %" PRIu64 " joins as a reader", member->id);
        member->role = MEMBER_READER;
        member->disk = peer->report.from.disk;
    } else if (answers && peer->report.from.disk != member->disk) {
        /* Treat an earlier data directory like an empty one: it lacks the votes and entries that
         * the node has acknowledged since. */
        log_warning("node %" PRIu64 " has %s, and returns as a reader: when it has "
                    "caught up, run `varve member promote %" PRIu64 "`",
                    member->id,
                    presence == PRESENCE_BLANK ? "lost its data" : "an earlier data directory",
                    member->id);
        member->role = MEMBER_VACANT;
        member->disk = 0;
    } else {
        return false;
    }
    return true;
}

void membership_update(struct consensus *self)
{
    if (self->log.state.cluster == 0) {
        try_to_found(self);
    }
    if (!lead_is_serving(self) || consensus_changing(self)) {
        return;
    }
    for (const struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        struct member member = peer->member;
        if (take_in(peer, &member)) {
            struct cluster_config config = self->log.config;
            *cluster_config_find(&config, member.id) = member;
            core_change(self->core, &config, member.id);
            return;
        }
    }
}

bool consensus_changing(const struct consensus *self)
{
    return self->log.config_index > self->committed || core_promoting(self->core);
}

static int check_majority(const struct consensus *self, const struct cluster_config *config,
                          struct error *err)
{
    uint64_t working[MEMBERS_MAX];
    for (size_t i = 0; i < config->count; i++) {
        struct member_status status = consensus_member_status(self, config->members[i].id);
        working[i] = status.presence == PRESENCE_UP && !status.other_disk && !status.blocked &&
                     status.health.progress.trouble[0] == '\0';
    }
    if (cluster_config_majority_value(config, working) == 0) {
        return error_set(err, EINVAL,
                         "the cluster would be left without a working majority: bring back or "
                         "remove the nodes that are down first");
    }
    return 0;
}

/* Why a member that is up cannot be given a vote yet, or NULL. */
static const char *unreadiness(const struct peer *peer)
{
    if (peer->member.role != MEMBER_READER || peer->report.from.disk != peer->member.disk) {
        return "it is still joining";
    }
    if (peer->report.health.progress.trouble[0] != '\0') {
        return peer->report.health.progress.trouble;
    }
    if (peer->watch.blocked) {
        return "large messages do not reach it";
    }
    return peer->replication.confirmed ? NULL : "its log does not match the leader's";
}

static int plan_promotion(const struct consensus *self, struct member *member, struct error *err)
{
    if (member->role == MEMBER_VOTER) {
        return error_set(err, EALREADY, "node %" PRIu64 " is a voter already", member->id);
    }
    const struct peer *peer = peers_find(self, member->id);
    if (peer != NULL && health_presence(peer) == PRESENCE_FOREIGN) {
        return error_set(err, EHOSTDOWN,
                         "node %" PRIu64
                         " at %s has the data of another node or cluster: empty its "
                         "data directory first",
                         member->id, member->address);
    }
    if (peer == NULL || health_presence(peer) == PRESENCE_DOWN) {
        return error_set(err, EHOSTDOWN, "node %" PRIu64 " does not answer at %s: start it first",
                         member->id, member->address);
    }
    if (unreadiness(peer) != NULL) {
        return error_set(err, EAGAIN, "node %" PRIu64 " has not caught up yet: %s", member->id,
                         unreadiness(peer));
    }
    member->role = MEMBER_VOTER;
    return 0;
}

static int plan_change(const struct consensus *self, struct amendment *change,
                       struct cluster_config *config, struct error *err)
{
    if (change->kind == AMEND_ADD) {
        change->id = change->id != 0 ? change->id : config->last_id + 1;
        return cluster_config_add(config, change->id, change->name, change->address, MEMBER_JOINING,
                                  err);
    }
    struct member *member = cluster_config_find(config, change->id);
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
    cluster_config_remove(config, change->id);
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
    struct cluster_config config = self->log.config;
    int code = plan_change(self, change, &config, err);
    code = code != 0 ? code : check_majority(self, &config, err);
    if (code == 0) {
        core_change(self->core, &config, change->id);
        peers_update(self);
        consensus_settle_soon(self);
    }
    return code;
}

static int check_survivor(const struct memory_log *log, uint64_t id, uint64_t applied,
                          struct error *err)
{
    if (log->state.id != id || cluster_config_find(&log->config, id) == NULL) {
        return error_set(err, ENOENT,
                         "node %" PRIu64 " has no data of a cluster here: recover another node",
                         id);
    }
    if (applied < log->state.snapshot_index && log->state.snapshot_index > FOUNDING_INDEX) {
        return error_set(err, ERROR_DAMAGED,
                         "the store of node %" PRIu64 " is incomplete: recover another node", id);
    }
    return 0;
}

/* The new cluster has a new id, so the old members cannot disturb it if they come back. */
static void secede(struct memory_log *log, uint64_t id, uint64_t applied)
{
    const struct member *member = cluster_config_find(&log->config, id);
    struct cluster_config config = {
        .last_id = log->config.last_id, .count = 1, .members = {*member}};
    config.members[0].role = MEMBER_VOTER;
    config.members[0].disk = log->state.disk;
    uint64_t term = log->state.term + 1;
    memory_log_set_identity(log, id, log->state.disk,
                            cluster_id_of(&config, log->state.cluster + term));
    memory_log_raise_term(log, term);
    if (applied > memory_log_last(log)) {
        memory_log_install(log, applied, term, &config);
    } else {
        struct log_entry entry = entry_of_config(term, &config);
        memory_log_append(log, &entry);
        blob_unref(entry.owner);
    }
}

int consensus_inspect(struct runtime *runtime, struct file_io *disk, uint64_t id, uint64_t applied,
                      struct log_mark *mark, struct error *err)
{
    struct memory_log log;
    struct log_files *files = NULL;
    memory_log_init(&log);
    int code = log_files_open(disk, RECOVERY_FILE_SIZE, runtime_random(runtime), &log, &files, err);
    if (code == 0) {
        uint64_t last = memory_log_last(&log);
        *mark = (struct log_mark){memory_log_term_at(&log, last), last, applied};
        code = check_survivor(&log, id, applied, err);
        log_files_close(files);
    }
    memory_log_free(&log);
    return code;
}

int consensus_recover(struct runtime *runtime, struct file_io *disk, uint64_t id, uint64_t applied,
                      struct error *err)
{
    struct memory_log log;
    struct log_files *files = NULL;
    memory_log_init(&log);
    int code = log_files_open(disk, RECOVERY_FILE_SIZE, runtime_random(runtime), &log, &files, err);
    if (code == 0) {
        code = check_survivor(&log, id, applied, err);
        if (code == 0) {
            secede(&log, id, applied);
            code = log_files_save(files, &log, err);
        }
        log_files_close(files);
    }
    memory_log_free(&log);
    return code;
}
