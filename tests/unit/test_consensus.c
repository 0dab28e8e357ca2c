/* The replicated log, as its owner sees it, on a fake clock, network and disk. */
#include <string.h>

#include "base/memory.h"
#include "tests/support/log_cluster.h"

static int make_three(void **state)
{
    *state = log_cluster_new(1, 3);
    return 0;
}

static int free_cluster(void **state)
{
    const char *violation = ((struct log_cluster *)*state)->violation;
    log_cluster_free(*state);
    assert_null(violation);
    return 0;
}

static uint64_t term_of(const struct log_node *node)
{
    return consensus_status(node->consensus).term;
}

static int64_t elapsed_ms(const struct log_cluster *cluster, int64_t since)
{
    return (fake_world_now(cluster->world) - since) / NANOS_PER_MS;
}

/* A commit costs each node one sync, entries of any length survive, and followers hear at once. */
static void test_commit(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    struct log_node *follower = log_node_next(leader, 1);
    for (size_t size = 8; size < 16; size++) {
        uint64_t syncs = fake_disk_syncs(leader->process) + fake_disk_syncs(follower->process);
        uint64_t index = log_node_commit(leader, size, size);
        FAKE_AWAIT(cluster->world, follower->progress.applied == index, 6);
        assert_int_equal(fake_disk_syncs(leader->process) + fake_disk_syncs(follower->process),
                         syncs + 2);
    }
    log_node_crash(follower, FAKE_POWER_CUT);
    log_node_start(follower);
    log_cluster_await_agreement(cluster);
    for (size_t size = 8; size < 16; size++) {
        struct slice data;
        struct blob *owner =
            consensus_read(follower->consensus, follower->progress.applied - 15 + size, &data);
        assert_int_equal(data.size, size);
        assert_int_equal(data.data[0], size);
        blob_unref(owner);
    }
}

/* Entries that arrive during one write share the next. */
static void test_group_commit(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    uint64_t syncs = fake_disk_syncs(leader->process);
    for (uint64_t value = 1; value < 30; value++) {
        log_node_submit(leader, value, 8);
    }
    log_node_commit(leader, 30, 8);
    assert_true(fake_disk_syncs(leader->process) <= syncs + 2);
}

/* However the leader fails, another has a lease within a second, and nothing committed is lost. */
static void test_failover(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    int64_t total = 0;
    for (uint64_t round = 0; round < 60; round++) {
        log_node_commit(leader, round + 1, 100);
        log_node_submit(leader, round + 1000, 100);
        struct log_node *failed = leader;
        if (round % 3 == 0) {
            log_node_crash(failed, FAKE_POWER_CUT);
        } else if (round % 3 == 1) {
            fake_process_pause(failed->process);
        } else {
            fake_isolate(failed->process, true);
        }
        int64_t start = fake_world_now(cluster->world);
        FAKE_AWAIT(cluster->world, (leader = log_cluster_leader(cluster)) && leader != failed,
                   1500);
        total += elapsed_ms(cluster, start);

        uint64_t term = term_of(leader);
        fake_process_resume(failed->process);
        fake_isolate(failed->process, false);
        if (failed->consensus == NULL) {
            log_node_start(failed);
        }
        fake_world_run(cluster->world, 2500);
        log_cluster_await_agreement(cluster);
        assert_int_equal(term_of(leader), term);
    }
    assert_in_range(total / 60, 270, 500);
}

/* A slow disk, a follower that stalls and one that is cut off cause no election. */
static void test_no_needless_election(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    struct log_node *follower = log_node_next(leader, 1);
    uint64_t term = term_of(leader);
    fake_world_delays(cluster->world)->worker_nanos = 2 * NANOS_PER_SECOND;
    for (uint64_t value = 1; value <= 5; value++) {
        log_node_commit(leader, value, 100);
        assert_true(consensus_leased(leader->consensus));
    }
    fake_process_pause(follower->process);
    fake_world_run(cluster->world, 3000);
    fake_process_resume(follower->process);
    fake_isolate(follower->process, true);
    fake_world_run(cluster->world, 5000);
    fake_isolate(follower->process, false);
    log_node_commit(leader, 6, 100);
    log_cluster_await_agreement(cluster);
    assert_int_equal(term_of(leader), term);
}

