/* In PHASE_FAULTS a few faults overlap, and a majority may be gone. At its end the faults of the
 * bare majority heal, and every other node keeps its faults or gets one. */
#include "tests/sim/faults/schedule.h"

#include <stdlib.h>

#include "base/memory.h"
#include "tests/sim/faults/fault.h"
#include "tests/sim/faults/majority.h"

#define OVERLAP_MAX 3
#define KINDS_MAX 64

struct pace {
    uint64_t phase_ms;   /* the longest that PHASE_FAULTS lasts */
    uint64_t longest_ms; /* of one fault */
    uint64_t turn_ms;    /* the longest between two chances of a fault */
};

static const struct pace quick_pace = {10000, 5000, 100};
static const struct pace wide_area_pace = {40000, 15000, 500};
static const struct pace long_pace = {180000, 180000, 2000};

struct faults {
    const struct fault_kind *kinds[KINDS_MAX]; /* of the scenario */
    size_t kind_count;
    const struct pace *pace;
    /* The first few come and go. The rest are for the nodes outside the bare majority. */
    struct fault slots[OVERLAP_MAX + FAKE_NODES_MAX];
    uint64_t end_ms;
    /* A copy takes so short a time that chance would seldom end PHASE_FAULTS within one. */
    bool ends_in_copy;
    uint64_t turn_at_ms;
    uint64_t events_left; /* after that time, since whole milliseconds seldom fall in a commit */
};

void schedule_init(struct sim *sim)
{
    const struct fault_kind *const tables[] = {process_faults, network_faults, disk_faults,
                                               clock_faults,   user_faults,    recovery_faults};
    struct faults *faults = sim->faults = NEW(struct faults);
    faults->kinds[faults->kind_count++] = fault_crash;
    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        for (const struct fault_kind *kind = tables[i]; kind->name != NULL; kind++) {
            if (sim_has(sim, kind->feature)) {
                assert_true(faults->kind_count < KINDS_MAX);
                faults->kinds[faults->kind_count++] = kind;
            }
        }
    }
    faults->pace = sim_has(sim, FEATURE_LONG_FAULTS) ? &long_pace
                   : sim_has(sim, FEATURE_WIDE_AREA) ? &wide_area_pace
                                                     : &quick_pace;
    network_lay_out(sim);
    process_revive_all(sim);
}

void schedule_free(struct sim *sim)
{
    free(sim->faults);
}

static struct fake_node *any_node(struct sim *sim)
{
    return &sim->cluster->nodes[sim_below(sim, sim->cluster->count)];
}

static struct fake_node *any_member(struct sim *sim)
{
    struct fake_node *node = NULL;
    do {
        node = any_node(sim);
    } while (sim_node_of(sim, node)->retired);
    return node;
}

static struct fault draw_fault(struct sim *sim, struct fake_node *node)
{
    const struct faults *faults = sim->faults;
    struct fault fault = {faults->kinds[sim_below(sim, faults->kind_count)], sim, .node = node};
    do {
        fault.other = any_node(sim);
    } while (fault.other == node);
    fault.user = sim->users[USERS / 2 + sim_below(sim, USERS / 2)];
    fault.variant = sim_one_in(sim, 2);
    uint64_t longest = faults->pace->longest_ms / (sim_one_in(sim, 2) ? 1 : 10);
    fault.heals_at_ms = sim_now_ms(sim) + sim_below(sim, longest);
    return fault;
}

