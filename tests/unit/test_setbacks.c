/* Times in a history whose clock has fallen back more than once. */
#include <inttypes.h>
#include <stdio.h>

#include "base/log.h"
#include "tests/support/fake_cluster.h"

#define PATIENCE_MS 20000
#define HOUR (3600 * NANOS_PER_SECOND)

static int call(struct fake_client *client, struct op op)
{
    struct fake_call answer = {0};
    session_submit(client->session, &op, fake_call_done, &answer);
    FAKE_AWAIT(client->cluster->world, answer.done, PATIENCE_MS);
    int code = answer.result.code;
    fake_call_free(&answer);
    return code;
}

/* Commits while the clock is off by `error`, and lets some seconds pass. */
static void commit_with_clock(struct fake_client *client, int64_t error)
{
    struct fake_process *node = client->cluster->nodes[0].process;
    fake_process_jump_wall(node, error);
    assert_int_equal(call(client, (struct op){OP_SETATTR, OP_SET_MTIME_NOW, .ino = FS_ROOT_INO}),
                     0);
    assert_int_equal(call(client, (struct op){.type = OP_SYNC}), 0);
    fake_process_correct_wall(node);
    fake_world_run(client->cluster->world, 5000);
}

static int find_moment(struct fake_client *client, int64_t time)
{
    char args[64];
    snprintf(args, sizeof args, "{\"time\":\"%" PRId64 "\"}", time);
    return call(client, (struct op){OP_COMMAND, .name = slice_of_string("history.moment"),
                                    .name2 = slice_of_string(args)});
}

static void a_time_that_the_clock_has_shown_twice_is_refused(void **state)
{
    (void)state;
    log_set_level(LOG_LEVEL_OFF);
    struct fake_cluster *cluster = fake_cluster_new(rng_from_environment().state, 1);
    struct error err;
    assert_ok(fake_node_start(&cluster->nodes[0], &err), err);
    struct fake_client client;
    fake_client_init(&client, cluster);
    fake_client_start(&client, 0);

    commit_with_clock(&client, 0);
    commit_with_clock(&client, 720 * HOUR);
    int64_t early = fake_world_wall(cluster->world);
    commit_with_clock(&client, 0);
    int64_t before_slow_commit = fake_world_wall(cluster->world) - NANOS_PER_SECOND;
    commit_with_clock(&client, -HOUR);
    assert_int_equal(find_moment(&client, before_slow_commit), ERANGE);
    commit_with_clock(&client, 0);
    assert_int_equal(find_moment(&client, early), ERANGE);
    assert_int_equal(find_moment(&client, fake_world_wall(cluster->world) - NANOS_PER_SECOND), 0);

    fake_client_crash(&client, FAKE_KILL);
    fake_cluster_free(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_time_that_the_clock_has_shown_twice_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