/* A hand-over takes a few round trips. One to a node that then dies ends in an election. */
static void test_hand_over(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    for (uint64_t round = 1; round <= 10; round++) {
        fake_world_run(cluster->world, 100);
        struct log_node *next = log_node_next(leader, 1);
        uint64_t index = log_node_submit(leader, round, 100);
        assert_int_equal(consensus_choose_successor(leader->consensus, &next->id, NULL), 0);
        consensus_hand_over(leader->consensus, next->id);
        assert_false(consensus_leased(leader->consensus));
        FAKE_AWAIT(cluster->world, log_cluster_leader(cluster) == next, 20);
        assert_int_equal(cluster->chosen[index], round);
        leader = next;
    }
    struct log_node *dead = log_node_next(leader, 1);
    uint64_t term = term_of(leader);
    log_node_crash(dead, FAKE_KILL);
    consensus_hand_over(leader->consensus, dead->id);
    leader = log_cluster_await_leader(cluster);
    assert_true(term_of(leader) > term);
    assert_int_equal(consensus_choose_successor(leader->consensus, &dead->id, NULL), EINVAL);
}

/* The log stays bounded while a follower is stopped, which then needs a copy of the store. */
static void test_compaction(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    struct log_node *stopped = log_node_next(leader, 1);
    fake_process_pause(stopped->process);
    for (uint64_t value = 1; value <= 1500; value++) {
        uint64_t index = log_node_commit(leader, value, 16 * KIB);
        fake_world_run(cluster->world, 2);
        assert_true(index - consensus_status(leader->consensus).first < 64);
        assert_true(fake_disk_used(leader->process) < 7 * cluster->settings.compaction_bytes);
    }
    fake_process_resume(stopped->process);
    log_cluster_await_agreement(cluster);
    assert_int_equal(stopped->copies, 1);
}

/* A follower acknowledges a snapshot only once its store has all that it stands for. */
static void test_snapshot_waits_for_store(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    struct log_node *behind = log_node_next(leader, 1);
    log_node_crash(behind, FAKE_KILL);
    for (uint64_t value = 1; value <= 200; value++) {
        log_node_commit(leader, value, 16 * KIB);
    }
    behind->store_stalled = true;
    log_node_start(behind);
    FAKE_AWAIT(cluster->world, consensus_status(behind->consensus).fetch_wanted > 0, 2000);
    log_node_crash(log_node_next(leader, 2), FAKE_KILL);
    uint64_t index = log_node_submit(leader, 201, 8);
    fake_world_run(cluster->world, 3000);
    assert_true(leader->progress.applied < index);
    behind->store_stalled = false;
    FAKE_AWAIT(cluster->world, leader->progress.applied == index, 1000);
}

/* Followers whose stores fall behind slow the leader down. */
static void test_back_pressure(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    log_node_next(leader, 1)->store_stalled = log_node_next(leader, 2)->store_stalled = true;
    uint64_t index = 0;
    for (uint64_t value = 1; value <= 40; value++) {
        index = log_node_submit(leader, value, 16 * KIB);
        fake_world_run(cluster->world, 20);
    }
    assert_true(leader->progress.applied + 20 < index);
    log_node_next(leader, 1)->store_stalled = log_node_next(leader, 2)->store_stalled = false;
    FAKE_AWAIT(cluster->world, leader->progress.applied == index, 1000);
}

/* A node that cannot write steps aside, acknowledges nothing, and goes on when it can again. */
static void test_failing_disk(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *failing = log_cluster_start(cluster);
    fake_world_run(cluster->world, 100);
    fake_disk_fail(failing->process, EIO);
    log_node_submit(failing, 1, 100);
    FAKE_AWAIT(cluster->world, !consensus_leased(failing->consensus), 10);
    struct log_node *leader = log_cluster_await_leader(cluster);
    assert_ptr_not_equal(leader, failing);
    log_node_commit(leader, 2, 100);
    struct member_status status = consensus_member_status(leader->consensus, failing->id);
    assert_non_null(strstr(status.health.progress.trouble, strerror(EIO)));

    log_node_crash(&cluster->nodes[6 - leader->id - failing->id], FAKE_KILL);
    uint64_t index = log_node_submit(leader, 3, 100);
    fake_world_run(cluster->world, 3000);
    assert_true(leader->progress.applied < index);
    fake_disk_fail(failing->process, 0);
    FAKE_AWAIT(cluster->world, leader->progress.applied == index, 2000);
    log_node_crash(failing, FAKE_POWER_CUT);
    log_node_start(failing);
    log_cluster_await_agreement(cluster);
}

