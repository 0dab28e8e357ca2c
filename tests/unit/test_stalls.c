/* Leaders that answer probes and yet cannot work, and leaders whose clocks have stood still. */
#include <string.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"
#include "node/engine/serving/command.h"
#include "tests/support/fake_cluster.h"

#define PATIENCE_MS 20000
#define TIMEOUT_MS 3000
#define SMALL_FRAME 1400

struct scene {
    struct fake_cluster *cluster;
    struct fake_world *world;
    struct fake_node *leader;
    struct fake_node *followers[2];
    struct fake_client client;
    uint64_t ino; /* of a committed file */
};

static struct op_result ask(struct fake_client *client, struct op op)
{
    struct fake_call call = {0};
    session_submit(client->session, &op, fake_call_done, &call);
    FAKE_AWAIT(client->cluster->world, call.done, 10 * PATIENCE_MS);
    struct op_result result = {.code = call.result.code, .attributes = call.result.attributes};
    fake_call_free(&call);
    return result;
}

/* Writes bytes that do not compress, and returns the outcome of syncing them. */
static int write_noise(struct scene *scene, struct fake_client *client, size_t size)
{
    struct buffer noise = {0};
    while (noise.size < size) {
        buffer_put_u64(&noise, rng_next(fake_world_rng(scene->world)));
    }
    session_write(client->session, scene->ino, 0, buffer_slice(&noise));
    buffer_free(&noise);
    return ask(client, (struct op){.type = OP_SYNC}).code;
}

static void start_scene(struct scene *scene, bool quorum_reads)
{
    log_set_level(LOG_LEVEL_OFF);
    struct fake_cluster *cluster = fake_cluster_new(rng_from_environment().state, 3);
    *scene = (struct scene){.cluster = cluster, .world = cluster->world};
    cluster->settings.consensus.quorum_reads = quorum_reads;
    struct error err;
    for (size_t i = 0; i < 3; i++) {
        assert_ok(fake_node_start(&cluster->nodes[i], &err), err);
    }
    fake_client_init(&scene->client, cluster);
    fake_client_start(&scene->client, TIMEOUT_MS);
    struct op create = {.type = OP_CREATE,
                        .ino = FS_ROOT_INO,
                        .name = slice_of_string("file"),
                        .mode = S_IFREG | 0644};
    struct op_result created = ask(&scene->client, create);
    assert_int_equal(created.code, 0);
    scene->ino = created.attributes.ino;
    assert_int_equal(write_noise(scene, &scene->client, 8), 0);
    scene->leader = fake_cluster_leader(cluster);
    for (size_t i = 0; i < 2; i++) {
        scene->followers[i] = &cluster->nodes[(scene->leader->id + i) % 3];
    }
}

static void end_scene(struct scene *scene)
{
    fake_client_crash(&scene->client, FAKE_KILL);
    fake_cluster_free(scene->cluster);
}

static void set_paths_from(const struct fake_node *node, struct fake_path path)
{
    for (size_t i = 0; i < 3; i++) {
        if (&node->cluster->nodes[i] != node) {
            *fake_path(node->process, node->cluster->nodes[i].process) = path;
        }
    }
}

static bool complains(const struct fake_node *node)
{
    return replica_stats(node->replica).problem[0] != '\0';
}

static void test_a_leader_whose_large_messages_are_lost_makes_way(void **state)
{
    (void)state;
    struct scene scene;
    start_scene(&scene, false);
    set_paths_from(scene.leader, (struct fake_path){.largest_frame = SMALL_FRAME});
    assert_int_equal(write_noise(&scene, &scene.client, 64 * KIB), 0);
    assert_ptr_not_equal(fake_cluster_leader(scene.cluster), scene.leader);
    assert_non_null(strstr(replica_stats(scene.leader->replica).problem, "MTU"));
    end_scene(&scene);
}

static void test_a_sync_times_out_while_no_node_can_send_large_messages(void **state)
{
    (void)state;
    struct scene scene;
    start_scene(&scene, false);
    for (size_t i = 0; i < 3; i++) {
        set_paths_from(&scene.cluster->nodes[i], (struct fake_path){.largest_frame = SMALL_FRAME});
    }
    int64_t start = fake_world_now(scene.world);
    assert_int_equal(write_noise(&scene, &scene.client, 64 * KIB), ETIMEDOUT);
    assert_true(fake_world_now(scene.world) - start < NANOS_PER_MS * 2 * TIMEOUT_MS);
    assert_true(complains(scene.leader));

    for (size_t i = 0; i < 3; i++) {
        set_paths_from(&scene.cluster->nodes[i], (struct fake_path){0});
    }
    fake_world_run(scene.world, PATIENCE_MS);
    assert_int_equal(write_noise(&scene, &scene.client, 64 * KIB), 0);
    assert_false(complains(scene.leader));
    end_scene(&scene);
}

