/* The space on a replica's disk, and on those of the other members. */
#include "base/log.h"
#include "base/memory.h"
#include "base/units.h"
#include "node/replica/replica_state.h"

/* New data leaves free what the store needs to compact itself, and what the log can grow to. */
#define STORE_NEED_MAX (32 * MIB)
#define STORE_NEED_SHARE 3
#define COMPACTIONS_RESERVED 4
/* A collection leaves a tombstone in the index for each object, before any space comes back. */
#define FLOOR_PER_OBJECT 8
/* How long new changes wait for a voter that is down, if the others lack the space for them. */
#define RETURN_AWAITED_NANOS (60 * NANOS_PER_SECOND)

static uint64_t store_need(const struct replica *replica)
{
    return MIN(STORE_NEED_MAX, replica->disk_size / STORE_NEED_SHARE);
}

/* The limits alone. */
static struct disk_space limits_of(const struct replica *replica)
{
    uint64_t compaction = replica->settings.consensus.compaction_bytes;
    uint64_t tombstones = FLOOR_PER_OBJECT * store_object_count(replica->context.store);
    return (struct disk_space){
        .reserve = store_need(replica) + tombstones + COMPACTIONS_RESERVED * compaction,
        .floor = store_need(replica) / 4 * 3 + tombstones + compaction / 2,
        .set_aside = compaction / 2,
    };
}

/* Sets what a majority of the voters has, counting none for those that are down. Returns false, and
 * sets nothing, if no majority is up. */
static bool survey_majority(const struct replica *replica, struct consensus_progress *majority)
{
    const struct cluster_config *config = consensus_config(replica->consensus);
    uint64_t up[MEMBERS_MAX];
    uint64_t available[MEMBERS_MAX];
    uint64_t room[MEMBERS_MAX];
    for (size_t i = 0; i < config->count; i++) {
        struct member_status status =
            consensus_member_status(replica->consensus, config->members[i].id);
        bool own = config->members[i].id == replica->env.replica;
        up[i] = status.presence == PRESENCE_UP;
        available[i] = own ? replica->available : up[i] * status.health.progress.available;
        room[i] = own ? replica->room : up[i] * status.health.progress.room;
    }
    if (cluster_config_majority_value(config, up) == 0) {
        return false;
    }
    majority->available = cluster_config_majority_value(config, available);
    majority->room = cluster_config_majority_value(config, room);
    return true;
}

/* Notes the space that the voters that are down may bring back. */
static void survey_absent(struct replica *replica)
{
    const struct cluster_config *config = consensus_config(replica->consensus);
    uint64_t available[MEMBERS_MAX];
    bool away = false;
    for (size_t i = 0; i < config->count; i++) {
        const struct member *member = &config->members[i];
        struct member_status status = consensus_member_status(replica->consensus, member->id);
        bool down = status.presence == PRESENCE_DOWN;
        bool own = member->id == replica->env.replica;
        away |= down && member->role == MEMBER_VOTER;
        available[i] = own || down ? replica->available : status.health.progress.available;
    }
    if (!away) {
        replica->away_since = 0;
        return;
    }
    int64_t now = runtime_now(replica->context.runtime);
    replica->away_since = replica->away_since != 0 ? replica->away_since : now;
    replica->space.if_all_return =
        MIN(cluster_config_majority_value(config, available), replica->available);
    replica->space.awaits_return = now - replica->away_since < RETURN_AWAITED_NANOS;
}

/* A node that alone is full stops applying, and so keeps the room that it needs to catch up later.
 * If most are full, they go on regardless: nobody could lead otherwise, nor serve the present. */
void replica_measure_space(struct replica *replica)
{
    struct store *store = replica->context.store;
    struct store_space own = store_host_space(store);
    bool had_room = replica->room > 0;
    replica->disk_size = own.total;
    replica->available = MIN(own.available, file_io_available(replica->context.disk));
    replica->space = limits_of(replica);
    replica->room = replica->available - MIN(replica->available, replica->space.reserve);
    if (had_room && replica->room == 0) {
        log_warning("the disk is nearly full, with %s free: free some space, or run `varve prune`",
                    units_format_size(replica->available).text);
    }

    /* Lacking a majority is another error than a full disk. */
    struct consensus_progress majority = {.available = replica->available, .room = replica->room};
    bool known = survey_majority(replica, &majority);
    replica->majority_room = majority.room;
    replica->space.available = majority.available;
    replica->space.room = MIN(majority.room, replica->room);
    survey_absent(replica);
    bool most_are_full = known && majority.room == 0 && majority.available < replica->space.floor;
    store_set_reserve(store, most_are_full ? 0 : store_default_reserve(own));
    applier_tolerate_full_disk(replica->applier, most_are_full);
}

/* With a margin, or nodes that fill up together would pass the lead around. */
bool replica_should_yield_for_space(const struct replica *replica)
{
    return replica->room <= engine_stats(replica->engine).unstored_bytes &&
           replica->room < store_need(replica) / 2 && replica->majority_room > store_need(replica);
}
