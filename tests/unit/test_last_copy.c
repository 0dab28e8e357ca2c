/* A catch-up never costs the cluster its last good copy of an object. */
#include "base/log.h"
#include "node/replica/replica_state.h"
#include "store/segment.h"
#include "tests/support/fake_cluster.h"
#include "tests/support/store_fixture.h"

#define SEED 1
#define PATIENCE_MS 10000
#define KEPT 0
#define DELETED 1

static void start(struct fake_node *node)
{
    struct error err;
    assert_ok(fake_node_start(node, &err), err);
}

static struct consensus_status log_of(const struct fake_node *node)
{
    return consensus_status(node->replica->consensus);
}

/* Commits the segment, empties it, and returns its index. */
static uint64_t commit(struct fake_node *leader, struct buffer *segment)
{
    uint64_t index = consensus_submit(leader->replica->consensus, blob_copy(buffer_slice(segment)));
    buffer_free(segment);
    FAKE_AWAIT(leader->cluster->world, store_applied(leader->store) >= index, PATIENCE_MS);
    return index;
}

/* Commits records until the leader's log has dropped all that it holds, and the entry after. */
static void turn_log_over(struct fake_node *leader)
{
    uint64_t last = log_of(leader).committed;
    for (int i = 0; i < 100 && log_of(leader).first <= last + 1; i++) {
        struct buffer segment = {0};
        segment_put_record(&segment, slice_of_string("filler"), slice_of(&i, sizeof i));
        commit(leader, &segment);
    }
    assert_true(log_of(leader).first > last + 1);
}

/* Starts the node, and waits until its log goes on from the leader's snapshot. */
static void catch_up(struct fake_node *node, const struct fake_node *leader)
{
    struct consensus_status goal = log_of(leader);
    start(node);
    FAKE_AWAIT(node->cluster->world,
               log_of(node).first >= goal.first && store_applied(node->store) >= goal.committed,
               PATIENCE_MS);
}

static int set_up(void **state)
{
    log_set_level(LOG_LEVEL_OFF);
    struct fake_cluster *cluster = *state = fake_cluster_new(SEED, 3);
    cluster->settings.consensus.compaction_bytes = 32768;
    for (size_t i = 0; i < 3; i++) {
        start(&cluster->nodes[i]);
    }
    FAKE_AWAIT(cluster->world, fake_cluster_leader(cluster) != NULL, PATIENCE_MS);
    fake_world_run(cluster->world, 300);
    return 0;
}

static int tear_down(void **state)
{
    fake_cluster_free(*state);
    return 0;
}

/* One disk damages an object, a second node copies the damage, and the third has the object only in
 * a log that the others have left behind. */
static void keeps_an_object_that_only_the_log_has(void **state)
{
    struct fake_cluster *cluster = *state;
    struct fake_node *frail = fake_cluster_leader(cluster);
    struct fake_node *absent = &cluster->nodes[frail->id % 3];
    struct fake_node *keeper = &cluster->nodes[absent->id % 3];
    fake_node_crash(absent, FAKE_KILL);
    turn_log_over(frail);

    struct buffer segment = {0};
    sample_put(&segment, KEPT);
    sample_put(&segment, DELETED);
    fake_store_fail(keeper->process, EIO);
    uint64_t index = commit(frail, &segment);
    fake_node_crash(keeper, FAKE_POWER_CUT);
    fake_store_fail(keeper->process, 0);
    assert_true(store_applied(keeper->store) < index);
    while (sample_read(frail->store, KEPT) == 0) {
        assert_true(fake_store_damage_object(frail->process));
    }

    /* A copy finishes although no good copy is within reach. */
    catch_up(absent, frail);
    assert_int_equal(sample_read(absent->store, KEPT), ERROR_DAMAGED);
    frail = fake_cluster_leader(cluster);
    assert_non_null(frail);
    sample_delete(&segment, DELETED);
    commit(frail, &segment);
    turn_log_over(frail);

    catch_up(keeper, frail);
    fake_node_crash(keeper, FAKE_POWER_CUT);
    assert_int_equal(sample_read(keeper->store, KEPT), 0);
    assert_int_equal(store_object_count(keeper->store), store_object_count(frail->store));
    start(keeper);
    for (size_t i = 0; i < 3; i++) {
        FAKE_AWAIT(cluster->world, sample_read(cluster->nodes[i].store, KEPT) == 0, PATIENCE_MS);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(keeps_an_object_that_only_the_log_has, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