static void test_a_leader_whose_followers_cannot_write_says_so_and_serves_reads(void **state)
{
    (void)state;
    struct scene scene;
    start_scene(&scene, false);
    for (size_t i = 0; i < 2; i++) {
        fake_disk_fail(scene.followers[i]->process, ENOSPC);
    }
    assert_int_equal(write_noise(&scene, &scene.client, 64 * KIB), ETIMEDOUT);
    assert_non_null(strstr(replica_stats(scene.leader->replica).problem, "commits have stalled"));
    assert_int_equal(ask(&scene.client, (struct op){.type = OP_GETATTR, .ino = scene.ino}).code, 0);

    fake_disk_fail(scene.followers[0]->process, 0);
    FAKE_AWAIT(scene.world, !complains(scene.leader), PATIENCE_MS);
    assert_int_equal(write_noise(&scene, &scene.client, 64 * KIB), 0);
    end_scene(&scene);
}

static void hold_call(struct call *call)
{
    *(struct call **)call->arg = call;
}

static void test_a_long_command_outlives_a_stall_that_has_ended(void **state)
{
    (void)state;
    static const struct engine_command commands[] = {{"hold", ROLE_ADMIN, SCOPE_LIVE, hold_call},
                                                     {0}};
    struct scene scene;
    start_scene(&scene, false);
    struct call *held = NULL;
    engine_add_commands(replica_engine(scene.leader->replica), commands, (void *)&held);
    struct fake_client admin;
    fake_client_init(&admin, scene.cluster);
    fake_client_start(&admin, 2 * TIMEOUT_MS);
    struct fake_call call = {0};
    struct op hold = {OP_COMMAND, OP_ONCE, .name = slice_of_string("hold"),
                      .name2 = slice_of_string("{}")};
    session_submit(admin.session, &hold, fake_call_done, &call);
    FAKE_AWAIT(scene.world, held != NULL, PATIENCE_MS);

    for (size_t i = 0; i < 2; i++) {
        fake_disk_fail(scene.followers[i]->process, ENOSPC);
    }
    assert_int_equal(write_noise(&scene, &scene.client, 64 * KIB), ETIMEDOUT);
    for (size_t i = 0; i < 2; i++) {
        fake_disk_fail(scene.followers[i]->process, 0);
    }
    fake_world_run(scene.world, PATIENCE_MS);
    assert_false(call.done);
    call_finish(held, NULL);
    FAKE_AWAIT(scene.world, call.done, PATIENCE_MS);
    assert_int_equal(call.result.code, 0);
    fake_call_free(&call);
    fake_client_crash(&admin, FAKE_KILL);
    end_scene(&scene);
}

static void test_a_commit_that_outlasts_the_timeout_on_a_narrow_link_is_no_stall(void **state)
{
    (void)state;
    struct scene scene;
    start_scene(&scene, false);
    uint64_t term = replica_stats(scene.leader->replica).term;
    set_paths_from(scene.leader, (struct fake_path){.bytes_per_second = 32000});
    int64_t start = fake_world_now(scene.world);
    assert_int_equal(write_noise(&scene, &scene.client, 900 * KIB), 0);
    assert_true(fake_world_now(scene.world) - start > NANOS_PER_MS * 5 * TIMEOUT_MS);
    assert_int_equal(replica_stats(scene.leader->replica).term, term);
    end_scene(&scene);
}

static void test_a_leader_too_far_away_to_hold_a_lease_makes_way(void **state)
{
    (void)state;
    struct scene scene;
    start_scene(&scene, false);
    struct fake_path far = {.latency_nanos = 140 * NANOS_PER_MS};
    set_paths_from(scene.leader, far);
    for (size_t i = 0; i < 2; i++) {
        *fake_path(scene.followers[i]->process, scene.leader->process) = far;
    }
    fake_world_run(scene.world, 6000);
    assert_int_equal(write_noise(&scene, &scene.client, 8), 0);
    end_scene(&scene);
}

