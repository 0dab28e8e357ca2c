/* The replicated log under random faults. VARVE_ROUNDS sets how many worlds are tried. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "tests/support/log_cluster.h"

#define STEPS 400

struct trial {
    struct log_cluster *cluster;
    struct rng *rng;
    uint64_t value;
    bool emptied; /* a disk has been; removing a voter too could then cost the majority */
    bool paused[LOG_NODES_MAX + 1];
};

static struct log_node *any_node(struct trial *trial)
{
    return &trial->cluster->nodes[1 + rng_below(trial->rng, LOG_NODES_MAX)];
}

/* A node that believes that it leads, lease or not. */
static bool leads(const struct trial *trial, const struct log_node *node)
{
    return node->consensus != NULL && !trial->paused[node->id] &&
           !fake_process_crashed(node->process) && consensus_status(node->consensus).barrier != 0;
}

static void use_leader(struct trial *trial, struct log_node *node)
{
    uint64_t choice = rng_below(trial->rng, 40);
    struct log_node *other = any_node(trial);
    if (choice < (trial->emptied ? 5 : 6)) {
        static const enum amendment_kind kinds[] = {AMEND_ADD,     AMEND_ADD,     AMEND_PROMOTE,
                                                    AMEND_PROMOTE, AMEND_PROMOTE, AMEND_REMOVE};
        struct amendment change = {kinds[choice], other->id, "", other->address};
        (void)consensus_change(node->consensus, &change, NULL);
    } else if (choice == 6 && consensus_choose_successor(node->consensus, &other->id, NULL) == 0) {
        consensus_hand_over(node->consensus, other->id);
    } else {
        for (uint64_t left = 1 + rng_below(trial->rng, 6); left > 0; left--) {
            log_node_submit(node, ++trial->value, 8 + rng_below(trial->rng, 6000));
        }
    }
}

static void crash(struct trial *trial, struct log_node *node, enum fake_crash kind)
{
    log_node_crash(node, kind);
    trial->paused[node->id] = false;
}

static void mend(struct trial *trial, struct log_node *node)
{
    if (fake_process_crashed(node->process)) {
        crash(trial, node, FAKE_POWER_CUT);
    }
    fake_isolate(node->process, false);
    fake_disk_fail(node->process, 0);
    fake_disk_crash_after(node->process, 0);
    fake_process_resume(node->process);
    trial->paused[node->id] = false;
    node->store_stalled = false;
    log_node_set_trouble(node, "");
    if (node->consensus == NULL) {
        log_node_start(node);
    }
}

static void harm(struct trial *trial, struct log_node *node)
{
    struct log_node *other = any_node(trial);
    switch (rng_below(trial->rng, 10)) {
    case 0:
        crash(trial, node, fake_process_crashed(node->process) ? FAKE_POWER_CUT : FAKE_KILL);
        break;
    case 1:
        crash(trial, node, FAKE_POWER_CUT);
        break;
    case 2:
        fake_disk_crash_after(node->process, 1 + (unsigned)rng_below(trial->rng, 12));
        break;
    case 3:
        fake_disk_fail(node->process, EIO);
        break;
    case 4:
        fake_process_pause(node->process);
        trial->paused[node->id] = true;
        break;
    case 5:
        fake_isolate(node->process, true);
        break;
    case 6:
        fake_cut(node->process, other->process, true);
        break;
    case 7:
        fake_reset(node->process, other->process);
        break;
    case 8:
        node->store_stalled = true;
        break;
    default:
        log_node_set_trouble(node, "trouble");
    }
}

static void empty_a_disk(struct trial *trial, const struct log_node *leader)
{
    struct log_node *node = any_node(trial);
    /* A sole founder that is emptied and cut off would found another cluster. */
    if (!trial->emptied && node != leader && trial->cluster->settings.founders.count > 1 &&
        !consensus_changing(leader->consensus) &&
        cluster_config_voters(consensus_config(leader->consensus)) >= 3) {
        crash(trial, node, FAKE_POWER_CUT);
        log_node_wipe(node);
        trial->emptied = true;
    }
}

