/* The faults. Each strikes, lasts a while and heals; several overlap, and a majority may be gone.
 */
#include "base/memory.h"
#include "tests/sim/sim.h"

#define OVERLAP_MAX 3
#define LONGEST_MS 5000
#define HOUR_NANOS (3600 * NANOS_PER_SECOND)

struct fault {
    const struct fault_kind *kind; /* NULL if the slot is free */
    struct sim *sim;
    struct fake_node *node;
    struct fake_node *other;
    struct user *user; /* a fragile one */
    bool variant;
    int64_t heals_at;
};

struct fault_kind {
    const char *name;
    void (*strike)(struct fault *fault);
    void (*heal)(struct fault *fault); /* may be NULL */
};

static enum fake_crash crash_kind(const struct fault *fault)
{
    return fault->variant ? FAKE_POWER_CUT : FAKE_KILL;
}

static void crash(struct fault *fault)
{
    fake_node_crash(fault->node, crash_kind(fault));
}

static void crash_all(struct fault *fault)
{
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        fake_node_crash(&fault->sim->cluster->nodes[i], crash_kind(fault));
    }
}

/* In the middle of a write or a sync. */
static void crash_on_disk(struct fault *fault)
{
    fake_disk_crash_after(fault->node->process, 1 + (unsigned)sim_below(fault->sim, 8));
}

static void revive(struct sim *sim, struct fake_node *node)
{
    fake_disk_crash_after(node->process, 0);
    if (fake_process_crashed(node->process)) {
        fake_node_crash(node, FAKE_POWER_CUT);
    }
    if (node->replica != NULL || sim->retired[node - sim->cluster->nodes]) {
        return;
    }
    struct error err;
    fake_disk_fail(node->process, 0);
    if (fake_node_start(node, &err) != 0) {
        sim_fail(sim, "node %u did not restart: %s", (unsigned)node->id, err.message);
    }
}

static void restart(struct fault *fault)
{
    revive(fault->sim, fault->node);
}

static void restart_all(struct fault *fault)
{
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        revive(fault->sim, &fault->sim->cluster->nodes[i]);
    }
}

static void pause_node(struct fault *fault)
{
    fake_process_pause(fault->node->process);
}

static void resume_node(struct fault *fault)
{
    fake_process_resume(fault->node->process);
}

static void cut_from_nodes(const struct fault *fault, bool cut)
{
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        struct fake_process *other = fault->sim->cluster->nodes[i].process;
        if (other != fault->node->process) {
            fake_cut(fault->node->process, other, cut);
            fake_cut(other, fault->node->process, cut);
        }
    }
}

/* Steady users still reach it: the healing of another fault may give it a quorum again, and a
 * leader that they could not reach would rightly take them for absent. */
static void isolate(struct fault *fault)
{
    cut_from_nodes(fault, true);
    if (fault->variant) {
        fake_cut(fault->node->process, fault->user->client.process, true);
    }
}

static void rejoin(struct fault *fault)
{
    fake_isolate(fault->node->process, false);
}

static void cut_one_way(struct fault *fault)
{
    fake_cut(fault->node->process, fault->other->process, true);
}

static void cut_other_way(struct fault *fault)
{
    fake_cut(fault->other->process, fault->node->process, true);
}

static void mend_both_ways(struct fault *fault)
{
    fake_cut(fault->node->process, fault->other->process, false);
    fake_cut(fault->other->process, fault->node->process, false);
}

/* A node sleeps through its term, with a client that can reach no other. It wakes to find that
 * client's requests, and no news of its successor. */
static void strand(struct fault *fault)
{
    struct fake_process *user = fault->user->client.process;
    fake_client_cut(&fault->user->client, true);
    fake_cut(user, fault->node->process, false);
    fake_cut(fault->node->process, user, false);
    cut_from_nodes(fault, true);
    pause_node(fault);
    fake_process_pause(user);
    fault->heals_at = fake_world_now(fault->sim->cluster->world) + LONGEST_MS * NANOS_PER_MS;
}

static void rescue(struct fault *fault)
{
    fake_process_resume(fault->user->client.process);
    fake_world_run(fault->sim->cluster->world, 100);
    resume_node(fault);
    fake_world_run(fault->sim->cluster->world, 300);
    rejoin(fault);
    fake_client_cut(&fault->user->client, false);
}

static void reset_links(struct fault *fault)
{
    struct sim *sim = fault->sim;
    fake_reset(fault->node->process, fault->variant
                                         ? fault->other->process
                                         : sim->users[sim_below(sim, USERS)].client.process);
}

static void jump_clock(struct fault *fault)
{
    fake_process_jump_wall(fault->node->process, fault->variant ? HOUR_NANOS : -HOUR_NANOS);
}

static void slow_down(struct fault *fault)
{
    struct fake_delays *delays = fake_world_delays(fault->sim->cluster->world);
    *(fault->variant ? &delays->network_nanos : &delays->worker_nanos) = 30 * NANOS_PER_MS;
}

