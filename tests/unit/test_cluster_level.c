/* A leader knows the level that every member has reached, also of members that are down. */
#include "base/level.h"
#include "base/log.h"
#include "node/replica/cluster_level.h"
#include "tests/support/fake_cluster.h"

#define PATIENCE_MS 10000

static void start(struct fake_node *node)
{
    struct error err;
    assert_ok(fake_node_start(node, &err), err);
}

static struct fake_node *await_leader(struct fake_cluster *cluster)
{
    FAKE_AWAIT(cluster->world, fake_cluster_leader(cluster) != NULL, PATIENCE_MS);
    fake_world_run(cluster->world, 1000);
    return fake_cluster_leader(cluster);
}

static void test_the_level_outlives_a_restart_with_a_member_down(void **state)
{
    (void)state;
    log_set_level(LOG_LEVEL_OFF);
    struct fake_cluster *cluster = fake_cluster_new(rng_from_environment().state, 3);
    for (size_t i = 0; i < 3; i++) {
        start(&cluster->nodes[i]);
    }
    assert_int_equal(cluster_level_load(cluster->nodes[0].store), LEVEL_0_1);
    assert_int_equal(cluster_level_load(await_leader(cluster)->store), LEVEL_OWN);
    for (size_t i = 0; i < 3; i++) {
        fake_node_crash(&cluster->nodes[i], FAKE_POWER_CUT);
    }
    start(&cluster->nodes[0]);
    start(&cluster->nodes[1]);
    assert_int_equal(cluster_level_load(await_leader(cluster)->store), LEVEL_OWN);
    fake_cluster_free(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_level_outlives_a_restart_with_a_member_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
