/* The loss of a majority for good, and `varve recover` by the manual.
 *
 * The leader is among the survivors, so that they hold all that was committed, and the users'
 * checks stay in force. Its store may well be behind another survivor's. */
#include "tests/sim/actors/actors.h"
#include "tests/sim/faults/fault.h"

/* Room for the cluster to grow back. */
#define SPARE_NODES 3

static void recover(struct sim *sim, struct fake_node *node)
{
    struct error err;
    fake_process_restart(node->process);
    if (consensus_recover(fake_runtime(node->process), fake_disk(node->process), node->id,
                          store_applied(node->store), &err) != 0) {
        sim_fail(sim, "node %u could not be recovered: %s", (unsigned)node->id, err.message);
    }
}

static void lose_majority(struct fault *fault)
{
    struct sim *sim = fault->sim;
    struct fake_cluster *cluster = sim->cluster;
    struct fake_node *leader = fake_cluster_leader(cluster);
    if (leader == NULL || cluster->count + SPARE_NODES > FAKE_NODES_MAX) {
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
        sim->nodes[i].retired = true;
    }
    sim_trace(sim, "recovering node %u", (unsigned)leader->id);
    recover(sim, leader);
    sim_node_of(sim, leader)->retired = false;
    admin_note_recovery(sim);
    sim->counts[COUNT_RECOVERIES]++;
}

const struct fault_kind recovery_faults[] = {
    {"loss of a majority", FEATURE_RECOVER, lose_majority, NULL, false},
    {0},
};
