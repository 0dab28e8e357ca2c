/* Whoever knew only members that have since been replaced still finds the cluster. */
#include <stdio.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"
#include "node/replica/replica_state.h"
#include "tests/support/fake_cluster.h"
#include "tests/support/fake_store.h"

#define PATIENCE_MS 20000
#define RETRIES_MAX 100

struct scene {
    struct fake_cluster *cluster;
    struct fake_client client;
};

static int call(struct fake_client *client, struct op op)
{
    struct fake_call answer = {0};
    session_submit(client->session, &op, fake_call_done, &answer);
    FAKE_AWAIT(client->cluster->world, answer.done, PATIENCE_MS);
    int code = answer.result.code;
    fake_call_free(&answer);
    return code;
}

static struct op create_op(const char *name)
{
    return (struct op){OP_CREATE, .ino = FS_ROOT_INO, .name = slice_of_string(name),
                       .mode = S_IFREG};
}

static void change_member(struct scene *scene, const char *command, const struct fake_node *node)
{
    char args[128];
    unsigned id = (unsigned)node->id;
    snprintf(args, sizeof args,
             "{\"node\":\"%u\",\"id\":%u,\"name\":\"node%u\",\"address\":\"%s\"}", id, id, id,
             node->address);
    struct op op = {OP_COMMAND, .name = slice_of_string(command), .name2 = slice_of_string(args)};
    for (int tries = 0; call(&scene->client, op) != 0; tries++) {
        assert_true(tries < RETRIES_MAX);
        fake_world_run(scene->cluster->world, 100);
    }
}

static void start(struct fake_node *node)
{
    struct error err;
    assert_ok(fake_node_start(node, &err), err);
}

static void add_voter(struct scene *scene)
{
    struct fake_node *node = fake_cluster_grow(scene->cluster);
    change_member(scene, "member.add", node);
    start(node);
    change_member(scene, "member.promote", node);
}

static struct scene *scene_new(struct scene *scene, size_t founders)
{
    log_set_level(LOG_LEVEL_OFF);
    scene->cluster = fake_cluster_new(rng_from_environment().state, founders);
    scene->cluster->settings.consensus.compaction_bytes = 256 * KIB;
    for (size_t i = 0; i < founders; i++) {
        start(&scene->cluster->nodes[i]);
    }
    FAKE_AWAIT(scene->cluster->world, fake_cluster_leader(scene->cluster) != NULL, PATIENCE_MS);
    fake_client_init(&scene->client, scene->cluster);
    fake_client_start(&scene->client, 0);
    return scene;
}

static void scene_free(struct scene *scene)
{
    fake_client_crash(&scene->client, FAKE_KILL);
    fake_cluster_free(scene->cluster);
}

static void a_client_learns_of_members_that_are_added_while_it_is_connected(void **state)
{
    (void)state;
    struct scene *scene = scene_new(&(struct scene){0}, 1);
    add_voter(scene);
    add_voter(scene);
    fake_world_run(scene->cluster->world, 200);
    fake_node_crash(&scene->cluster->nodes[0], FAKE_POWER_CUT);
    assert_int_equal(call(&scene->client, create_op("f")), 0);
    scene_free(scene);
}

/* Commits until the log has dropped the entry at `index`, and has just begun to grow again. */
static void outgrow_log(struct scene *scene, uint64_t index)
{
    const struct replica *leader = fake_cluster_leader(scene->cluster)->replica;
    for (int i = 0; consensus_status(leader->consensus).first <= index; i++) {
        char name[32];
        snprintf(name, sizeof name, "%u-%d", (unsigned)index, i);
        assert_int_equal(call(&scene->client, create_op(name)), 0);
        assert_int_equal(call(&scene->client, (struct op){.type = OP_SYNC}), 0);
    }
}

/* The last snapshot that the log's size called for names only the founders. */
static void a_wiped_node_copies_from_a_leader_that_it_has_never_heard_of(void **state)
{
    (void)state;
    struct scene *scene = scene_new(&(struct scene){0}, 2);
    struct fake_node *nodes = scene->cluster->nodes;
    outgrow_log(scene, FOUNDING_INDEX + 1);
    add_voter(scene);
    add_voter(scene);
    change_member(scene, "member.remove", &nodes[1]);
    fake_node_stop(&nodes[0]);
    fake_node_stop(&nodes[1]);
    fake_node_wipe(&nodes[0]);
    FAKE_AWAIT(scene->cluster->world, fake_cluster_leader(scene->cluster) != NULL, PATIENCE_MS);
    struct fake_node *leader = fake_cluster_leader(scene->cluster);
    uint64_t committed = replica_stats(leader->replica).committed;
    start(&nodes[0]);
    FAKE_AWAIT(scene->cluster->world, store_applied(nodes[0].store) >= committed, PATIENCE_MS);
    scene_free(scene);
}

/* The node holds its answers back, since its store is far behind its log. */
static void a_swamped_node_copies_from_a_leader_that_it_has_never_heard_of(void **state)
{
    (void)state;
    struct scene *scene = scene_new(&(struct scene){0}, 3);
    struct fake_node *nodes = scene->cluster->nodes;
    struct fake_node *swamped = &nodes[fake_cluster_leader(scene->cluster) == &nodes[0] ? 1 : 0];
    FAKE_AWAIT(scene->cluster->world, store_applied(swamped->store) > FOUNDING_INDEX, PATIENCE_MS);
    fake_store_fail_syncs(swamped->process, EIO);
    outgrow_log(scene, FOUNDING_INDEX + 1);
    fake_isolate(swamped->process, true);
    fake_world_run(scene->cluster->world, PATIENCE_MS);
    outgrow_log(scene, replica_stats(swamped->replica).committed + 2);
    fake_isolate(swamped->process, false);
    FAKE_AWAIT(scene->cluster->world, store_needs_copy(swamped->store), PATIENCE_MS);
    add_voter(scene);
    add_voter(scene);
    for (struct fake_node *founder = nodes; founder < nodes + 3; founder++) {
        if (founder != swamped) {
            change_member(scene, "member.remove", founder);
            fake_node_stop(founder);
        }
    }
    FAKE_AWAIT(scene->cluster->world, fake_cluster_leader(scene->cluster) != NULL, PATIENCE_MS);
    uint64_t committed = replica_stats(fake_cluster_leader(scene->cluster)->replica).committed;
    fake_store_fail_syncs(swamped->process, 0);
    FAKE_AWAIT(scene->cluster->world, store_applied(swamped->store) >= committed, PATIENCE_MS);
    scene_free(scene);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_client_learns_of_members_that_are_added_while_it_is_connected),
        cmocka_unit_test(a_wiped_node_copies_from_a_leader_that_it_has_never_heard_of),
        cmocka_unit_test(a_swamped_node_copies_from_a_leader_that_it_has_never_heard_of),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
