/* A replica joins its log, its store and its engine rightly. The simulator does the rest. */
#include <string.h>

#include "base/log.h"
#include "tests/support/fake_cluster.h"

#define PATIENCE_MS 10000

static struct replica_stats stats_of(const struct fake_node *node)
{
    return replica_stats(node->replica);
}

static void start(struct fake_node *node)
{
    struct error err;
    assert_ok(fake_node_start(node, &err), err);
}

static struct fake_node *await_leader(struct fake_cluster *cluster)
{
    FAKE_AWAIT(cluster->world, fake_cluster_leader(cluster) != NULL, PATIENCE_MS);
    fake_world_run(cluster->world, 300);
    return fake_cluster_leader(cluster);
}

static struct fake_node *next_to(const struct fake_node *node)
{
    return &node->cluster->nodes[(size_t)(node - node->cluster->nodes + 1) % 3];
}

static int set_up(void **state)
{
    log_set_level(LOG_LEVEL_OFF);
    struct fake_cluster *cluster = *state = fake_cluster_new(rng_from_environment().state, 3);
    cluster->settings.consensus.compaction_bytes = 16384;
    for (size_t i = 0; i < 3; i++) {
        start(&cluster->nodes[i]);
    }
    return 0;
}

static int tear_down(void **state)
{
    fake_cluster_free(*state);
    return 0;
}

static void stop(void *arg)
{
    fake_node_crash(arg, FAKE_KILL);
}

/* Each election adds an entry. */
static struct fake_node *restart_leader(struct fake_cluster *cluster)
{
    struct fake_node *leader = await_leader(cluster);
    fake_node_crash(leader, FAKE_POWER_CUT);
    start(leader);
    return await_leader(cluster);
}

/* The same with no restart, which would mend a failing store and put off compaction. */
static void depose_leader(struct fake_cluster *cluster)
{
    struct fake_node *leader = await_leader(cluster);
    fake_isolate(leader->process, true);
    fake_world_run(cluster->world, 1000);
    fake_isolate(leader->process, false);
    fake_world_run(cluster->world, 3000);
}

/* A leader that retires has a successor within a few round trips, and may then be freed. */
static void test_retire(void **state)
{
    struct fake_cluster *cluster = *state;
    struct fake_node *leader = await_leader(cluster);
    fake_node_crash(next_to(leader), FAKE_KILL);
    fake_world_run(cluster->world, 50);
    replica_retire(leader->replica, stop, leader);
    FAKE_AWAIT(cluster->world, leader->replica == NULL, 30);
    FAKE_AWAIT(cluster->world, stats_of(next_to(next_to(leader))).leading, 10);
}

/* With nobody to take over, it stops all the same. */
static void test_retire_alone(void **state)
{
    struct fake_cluster *cluster = *state;
    struct fake_node *leader = await_leader(cluster);
    fake_isolate(leader->process, true);
    replica_retire(leader->replica, stop, leader);
    FAKE_AWAIT(cluster->world, leader->replica == NULL, 3100);
}

/* A node whose store fails says so and does not lead, and applies again when it can. */
static void test_failing_store(void **state)
{
    struct fake_cluster *cluster = *state;
    struct fake_node *failing = next_to(await_leader(cluster));
    fake_store_fail(failing->process, EIO);
    /* An election's entry is empty, so it is the sync of a compaction that finds the fault. */
    struct fake_node *leader = NULL;
    for (int round = 0; round < 20 && stats_of(failing).problem[0] == '\0'; round++) {
        depose_leader(cluster);
    }
    for (int round = 0; round < 8; round++) {
        leader = restart_leader(cluster);
        assert_ptr_not_equal(leader, failing);
    }
    assert_non_null(strstr(stats_of(failing).problem, strerror(EIO)));
    fake_store_fail(failing->process, 0);
    FAKE_AWAIT(cluster->world, stats_of(failing).problem[0] == '\0', 2000);
    FAKE_AWAIT(cluster->world, stats_of(failing).applied == stats_of(leader).committed, 2000);
}

/* A node that has lost its store, but not its log, copies what the log no longer has. */
static void test_lost_store(void **state)
{
    struct fake_cluster *cluster = *state;
    for (int round = 0; round < 20; round++) {
        depose_leader(cluster);
    }
    struct fake_node *leader = await_leader(cluster);
    struct fake_node *node = next_to(leader);
    fake_node_crash(node, FAKE_KILL);
    store_close(node->store);
    fake_store_wipe(node->process);
    node->store = fake_store_open(node->process);
    start(node);
    FAKE_AWAIT(cluster->world, stats_of(node).catching_up, 100);
    FAKE_AWAIT(cluster->world, stats_of(node).applied == stats_of(leader).committed, PATIENCE_MS);
    struct volume *volume = NULL;
    struct error err;
    assert_ok(fake_node_open_volume(node, &volume, &err), err);
    volume_unref(volume);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(test_retire, set_up, tear_down),
        cmocka_unit_test_setup_teardown(test_retire_alone, set_up, tear_down),
        cmocka_unit_test_setup_teardown(test_failing_store, set_up, tear_down),
        cmocka_unit_test_setup_teardown(test_lost_store, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