static void strike(struct fault *fault)
{
    sim_trace(fault->sim, "fault: %s (nodes %u and %u, variant %d)", fault->kind->name,
              (unsigned)fault->node->id, (unsigned)fault->other->id, fault->variant);
    fault->sim->counts[COUNT_FAULTS]++;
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

static void take_turn(struct sim *sim)
{
    struct fault *slots = sim->faults->slots;
    for (size_t i = 0; i < OVERLAP_MAX; i++) {
        if (sim_now_ms(sim) >= slots[i].heals_at_ms) {
            heal(&slots[i]);
        }
    }
    struct fault *slot = &slots[sim_below(sim, OVERLAP_MAX)];
    if (slot->kind == NULL && sim_one_in(sim, 3)) {
        struct fake_node *leader = fake_cluster_leader(sim->cluster);
        *slot = draw_fault(sim, leader != NULL && !sim_one_in(sim, 3) ? leader : any_member(sim));
        strike(slot);
    }
}

static bool has_fault(const struct faults *faults, const struct fake_node *node)
{
    bool found = false;
    for (size_t i = 0; i < OVERLAP_MAX; i++) {
        found |= faults->slots[i].kind != NULL && faults->slots[i].node == node;
    }
    return found;
}

static struct fault draw_lasting_fault(struct sim *sim, struct fake_node *node)
{
    struct fault fault = draw_fault(sim, node);
    while (!fault.kind->may_last) {
        fault = draw_fault(sim, node);
    }
    if (sim_node_of(sim, node)->retired || sim_one_in(sim, 3)) {
        fault.kind = fault_crash;
    }
    return fault;
}

static void leave_bare_majority(struct sim *sim, bool power_cut)
{
    struct faults *faults = sim->faults;
    sim->phase = PHASE_MAJORITY;
    majority_choose(sim);
    for (size_t i = 0; i < OVERLAP_MAX; i++) {
        struct fault *fault = &faults->slots[i];
        if (fault->kind != NULL &&
            (!fault->kind->may_last || !sim_node_of(sim, fault->node)->outside)) {
            heal(fault);
        }
    }
    for (size_t i = 0; i < sim->cluster->count; i++) {
        struct fake_node *node = &sim->cluster->nodes[i];
        if (sim->nodes[i].outside && !has_fault(faults, node)) {
            faults->slots[OVERLAP_MAX + i] = draw_lasting_fault(sim, node);
        }
    }
    for (size_t i = 0; i < COUNT_OF(faults->slots); i++) {
        if (faults->slots[i].kind != NULL) {
            strike(&faults->slots[i]);
        }
    }
    for (size_t i = 0; power_cut && i < sim->cluster->count; i++) {
        if (!sim->nodes[i].outside) {
            fake_node_crash(&sim->cluster->nodes[i], FAKE_POWER_CUT);
        }
    }
}

void schedule_start(struct sim *sim)
{
    uint64_t longest = sim->faults->pace->phase_ms;
    sim->faults->end_ms = sim_now_ms(sim) + longest - sim_below(sim, longest * 2 / 3);
    sim->faults->ends_in_copy = sim_has(sim, FEATURE_CRASHES) && sim_one_in(sim, 4);
    sim->phase = PHASE_FAULTS;
}

uint64_t schedule_end_ms(const struct sim *sim)
{
    return sim->faults->end_ms;
}

void schedule_lose_node(struct sim *sim, struct fake_node *node)
{
    strike(&(struct fault){fault_crash, sim, node, node, .variant = true});
}

void schedule_heal(struct sim *sim)
{
    sim->phase = PHASE_HEALED;
    for (size_t i = 0; i < COUNT_OF(sim->faults->slots); i++) {
        heal(&sim->faults->slots[i]);
    }
    for (size_t i = 0; i < sim->cluster->count; i++) {
        sim->nodes[i].held_down = false;
    }
}

static bool some_node_copies(const struct sim *sim)
{
    bool copies = false;
    for (size_t i = 0; i < sim->cluster->count; i++) {
        const struct fake_node *node = &sim->cluster->nodes[i];
        copies |= node->replica != NULL && store_needs_copy(node->store);
    }
    return copies;
}

void schedule_step(struct sim *sim)
{
    struct faults *faults = sim->faults;
    if (sim->phase == PHASE_FAULTS && faults->ends_in_copy && some_node_copies(sim) &&
        sim_one_in(sim, 20)) {
        leave_bare_majority(sim, true);
    }
    if (sim_now_ms(sim) < faults->turn_at_ms || faults->events_left-- > 0) {
        return;
    }
    if (sim->phase == PHASE_FAULTS && sim_now_ms(sim) >= faults->end_ms) {
        leave_bare_majority(sim, sim_has(sim, FEATURE_CRASHES) && sim_one_in(sim, 4));
    } else if (sim->phase == PHASE_FAULTS) {
        take_turn(sim);
    }
    process_revive_all(sim);
    faults->turn_at_ms = sim_now_ms(sim) + sim_below(sim, faults->pace->turn_ms);
    faults->events_left = sim_below(sim, 50);
}
