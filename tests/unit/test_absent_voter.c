/* One follower's disk is full, and the other follower is down. */
#include <stdlib.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"
#include "tests/support/fake_cluster.h"

#define PATIENCE_MS 20000
#define FILE_SIZE (512 * KIB)

struct scene {
    struct fake_cluster *cluster;
    struct fake_node *absent;
    struct fake_client client;
    struct fake_call call;
    struct buffer noise;
    struct op write;
};

static void submit(struct scene *scene, struct op op)
{
    fake_call_free(&scene->call);
    session_submit(scene->client.session, &op, fake_call_done, &scene->call);
}

static int await(struct scene *scene, int64_t limit_ms)
{
    FAKE_AWAIT(scene->cluster->world, scene->call.done, limit_ms);
    return scene->call.result.code;
}

static int call(struct scene *scene, struct op op)
{
    submit(scene, op);
    return await(scene, PATIENCE_MS);
}

static int set_up(void **state)
{
    struct scene *scene = *state = NEW(struct scene);
    struct fake_cluster *cluster = fake_cluster_new(rng_from_environment().state, 3);
    scene->cluster = cluster;
    cluster->settings.engine.flush_interval_ms = 300000;
    cluster->settings.consensus.compaction_bytes = FILE_SIZE;
    for (size_t i = 0; i < cluster->count; i++) {
        struct error err;
        assert_ok(fake_node_start(&cluster->nodes[i], &err), err);
    }
    fake_client_init(&scene->client, cluster);
    fake_client_start(&scene->client, 0);
    struct op create = {OP_CREATE, .ino = FS_ROOT_INO, .name = slice_of_string("file"),
                        .mode = S_IFREG};
    assert_int_equal(call(scene, create), 0);
    while (scene->noise.size < FILE_SIZE) {
        buffer_put_u64(&scene->noise, rng_next(fake_world_rng(cluster->world)));
    }
    scene->write = (struct op){OP_WRITE, .ino = scene->call.result.attributes.ino,
                               .data = buffer_slice(&scene->noise)};
    assert_int_equal(call(scene, (struct op){.type = OP_SYNC}), 0);
    return 0;
}

static int tear_down(void **state)
{
    struct scene *scene = *state;
    fake_client_crash(&scene->client, FAKE_KILL);
    fake_call_free(&scene->call);
    buffer_free(&scene->noise);
    fake_cluster_free(scene->cluster);
    free(scene);
    return 0;
}

static void lose_followers(struct scene *scene)
{
    struct fake_cluster *cluster = scene->cluster;
    uint64_t leader = fake_cluster_leader(cluster)->id;
    fake_disk_fill(cluster->nodes[leader % 3].process, 0);
    scene->absent = &cluster->nodes[(leader + 1) % 3];
    fake_node_crash(scene->absent, FAKE_KILL);
    fake_world_run(cluster->world, 3000);
}

static void assert_succeeds_on_return(struct scene *scene, struct op op)
{
    submit(scene, op);
    fake_world_run(scene->cluster->world, 5000);
    assert_false(scene->call.done);
    struct error err;
    assert_ok(fake_node_start(scene->absent, &err), err);
    assert_int_equal(await(scene, PATIENCE_MS), 0);
    assert_int_equal(call(scene, (struct op){.type = OP_SYNC}), 0);
    assert_int_equal(
        call(scene, (struct op){OP_READ, .ino = scene->write.ino, .length = FILE_SIZE}), 0);
    assert_true(slice_equal(scene->call.result.data, scene->write.data));
}

static void an_answered_change_is_kept(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, scene->write), 0);
    lose_followers(scene);
    assert_succeeds_on_return(scene, (struct op){.type = OP_SYNC});
}

static void a_new_change_waits(void **state)
{
    struct scene *scene = *state;
    lose_followers(scene);
    assert_succeeds_on_return(scene, scene->write);
}

static void a_new_change_is_refused_if_the_voter_stays_away(void **state)
{
    struct scene *scene = *state;
    lose_followers(scene);
    submit(scene, scene->write);
    assert_int_equal(await(scene, 70000), ENOSPC);
}

int main(void)
{
    log_set_level(LOG_LEVEL_OFF);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(an_answered_change_is_kept, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_new_change_waits, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_new_change_is_refused_if_the_voter_stays_away, set_up,
                                        tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
