/* Nodes that crash, stop and pause. */
#include "tests/sim/actors/actors.h"
#include "tests/sim/faults/fault.h"

#define STRANDED_MS 5000

static void revive(struct sim *sim, struct fake_node *node)
{
    struct sim_node *state = sim_node_of(sim, node);
    if (fake_process_crashed(node->process)) {
        fake_node_crash(node, FAKE_POWER_CUT);
    }
    if (node->replica != NULL || state->retired || state->held_down) {
        return;
    }
    struct error err;
    sim_trace(sim, "node %u starts", (unsigned)node->id);
    state->stopping = false;
    fake_disk_crash_after(node->process, 0);
    int code = fake_node_start(node, &err);
    /* A node with no data has nothing to serve, and needs room for its first log file. */
    bool excused = state->disk_failing || (code == ENOSPC && store_applied(node->store) == 0);
    if (code != 0 && !excused) {
        sim_fail(sim, "node %u did not start: %s", (unsigned)node->id, err.message);
    }
}

void process_revive_all(struct sim *sim)
{
    for (size_t i = 0; i < sim->cluster->count; i++) {
        revive(sim, &sim->cluster->nodes[i]);
    }
}

static void hold_down(struct fault *fault)
{
    sim_node_of(fault->sim, fault->node)->held_down = true;
}

static void let_start(struct fault *fault)
{
    fake_disk_crash_after(fault->node->process, 0);
    sim_node_of(fault->sim, fault->node)->held_down = false;
}

static void crash(struct fault *fault)
{
    hold_down(fault);
    fake_node_crash(fault->node, fault_crash_kind(fault));
}

static void for_all_nodes(const struct fault *fault, void (*act)(struct fault *fault))
{
    struct fault each = *fault;
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        each.node = &fault->sim->cluster->nodes[i];
        act(&each);
    }
}

static void crash_all(struct fault *fault)
{
    for_all_nodes(fault, crash);
}

static void let_all_start(struct fault *fault)
{
    for_all_nodes(fault, let_start);
}

/* In the middle of a write or a sync. */
static void crash_on_disk(struct fault *fault)
{
    hold_down(fault);
    fake_disk_crash_after(fault->node->process, 1 + (unsigned)sim_below(fault->sim, 12));
}

static void on_retired(void *node)
{
    fake_node_stop(node);
}

static void stop_cleanly(struct fault *fault)
{
    struct sim_node *state = sim_node_of(fault->sim, fault->node);
    hold_down(fault);
    if (fault->node->replica != NULL && !state->stopping) {
        state->stopping = true;
        replica_retire(fault->node->replica, on_retired, fault->node);
    }
}

static void pause_node(struct fault *fault)
{
    fake_process_pause(fault->node->process);
}

static void freeze_node(struct fault *fault)
{
    fake_process_freeze(fault->node->process);
}

static void resume_node(struct fault *fault)
{
    fake_process_resume(fault->node->process);
    if (fault->kind->feature == FEATURE_FREEZES && !sim_has(fault->sim, FEATURE_WRONG_CLOCKS)) {
        fake_process_correct_wall(fault->node->process);
    }
}

/* A node sleeps through its term, with a client that can reach no other. It wakes to find that
 * client's requests, and no news of its successor. */
static void strand(struct fault *fault)
{
    struct fake_client *client = user_client(fault->user);
    void (*halt)(struct fake_process *) =
        fault->kind->feature == FEATURE_FREEZES ? fake_process_freeze : fake_process_pause;
    fake_client_cut(client, true);
    fake_cut(client->process, fault->node->process, false);
    fake_cut(fault->node->process, client->process, false);
    network_cut_from_nodes(fault, true);
    halt(fault->node->process);
    halt(client->process);
    fault->heals_at_ms = sim_now_ms(fault->sim) + STRANDED_MS;
}

static void rescue(struct fault *fault)
{
    struct fake_client *client = user_client(fault->user);
    fake_process_resume(client->process);
    fake_process_correct_wall(client->process);
    fake_world_run(fault->sim->cluster->world, 100);
    resume_node(fault);
    fake_world_run(fault->sim->cluster->world, 300);
    network_cut_from_nodes(fault, false);
    fake_client_cut(client, false);
}

const struct fault_kind process_faults[] = {
    {"crash", FEATURE_CRASHES, crash, let_start, true},
    {"crash of all", FEATURE_CRASHES, crash_all, let_all_start, false},
    {"crash on the disk", FEATURE_CRASHES, crash_on_disk, let_start, true},
    {"clean stop", FEATURE_CRASHES, stop_cleanly, let_start, true},
    {"pause", FEATURE_PAUSES, pause_node, resume_node, true},
    {"stranding", FEATURE_PAUSES, strand, rescue, false},
    {"freeze", FEATURE_FREEZES, freeze_node, resume_node, true},
    {"frozen stranding", FEATURE_FREEZES, strand, rescue, false},
    {0},
};

const struct fault_kind *const fault_crash = &process_faults[0];
