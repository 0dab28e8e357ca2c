#include "tests/sim/faults/majority.h"

#include "tests/sim/actors/actors.h"
#include "tests/sim/faults/fault.h"

/* Returns how much the node is wanted in the majority; 0 if it cannot be in it. The leader is
 * mostly left out, since the others must then do without what only it has. A node in the middle of
 * a copy is always in. */
static uint64_t draw_rank(struct sim *sim, const struct fake_node *node)
{
    bool frail = sim_has(sim, FEATURE_DAMAGE) && node == &sim->cluster->nodes[FRAIL_NODE];
    if (sim_node_of(sim, node)->retired || frail) {
        return 0;
    }
    if (node == admin_uncertain_voter(sim)) {
        return 1;
    }
    if (store_needs_copy(node->store)) {
        return UINT64_MAX;
    }
    bool left_out = node == fake_cluster_leader(sim->cluster) && !sim_one_in(sim, 4);
    return left_out ? 2 : 3 + sim_below(sim, 100);
}

/* The nodes are a majority whether or not a change of the voters has taken effect. */
void majority_choose(struct sim *sim)
{
    uint64_t ranks[FAKE_NODES_MAX] = {0};
    size_t voters = 0;
    for (size_t i = 0; i < sim->cluster->count; i++) {
        ranks[i] = draw_rank(sim, &sim->cluster->nodes[i]);
        voters += !sim->nodes[i].retired;
        sim->nodes[i].outside = true;
    }
    for (size_t chosen = 0; 2 * chosen <= voters; chosen++) {
        size_t best = 0;
        for (size_t i = 1; i < sim->cluster->count; i++) {
            best = ranks[i] > ranks[best] ? i : best;
        }
        assert_true(ranks[best] > 0);
        ranks[best] = 0;
        sim->nodes[best].outside = false;
        sim_trace(sim, "node %zu is of the bare majority", best + 1);
    }
}
