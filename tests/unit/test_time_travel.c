/* Moments, pruning and collection on three replicas in the fake world, whose clocks can be set. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/moment.h"
#include "client/session/moment.h"
#include "fs/gc/collection.h"
#include "tests/support/fake_cluster.h"

#define PATIENCE_MS 60000
#define HOUR (3600 * NANOS_PER_SECOND)
#define COMMITS_MAX 320
#define NAMES 12

struct recorded {
    int64_t time;
    struct buffer tree;
    bool pruned;
};

struct journey {
    struct fake_cluster *cluster;
    struct rng *rng;
    struct fake_client client;
    struct fake_call call;
    bool found;
    struct moment moment;
    struct error failure;
    struct recorded commits[COMMITS_MAX];
    size_t count;
};

static const struct op_result *perform(struct journey *journey, struct op op)
{
    fake_call_free(&journey->call);
    session_submit(journey->client.session, &op, fake_call_done, &journey->call);
    FAKE_AWAIT(journey->cluster->world, journey->call.done, PATIENCE_MS);
    return &journey->call.result;
}

/* Takes `args`. */
static void command(struct journey *journey, const char *name, char *args)
{
    struct op op = {OP_COMMAND, OP_ONCE, .name = slice_of_string(name)};
    op.name2 = slice_of_string(args);
    assert_int_equal(perform(journey, op)->code, 0);
    free(args);
}

static void on_moment(void *arg, const struct moment *moment, const struct error *failure)
{
    struct journey *journey = arg;
    journey->found = true;
    journey->moment = moment != NULL ? *moment : (struct moment){0};
    journey->failure = failure != NULL ? *failure : (struct error){0};
}

/* The commit, or 0. */
static int64_t find(struct journey *journey, const char *spelling)
{
    journey->found = false;
    moment_find(journey->client.session, fake_runtime(journey->client.process), spelling, on_moment,
                journey);
    FAKE_AWAIT(journey->cluster->world, journey->found, PATIENCE_MS);
    return journey->moment.commit;
}

/* The root's entries with all their attributes, and the bytes of one file. */
static struct buffer read_tree(struct journey *journey, int64_t view)
{
    struct buffer tree = {0};
    struct op list = {OP_LIST, .view = view, .ino = FS_ROOT_INO, .length = NAMES};
    const struct op_result *result = perform(journey, list);
    assert_int_equal(result->code, 0);
    buffer_append(&tree, result->data.data, result->data.size);
    struct cursor entries = cursor_of(result->data);
    if (cursor_more(&entries)) {
        uint64_t ino = op_read_entry(&entries).attributes.ino;
        result = perform(journey, (struct op){OP_READ, .view = view, .ino = ino, .length = MIB});
        assert_int_equal(result->code, 0);
        buffer_append(&tree, result->data.data, result->data.size);
    }
    return tree;
}

/* Removes a file, or makes or overwrites one. */
static void change(struct journey *journey)
{
    char name = (char)('a' + rng_below(journey->rng, NAMES));
    struct op op = {OP_UNLINK, .ino = FS_ROOT_INO, .name = slice_of(&name, 1), .mode = S_IFREG};
    if (rng_below(journey->rng, 4) == 0 && perform(journey, op)->code == 0) {
        return;
    }
    op.type = OP_CREATE;
    perform(journey, op);
    op.type = OP_LOOKUP;
    uint8_t bytes[600];
    rng_fill(journey->rng, bytes, sizeof bytes);
    op = (struct op){OP_WRITE, .ino = perform(journey, op)->attributes.ino,
                     .data = slice_of(bytes, sizeof bytes)};
    assert_int_equal(perform(journey, op)->code, 0);
}

static void record(struct journey *journey, size_t commits)
{
    for (; commits > 0; commits--) {
        change(journey);
        int64_t time = find(journey, "now");
        assert_true(time > (journey->count > 0 ? journey->commits[journey->count - 1].time : 0));
        journey->commits[journey->count++] = (struct recorded){time, read_tree(journey, 0), false};
        fake_world_run(journey->cluster->world, rng_below(journey->rng, 100));
    }
}

/* A kept commit is found by its own time. Any later time that leads to it is either before the
 * commit that followed, or is said to be thinned. */