/* A node whose owner is in trouble gives up the lead, and does not win it back. */
static void test_trouble(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *troubled = log_cluster_start(cluster);
    log_node_set_trouble(troubled, "the store is full");
    fake_world_run(cluster->world, 100);
    for (int round = 0; round < 10; round++) {
        struct log_node *leader = log_cluster_await_leader(cluster);
        assert_ptr_not_equal(leader, troubled);
        log_cluster_await_agreement(cluster);
        log_node_crash(leader, FAKE_KILL);
        log_node_start(leader);
    }
}

/* A leader's clock that jumps ahead is held back. Room is what it and a majority have. */
static void test_wall_and_room(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    struct log_node *a = log_node_next(leader, 1);
    struct log_node *b = log_node_next(leader, 2);
    int64_t hour = 3600 * NANOS_PER_SECOND;
    fake_process_jump_wall(a->process, -hour);
    a->progress.room = 0;
    fake_world_run(cluster->world, 200);
    assert_int_equal(consensus_wall(leader->consensus), runtime_wall(fake_runtime(b->process)));
    assert_int_equal(consensus_room(leader->consensus), MIB);

    fake_process_jump_wall(leader->process, hour);
    int64_t truth = runtime_wall(fake_runtime(b->process));
    assert_in_range(consensus_wall(leader->consensus), truth - NANOS_PER_MS, truth + NANOS_PER_MS);
    b->progress.room = 5;
    fake_world_run(cluster->world, 200);
    assert_int_equal(consensus_room(leader->consensus), 5);
}

/* Three become five and three again, and a leader cannot be left without a majority. */
static void test_membership(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    for (uint64_t id = 4; id <= 5; id++) {
        log_node_commit(leader, id, 100);
        log_node_change(leader, AMEND_ADD, id);
        struct amendment promotion = {.kind = AMEND_PROMOTE, .id = id};
        assert_int_equal(consensus_change(leader->consensus, &promotion, NULL), EHOSTDOWN);
        log_node_start(&cluster->nodes[id]);
        log_cluster_await_agreement(cluster);
        assert_int_equal(log_node_role_of(leader, id), MEMBER_READER);
        log_node_change(leader, AMEND_PROMOTE, id);
        assert_int_equal(log_node_role_of(leader, id), MEMBER_VOTER);
    }
    for (size_t step = 1; step <= 2; step++) {
        log_node_crash(log_node_next(leader, step), FAKE_KILL);
    }
    log_node_commit(leader, 6, 100);
    struct amendment removal = {.kind = AMEND_REMOVE, .id = 4};
    assert_int_equal(consensus_change(leader->consensus, &removal, NULL), EINVAL);
    for (size_t step = 1; step <= 2; step++) {
        log_node_change(leader, AMEND_REMOVE, log_node_next(leader, step)->id);
    }
    log_node_crash(leader, FAKE_KILL);
    log_node_start(log_node_next(leader, 1));
    leader = log_cluster_await_leader(cluster);
    assert_true(leader->id >= 4);
    log_node_commit(leader, 7, 100);
}

/* A cluster is founded only when all of its founders are there. */
static void test_founding(void **state)
{
    struct log_cluster *cluster = *state;
    log_node_start(&cluster->nodes[1]);
    log_node_start(&cluster->nodes[2]);
    fake_world_run(cluster->world, 5000);
    assert_null(log_cluster_leader(cluster));
    log_node_start(&cluster->nodes[3]);
    FAKE_AWAIT(cluster->world, log_cluster_leader(cluster) != NULL, 1200);
}

/* A founder that stopped just before the founding can still vote. */
static void test_late_founder(void **state)
{
    struct log_cluster *cluster = *state;
    log_node_start(&cluster->nodes[1]);
    log_node_start(&cluster->nodes[2]);
    fake_world_run(cluster->world, 400);
    log_node_start(&cluster->nodes[3]);
    fake_world_run(cluster->world, 150);
    log_node_crash(&cluster->nodes[3], FAKE_POWER_CUT);
    struct log_node *leader = log_cluster_await_leader(cluster);
    log_node_commit(leader, 1, 100);
    log_node_crash(leader, FAKE_KILL);
    log_node_start(&cluster->nodes[3]);
    assert_int_equal(consensus_status(cluster->nodes[3].consensus).committed, 0);
    log_node_commit(log_cluster_await_leader(cluster), 2, 100);
}

/* A node with an emptied disk cannot help one that missed a commit to win. It returns as a reader.
 */
