/* The loss of a majority for good, and `varve recover` by the manual.
 *
 * The leader is among the survivors, so that they hold all that was committed, and the users'
 * checks stay in force. Its store may well be behind another survivor's. */
#include "tests/sim/actors/actors.h"
#include "tests/sim/faults/fault.h"

/* Room for the cluster to grow back. */
#define SPARE_NODES 3

static void switch_on(struct fake_node *node)
{
    if (fake_process_crashed(node->process)) {
        fake_process_restart(node->process);
    }
}

/* False if the command would refuse the node. */
static bool inspect(struct fake_node *node, struct log_mark *mark)
{
    struct error err;
    switch_on(node);
    int code = consensus_inspect(fake_runtime(node->process), fake_disk(node->process), node->id,
                                 store_applied(node->store), mark, &err);
    return code == 0 && !store_needs_copy(node->store);
}

static struct fake_node *choose_survivor(struct sim *sim, struct fake_node *leader)
{
    struct fake_node *best = NULL;
    struct log_mark best_mark = {0};
    for (size_t i = 0; i < sim->cluster->count; i++) {
        struct fake_node *node = &sim->cluster->nodes[i];
        struct log_mark mark;
        bool survives = node == leader || (!sim->nodes[i].retired && sim_one_in(sim, 2));
        if (survives && inspect(node, &mark) &&
            (best == NULL || log_mark_is_ahead(mark, best_mark))) {
            best = node;
            best_mark = mark;
        }
    }
    assert_non_null(best);
    return best;
}

static void recover(struct sim *sim, struct fake_node *node)
{
    struct error err;
    switch_on(node);
    if (consensus_recover(fake_runtime(node->process), fake_disk(node->process), node->id,
                          store_applied(node->store), &err) != 0) {
        sim_fail(sim, "node %u could not be recovered: %s", (unsigned)node->id, err.message);
    }
}

/* A leader that is paused or cut off may have been replaced, and so lack later commits. */
static bool has_been_replaced(struct fake_cluster *cluster, struct fake_node *leader)
{
    uint64_t term = replica_stats(leader->replica).term;
    for (size_t i = 0; i < cluster->count; i++) {
        struct replica *replica = cluster->nodes[i].replica;
        if (replica != NULL && replica_stats(replica).term > term) {
            return true;
        }
    }
    return false;
}

static void lose_majority(struct fault *fault)
{
    struct sim *sim = fault->sim;
    struct fake_cluster *cluster = sim->cluster;
    struct fake_node *leader = fake_cluster_leader(cluster);
    if (leader == NULL || has_been_replaced(cluster, leader) ||
        cluster->count + SPARE_NODES > FAKE_NODES_MAX) {
        return;
    }
    for (size_t i = 0; i < cluster->count; i++) {
        struct fake_process *process = cluster->nodes[i].process;
        fake_node_crash(&cluster->nodes[i], FAKE_POWER_CUT);
        fake_disk_fail(process, 0);
        fake_disk_fail_syncs(process, 0);
        fake_disk_fill(process, UINT64_MAX);
        fake_store_fail(process, 0);
        fake_store_fail_syncs(process, 0);
        fake_disk_crash_after(process, 0);
    }
    struct fake_node *survivor = choose_survivor(sim, leader);
    sim_trace(sim, "recovering node %u", (unsigned)survivor->id);
    recover(sim, survivor);
    for (size_t i = 0; i < cluster->count; i++) {
        sim->nodes[i].retired = &cluster->nodes[i] != survivor;
    }
    admin_note_recovery(sim);
    sim->counts[COUNT_RECOVERIES]++;
}

const struct fault_kind recovery_faults[] = {
    {"loss of a majority", FEATURE_RECOVER, lose_majority, NULL, false},
    {0},
};