static void revisit(struct journey *journey)
{
    int64_t kept = 0;
    for (size_t i = 0; i < journey->count; i++) {
        const struct recorded *commit = &journey->commits[i];
        kept = commit->pruned ? kept : commit->time;
        assert_int_equal(find(journey, moment_format(commit->time).text), kept);
        assert_int_equal(journey->failure.code, kept == 0 ? ENOENT : 0);
        assert_int_equal(journey->moment.thinned, kept != 0 && commit->pruned);
        if (commit->pruned) {
            continue;
        }
        struct buffer tree = read_tree(journey, commit->time);
        assert_true(slice_equal(buffer_slice(&tree), buffer_slice(&commit->tree)));
        buffer_free(&tree);
        if (i + 1 < journey->count && !commit[1].pruned) {
            assert_int_equal(find(journey, moment_format(commit[1].time - 1).text), kept);
            assert_false(journey->moment.thinned);
        }
    }
}

static void start(struct fake_node *node)
{
    struct error err;
    assert_ok(fake_node_start(node, &err), err);
}

static struct fake_node *leader(struct journey *journey)
{
    FAKE_AWAIT(journey->cluster->world, fake_cluster_leader(journey->cluster) != NULL, PATIENCE_MS);
    return fake_cluster_leader(journey->cluster);
}

static void fail_over(struct journey *journey)
{
    struct fake_node *old = leader(journey);
    fake_node_crash(old, FAKE_POWER_CUT);
    leader(journey);
    start(old);
}

/* Whether the node has collected, and holds no more than so many objects. */
static bool node_holds_at_most(const struct fake_node *node, uint64_t objects)
{
    struct volume_settings volume;
    return volume_find(node->store, VOLUME_DEFAULT_NAME, &volume, NULL) == 0 &&
           store_volume_usage(node->store, volume.id).objects <= objects &&
           !collection_is_due(node->store, volume.id);
}

static bool holds_at_most(struct journey *journey, uint64_t objects)
{
    const struct fake_node *first = &journey->cluster->nodes[0];
    bool small = true;
    for (size_t i = 0; small && i < journey->cluster->count; i++) {
        small = store_applied(first[i].store) == store_applied(first->store) &&
                node_holds_at_most(&first[i], objects);
    }
    return small;
}

/* One commit is a DNode and a chunk for each name, the root, and a few pages. */
#define OBJECTS_OF_ONE_COMMIT (2 * NAMES + 5)

static void prune_before(struct journey *journey, int64_t time)
{
    command(journey, "history.prune", memory_printf("{\"before\":\"%lld\"}", (long long)time));
}

static void test_every_commit_is_found_again(void **state)
{
    struct journey *journey = *state;
    struct fake_cluster *cluster = journey->cluster;
    record(journey, 100);
    fail_over(journey);
    record(journey, 50);
    fake_process_jump_wall(leader(journey)->process, -HOUR);
    record(journey, 50);
    for (size_t i = 0; i < cluster->count; i++) {
        fake_node_crash(&cluster->nodes[i], FAKE_POWER_CUT);
        fake_process_jump_wall(cluster->nodes[i].process, -HOUR);
        start(&cluster->nodes[i]);
    }
    record(journey, 100);
    revisit(journey);

    for (size_t i = 0; i < 230; i++) {
        struct recorded *commit = &journey->commits[i];
        commit->pruned = i < 10 || rng_below(journey->rng, 8) > 0;
        if (!commit->pruned && i % 2 == 0) {
            struct op pin = {OP_PIN, .offset = (uint64_t)commit->time};
            assert_int_equal(perform(journey, pin)->code, 0);
        } else if (!commit->pruned) {
            command(journey, "snapshot.create",
                    memory_printf("{\"name\":\"s%zu\",\"commit\":\"%lld\"}", i,
                                  (long long)commit->time));
        }
    }
    fail_over(journey);
    prune_before(journey, journey->commits[230].time);
    record(journey, 10);
    FAKE_AWAIT(cluster->world, holds_at_most(journey, UINT64_MAX), PATIENCE_MS);
    revisit(journey);
}