static void test_a_stalled_leader_makes_way_for_a_member_that_it_cannot_hear(void **state)
{
    (void)state;
    struct scene scene;
    start_scene(&scene, false);
    set_paths_from(scene.leader, (struct fake_path){.largest_frame = SMALL_FRAME});
    fake_cut(scene.followers[0]->process, scene.leader->process, true);
    struct fake_client patient;
    fake_client_init(&patient, scene.cluster);
    fake_client_start(&patient, 0);
    assert_int_equal(write_noise(&scene, &patient, 64 * KIB), 0);
    fake_client_crash(&patient, FAKE_KILL);
    end_scene(&scene);
}

/* The old leader wakes just as its successor's client looks for a leader again. It has never heard
 * of that client's session. */
static void test_a_leader_that_was_frozen_takes_no_client_from_its_successor(void **state)
{
    (void)state;
    struct scene scene;
    start_scene(&scene, true);
    fake_process_freeze(scene.leader->process);
    struct fake_client other;
    fake_client_init(&other, scene.cluster);
    fake_client_start(&other, 0);
    assert_int_equal(write_noise(&scene, &other, 16), 0);
    struct op chmod = {OP_SETATTR, OP_SET_MODE, .ino = scene.ino, .mode = 0600};
    assert_int_equal(ask(&other, chmod).code, 0);

    for (size_t i = 0; i < 2; i++) {
        fake_cut(scene.followers[i]->process, scene.leader->process, true);
        fake_cut(other.process, scene.followers[i]->process, true);
        fake_reset(other.process, scene.followers[i]->process);
    }
    fake_process_resume(scene.leader->process);
    fake_world_run(scene.world, 100);
    fake_client_cut(&other, false);
    assert_int_equal(ask(&other, (struct op){.type = OP_SYNC}).code, 0);
    fake_client_crash(&other, FAKE_KILL);
    end_scene(&scene);
}

/* Freezes the leader and its client while another client grows the file. Returns the size that the
 * first client then sees; the old leader hears the others only a little later. */
static uint64_t size_seen_after_a_freeze(bool quorum_reads)
{
    struct scene scene;
    start_scene(&scene, quorum_reads);
    fake_process_freeze(scene.leader->process);
    fake_process_freeze(scene.client.process);
    struct fake_client other;
    fake_client_init(&other, scene.cluster);
    fake_client_start(&other, 0);
    for (size_t i = 0; i < 2; i++) {
        fake_path(scene.followers[i]->process, scene.leader->process)->cut = true;
    }
    assert_int_equal(write_noise(&scene, &other, 16), 0);

    fake_process_resume(scene.leader->process);
    fake_process_resume(scene.client.process);
    struct op_result seen = ask(&scene.client, (struct op){.type = OP_GETATTR, .ino = scene.ino});
    assert_int_equal(seen.code, 0);
    fake_client_crash(&other, FAKE_KILL);
    end_scene(&scene);
    return seen.attributes.size;
}

static void test_only_quorum_reads_are_fresh_after_a_pause_of_the_clock(void **state)
{
    (void)state;
    assert_int_equal(size_seen_after_a_freeze(false), 8);
    assert_int_equal(size_seen_after_a_freeze(true), 16);
}

static void test_a_quorum_read_waits_for_no_heartbeat(void **state)
{
    (void)state;
    struct scene scene;
    start_scene(&scene, true);
    int64_t start = fake_world_now(scene.world);
    for (int i = 0; i < 100; i++) {
        assert_int_equal(ask(&scene.client, (struct op){.type = OP_GETATTR, .ino = scene.ino}).code,
                         0);
    }
    /* Each takes four messages of up to 1 ms on the fake clock. */
    assert_true(fake_world_now(scene.world) - start < 600 * NANOS_PER_MS);
    end_scene(&scene);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_leader_whose_large_messages_are_lost_makes_way),
        cmocka_unit_test(test_a_sync_times_out_while_no_node_can_send_large_messages),
        cmocka_unit_test(test_a_leader_whose_followers_cannot_write_says_so_and_serves_reads),
        cmocka_unit_test(test_a_long_command_outlives_a_stall_that_has_ended),
        cmocka_unit_test(test_a_commit_that_outlasts_the_timeout_on_a_narrow_link_is_no_stall),
        cmocka_unit_test(test_a_leader_too_far_away_to_hold_a_lease_makes_way),
        cmocka_unit_test(test_a_stalled_leader_makes_way_for_a_member_that_it_cannot_hear),
        cmocka_unit_test(test_a_leader_that_was_frozen_takes_no_client_from_its_successor),
        cmocka_unit_test(test_only_quorum_reads_are_fresh_after_a_pause_of_the_clock),
        cmocka_unit_test(test_a_quorum_read_waits_for_no_heartbeat),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