static void test_emptied_disk(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *leader = log_cluster_start(cluster);
    struct log_node *stale = log_node_next(leader, 1);
    struct log_node *emptied = log_node_next(leader, 2);
    log_node_crash(stale, FAKE_KILL);
    log_node_commit(leader, 1, 100);
    log_node_crash(leader, FAKE_KILL);
    log_node_crash(emptied, FAKE_KILL);
    log_node_wipe(emptied);
    log_node_start(stale);
    log_node_start(emptied);
    fake_world_run(cluster->world, 10000);
    assert_null(log_cluster_leader(cluster));

    log_node_start(leader);
    log_cluster_await_agreement(cluster);
    assert_int_equal(log_node_role_of(leader, emptied->id), MEMBER_READER);
    log_node_change(leader, AMEND_PROMOTE, emptied->id);
    log_node_crash(stale, FAKE_KILL);
    log_node_commit(leader, 2, 100);
}

/* The survivor of a lost majority can be recovered, with all that it had committed. Old
 * members are then ignored until they are emptied too. */
static void test_recover(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *survivor = log_cluster_start(cluster);
    struct log_node *old = log_node_next(survivor, 1);
    log_node_commit(survivor, 1, 100);
    log_node_crash(old, FAKE_KILL);
    log_node_crash(log_node_next(survivor, 2), FAKE_KILL);
    log_node_crash(survivor, FAKE_POWER_CUT);
    struct error err;
    assert_ok(consensus_recover(fake_runtime(survivor->process), fake_disk(survivor->process),
                                survivor->id, survivor->progress.applied, &err),
              err);
    log_node_start(survivor);
    assert_ptr_equal(log_cluster_await_leader(cluster), survivor);
    log_node_commit(survivor, 2, 100);

    log_node_start(old);
    log_node_change(survivor, AMEND_ADD, old->id);
    fake_world_run(cluster->world, 3000);
    assert_int_equal(consensus_member_status(survivor->consensus, old->id).presence,
                     PRESENCE_FOREIGN);
    assert_int_equal(log_node_role_of(survivor, old->id), MEMBER_JOINING);
    log_node_crash(old, FAKE_KILL);
    log_node_wipe(old);
    log_node_start(old);
    log_cluster_await_agreement(cluster);
}

/* The only founder of a cluster that has grown does not found another when it loses its disk. */
static void test_sole_founder_emptied(void **state)
{
    log_cluster_free(*state);
    struct log_cluster *cluster = *state = log_cluster_new(1, 1);
    struct log_node *founder = log_cluster_start(cluster);
    for (uint64_t id = 2; id <= 3; id++) {
        log_node_change(founder, AMEND_ADD, id);
        log_node_start(&cluster->nodes[id]);
        log_cluster_await_agreement(cluster);
        log_node_change(founder, AMEND_PROMOTE, id);
    }
    log_node_commit(founder, 1, 100);
    log_cluster_await_agreement(cluster);
    log_node_crash(founder, FAKE_KILL);
    log_node_wipe(founder);
    log_node_start(founder);
    log_cluster_await_agreement(cluster);
    assert_int_equal(log_node_role_of(log_cluster_await_leader(cluster), 1), MEMBER_READER);
}

/* A node refuses another's log, and a store whose log is gone. */
static void test_wrong_directory(void **state)
{
    struct log_cluster *cluster = *state;
    struct log_node *node = log_cluster_start(cluster);
    log_node_commit(node, 1, 100);
    log_node_crash(node, FAKE_KILL);
    struct error err;
    node->id += 10;
    assert_int_equal(log_node_open(node, &err), EINVAL);
    assert_non_null(strstr(err.message, "belongs to node"));
    node->id -= 10;
    fake_disk_wipe(node->process);
    assert_int_equal(log_node_open(node, &err), EINVAL);
    assert_non_null(strstr(err.message, "holds no log"));
}

#define CLUSTER_TEST(test) cmocka_unit_test_setup_teardown(test, make_three, free_cluster)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(test_commit),
        CLUSTER_TEST(test_group_commit),
        CLUSTER_TEST(test_failover),
        CLUSTER_TEST(test_no_needless_election),
        CLUSTER_TEST(test_hand_over),
        CLUSTER_TEST(test_compaction),
        CLUSTER_TEST(test_snapshot_waits_for_store),
        CLUSTER_TEST(test_back_pressure),
        CLUSTER_TEST(test_failing_disk),
        CLUSTER_TEST(test_trouble),
        CLUSTER_TEST(test_wall_and_room),
        CLUSTER_TEST(test_membership),
        CLUSTER_TEST(test_founding),
        CLUSTER_TEST(test_late_founder),
        CLUSTER_TEST(test_emptied_disk),
        CLUSTER_TEST(test_recover),
        CLUSTER_TEST(test_sole_founder_emptied),
        CLUSTER_TEST(test_wrong_directory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