/* The next leader finishes what the last one had only promised. */
static void test_collection_survives_failover(void **state)
{
    struct journey *journey = *state;
    record(journey, 40);
    fake_world_delays(journey->cluster->world)->worker_nanos = 20 * NANOS_PER_MS;
    prune_before(journey, INT64_MAX);
    assert_false(node_holds_at_most(leader(journey), UINT64_MAX));
    fail_over(journey);
    FAKE_AWAIT(journey->cluster->world, holds_at_most(journey, OBJECTS_OF_ONE_COMMIT), PATIENCE_MS);
    for (size_t i = 0; i + 1 < journey->count; i++) {
        journey->commits[i].pruned = true;
    }
    revisit(journey);
}

/* Nothing goes by itself until there is a policy; then any leader applies it, until it is off. */
static void test_the_leader_applies_the_policy(void **state)
{
    struct journey *journey = *state;
    struct fake_world *world = journey->cluster->world;
    record(journey, 30);
    fake_world_run(world, 70000);
    revisit(journey);
    command(journey, "retention.set", memory_string("{\"keep\":\"all:10s\"}"));
    FAKE_AWAIT(world, holds_at_most(journey, OBJECTS_OF_ONE_COMMIT), PATIENCE_MS);

    fail_over(journey);
    record(journey, 30);
    assert_false(holds_at_most(journey, OBJECTS_OF_ONE_COMMIT));
    FAKE_AWAIT(world, holds_at_most(journey, OBJECTS_OF_ONE_COMMIT), 2 * PATIENCE_MS);

    command(journey, "retention.set", memory_string("{}"));
    for (size_t i = 0; i + 1 < journey->count; i++) {
        journey->commits[i].pruned = true;
    }
    record(journey, 5);
    fake_world_run(world, 30000);
    revisit(journey);
}

/* With no quorum a node serves what it is sure of, and soon refuses the rest. */
static void test_without_a_quorum(void **state)
{
    struct journey *journey = *state;
    struct fake_world *world = journey->cluster->world;
    record(journey, 5);
    command(journey, "snapshot.create", memory_string("{\"name\":\"last\"}"));
    fake_world_run(world, 1000);
    fake_node_crash(&journey->cluster->nodes[1], FAKE_KILL);
    fake_node_crash(&journey->cluster->nodes[2], FAKE_KILL);
    fake_world_run(world, 3000);
    revisit(journey);
    int64_t newest = journey->commits[journey->count - 1].time;
    assert_int_equal(find(journey, "last"), newest);

    int64_t asked_at = fake_world_now(world);
    assert_int_equal(find(journey, moment_format(newest + 1).text), 0);
    assert_int_equal(journey->failure.code, ETIMEDOUT);
    assert_non_null(strstr(journey->failure.message, moment_format(newest).text));
    assert_true(fake_world_now(world) - asked_at < 10 * NANOS_PER_SECOND);
}

static int set_out(void **state)
{
    struct journey *journey = *state = NEW(struct journey);
    journey->cluster = fake_cluster_new(rng_from_environment().state, 3);
    journey->rng = fake_world_rng(journey->cluster->world);
    /* Only the test makes commits. */
    journey->cluster->settings.engine.flush_interval_ms = PATIENCE_MS;
    for (size_t i = 0; i < journey->cluster->count; i++) {
        start(&journey->cluster->nodes[i]);
    }
    fake_client_init(&journey->client, journey->cluster);
    fake_client_start(&journey->client, 0);
    return 0;
}

static int come_home(void **state)
{
    struct journey *journey = *state;
    while (journey->count > 0) {
        buffer_free(&journey->commits[--journey->count].tree);
    }
    fake_client_crash(&journey->client, FAKE_KILL);
    fake_cluster_free(journey->cluster);
    fake_call_free(&journey->call);
    free(journey);
    return 0;
}

int main(void)
{
    log_set_level(LOG_LEVEL_ERROR);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(test_every_commit_is_found_again, set_out, come_home),
        cmocka_unit_test_setup_teardown(test_collection_survives_failover, set_out, come_home),
        cmocka_unit_test_setup_teardown(test_the_leader_applies_the_policy, set_out, come_home),
        cmocka_unit_test_setup_teardown(test_without_a_quorum, set_out, come_home),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