static void take_step(struct trial *trial)
{
    struct log_cluster *cluster = trial->cluster;
    for (size_t id = 1; id <= LOG_NODES_MAX; id++) {
        if (leads(trial, &cluster->nodes[id])) {
            use_leader(trial, &cluster->nodes[id]);
        }
    }
    fake_world_run(cluster->world, rng_below(trial->rng, 3));
    struct log_node *leader = log_cluster_leader(cluster);
    uint64_t choice = rng_below(trial->rng, 20);
    if (choice < 2) {
        harm(trial, choice == 0 && leader != NULL ? leader : any_node(trial));
    } else if (choice < 7) {
        mend(trial, any_node(trial));
    } else if (choice == 8 && leader != NULL && rng_below(trial->rng, 8) == 0) {
        empty_a_disk(trial, leader);
    } else if (choice == 7) {
        static const int64_t delays_ms[] = {0, 1, 1, 5, 40, 150};
        struct fake_delays *delays = fake_world_delays(cluster->world);
        delays->network_nanos = delays_ms[rng_below(trial->rng, 6)] * NANOS_PER_MS;
        delays->worker_nanos = delays_ms[rng_below(trial->rng, 6)] * NANOS_PER_MS;
    }
    fake_world_run(cluster->world, rng_below(trial->rng, leader != NULL ? 60 : 300));
}

static const char *find_stall(struct log_cluster *cluster)
{
    struct log_node *leader = log_cluster_leader(cluster);
    if (leader == NULL) {
        return "there is no leader after the faults";
    }
    uint64_t index = log_node_submit(leader, 1, 8);
    fake_world_run(cluster->world, 200);
    for (size_t id = 1; id <= LOG_NODES_MAX; id++) {
        if (log_node_role_of(leader, id) != 0 && cluster->nodes[id].progress.applied < index) {
            return "a member does not commit after the faults";
        }
    }
    return cluster->violation;
}

/* Returns how many entries were committed. */
static size_t run_trial(uint64_t seed)
{
    static const size_t founders[] = {1, 3, 3, 5};
    struct log_cluster *cluster = log_cluster_new(seed, founders[seed % COUNT_OF(founders)]);
    cluster->settings.compaction_bytes = 64 * KIB;
    struct trial trial = {.cluster = cluster, .rng = fake_world_rng(cluster->world)};
    for (int step = 0; step < STEPS && cluster->violation == NULL; step++) {
        take_step(&trial);
    }
    for (size_t id = 1; id <= LOG_NODES_MAX; id++) {
        mend(&trial, &cluster->nodes[id]);
    }
    *fake_world_delays(cluster->world) = (struct fake_delays){NANOS_PER_MS, NANOS_PER_MS};
    fake_world_run(cluster->world, 5000);
    const char *fault = cluster->violation != NULL ? cluster->violation : find_stall(cluster);
    if (fault != NULL) {
        fail_msg("VARVE_SEED=%" PRIu64 ": %s", seed, fault);
    }
    size_t committed = cluster->chosen_count;
    log_cluster_free(cluster);
    return committed;
}

/* Nodes agree and leases are exclusive throughout, and once the faults end the cluster works. */
static void test_random_faults(void **state)
{
    (void)state;
    const char *wanted = getenv("VARVE_ROUNDS");
    uint64_t rounds = wanted != NULL ? strtoull(wanted, NULL, 10) : 12;
    uint64_t seed = rng_from_environment().state;
    size_t committed = 0;
    for (uint64_t round = 0; round < rounds; round++) {
        committed += run_trial(seed + round);
    }
    print_message("%zu entries committed\n", committed);
    assert_true(committed > 10 * rounds);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_random_faults)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