static void speed_up(struct fault *fault)
{
    struct fake_delays *delays = fake_world_delays(fault->sim->cluster->world);
    *(fault->variant ? &delays->network_nanos : &delays->worker_nanos) = NANOS_PER_MS;
}

/* Only one node's log ever fails. If a majority's do, writers rightly get ENOSPC, and the model has
 * already done their writes. */
static void fail_disk(struct fault *fault)
{
    if (fault->node->id == 1) {
        fake_disk_fail(fault->node->process, EIO);
    } else {
        fake_store_fail(fault->node->process, EIO);
    }
}

static void mend_disk(struct fault *fault)
{
    fake_disk_fail(fault->node->process, 0);
    fake_store_fail(fault->node->process, 0);
}

/* Each crash may cost a zone, and half of them are to last. */
static void crash_user(struct fault *fault)
{
    size_t abandoned = 0;
    for (size_t i = 0; i < ZONES; i++) {
        abandoned += fault->sim->zones[i].abandoned;
    }
    if (abandoned < ZONES / 2) {
        user_crash(fault->user, crash_kind(fault));
    }
}

static void restart_user(struct fault *fault)
{
    if (fault->user->client.session == NULL) {
        user_start(fault->user);
    }
}

static void detain_user(struct fault *fault)
{
    if (fault->variant) {
        fake_process_pause(fault->user->client.process);
    } else {
        fake_client_cut(&fault->user->client, true);
    }
}

static void free_user(struct fault *fault)
{
    fake_process_resume(fault->user->client.process);
    fake_client_cut(&fault->user->client, false);
}

static const struct fault_kind kinds[] = {
    {"crash", crash, restart},
    {"crash", crash, restart},
    {"crash of all", crash_all, restart_all},
    {"crash on the disk", crash_on_disk, restart},
    {"pause", pause_node, resume_node},
    {"isolation", isolate, rejoin},
    {"cut from", cut_one_way, mend_both_ways},
    {"cut to", cut_other_way, mend_both_ways},
    {"stranding", strand, rescue},
    {"reset", reset_links, NULL},
    {"clock jump", jump_clock, NULL},
    {"slowness", slow_down, speed_up},
    {"disk failure", fail_disk, mend_disk},
    {"user's crash", crash_user, restart_user},
    {"user's absence", detain_user, free_user},
};

static struct fake_node *any_node(struct sim *sim)
{
    return &sim->cluster->nodes[sim_below(sim, sim->cluster->count)];
}

static void strike(struct sim *sim, struct fault *fault)
{
    struct fake_node *leader = fake_cluster_leader(sim->cluster);
    *fault = (struct fault){.sim = sim, .kind = &kinds[sim_below(sim, COUNT_OF(kinds))]};
    fault->node = leader != NULL && sim_below(sim, 3) != 0 ? leader : any_node(sim);
    do {
        fault->other = any_node(sim);
    } while (fault->other == fault->node);
    fault->user = &sim->users[USERS / 2 + sim_below(sim, USERS / 2)];
    fault->variant = sim_below(sim, 2) == 0;
    uint64_t duration = sim_below(sim, sim_below(sim, 2) == 0 ? LONGEST_MS : LONGEST_MS / 10);
    fault->heals_at = fake_world_now(sim->cluster->world) + (int64_t)duration * NANOS_PER_MS;
    sim_trace(sim, "fault: %s (nodes %u and %u, user %u, variant %d) for %u ms", fault->kind->name,
              (unsigned)fault->node->id, (unsigned)fault->other->id, fault->user->number,
              fault->variant, (unsigned)duration);
    sim->counts.faults++;
    fault->kind->strike(fault);
}

static void heal(struct fault *fault)
{
    if (fault->kind != NULL && fault->kind->heal != NULL) {
        sim_trace(fault->sim, "healed: %s (node %u)", fault->kind->name, (unsigned)fault->node->id);
        fault->kind->heal(fault);
    }
    fault->kind = NULL;
}

void faults_run(struct sim *sim, uint64_t duration_ms)
{
    struct fake_world *world = sim->cluster->world;
    struct fault faults[OVERLAP_MAX] = {0};
    int64_t end = fake_world_now(world) + (int64_t)duration_ms * NANOS_PER_MS;
    while (sim->failure.code == 0 && fake_world_now(world) < end) {
        /* Whole milliseconds would seldom fall inside a commit. */
        fake_world_run(world, sim_below(sim, 100));
        for (uint64_t steps = sim_below(sim, 100); steps > 0; steps--) {
            fake_world_step(world, 10);
        }
        for (size_t i = 0; i < OVERLAP_MAX; i++) {
            if (fake_world_now(world) >= faults[i].heals_at) {
                heal(&faults[i]);
            }
        }
        struct fault *slot = &faults[sim_below(sim, OVERLAP_MAX)];
        if (slot->kind == NULL && sim_below(sim, 3) == 0) {
            strike(sim, slot);
        }
    }
    for (size_t i = 0; i < OVERLAP_MAX; i++) {
        heal(&faults[i]);
    }
    restart_all(&(struct fault){.sim = sim});
}
