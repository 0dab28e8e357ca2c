/* Catch-up, repair and the scrub, between real stores in a fake world. */
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "node/check/scrub.h"
#include "node/replica/catchup.h"
#include "node/replica/repair.h"
#include "store/in_memory.h"
#include "store/segment.h"
#include "tests/support/fake_world.h"
#include "tests/support/store_fixture.h"

#define NODE_COUNT 3
#define LIMIT_MS 600000

struct node {
    struct scene *scene;
    char address[8];
    struct fake_process *process;
    struct store_fixture *fixture;
    struct peer_context context;
    struct peer_server *server;
    struct repair *repair;
    struct catchup *catchup;
    bool caught_up;
    unsigned rebuild_calls;
};

struct scene {
    struct fake_world *world;
    struct rng *rng;
    struct node nodes[NODE_COUNT];
};

static void list_others(void *arg, struct buffer *addresses)
{
    struct node *node = arg;
    for (size_t i = 0; i < NODE_COUNT; i++) {
        if (&node->scene->nodes[i] != node) {
            buffer_put_slice(addresses, slice_of_string(node->scene->nodes[i].address));
        }
    }
}

static void on_accept(void *server, struct link *link)
{
    peer_server_accept(server, link);
}

static void on_rebuild(void *node)
{
    ((struct node *)node)->rebuild_calls++;
}

static void on_caught_up(void *node)
{
    ((struct node *)node)->caught_up = true;
}

static void start_node(struct node *node)
{
    struct credential credential = {.role = ROLE_NODE};
    node->context =
        (struct peer_context){fake_runtime(node->process), fake_network(node->process, &credential),
                              node->fixture->store, list_others, node};
    node->server = peer_server_new(&node->context);
    node->repair = repair_new(&node->context, on_rebuild);
    fake_listen(node->process, node->address, on_accept, node->server);
}

static void stop_node(struct node *node)
{
    fake_process_crash(node->process, FAKE_KILL);
    catchup_free(node->catchup);
    node->catchup = NULL;
    peer_server_free(node->server);
    repair_free(node->repair);
    fake_process_restart(node->process);
}

/* A store in memory loses what it has not synced. */
static void restart_node(struct node *node)
{
    struct error err;
    stop_node(node);
    if (node->fixture->kind == FIXTURE_MEMORY) {
        store_crash_in_memory(node->fixture->store);
    } else {
        store_fixture_close(node->fixture);
        assert_ok(store_fixture_open(node->fixture, STORE_REPLICA, &err), err);
    }
    start_node(node);
}

static int set_up(void **state, enum fixture_kind kind)
{
    struct scene *scene = *state = NEW(struct scene);
    scene->world = fake_world_new(rng_from_environment().state);
    scene->rng = fake_world_rng(scene->world);
    for (size_t i = 0; i < NODE_COUNT; i++) {
        struct node *node = &scene->nodes[i];
        node->scene = scene;
        snprintf(node->address, sizeof node->address, "node:%zu", i);
        node->process = fake_process_new(scene->world);
        node->fixture = store_fixture_new(kind);
        start_node(node);
    }
    return 0;
}

static int in_memory(void **state)
{
    return set_up(state, FIXTURE_MEMORY);
}

static int in_directories(void **state)
{
    return set_up(state, FIXTURE_DIRECTORY);
}

static int tear_down(void **state)
{
    struct scene *scene = *state;
    for (size_t i = 0; i < NODE_COUNT; i++) {
        stop_node(&scene->nodes[i]);
        store_fixture_free(scene->nodes[i].fixture);
    }
    fake_world_free(scene->world);
    free(scene);
    return 0;
}

static struct store *store_of(struct scene *scene, size_t i)
{
    return scene->nodes[i].fixture->store;
}

/* Gives the first `nodes` stores the same new samples and head. */
static void fill(struct scene *scene, size_t nodes, uint64_t first, uint64_t count)
{
    char head[32];
    snprintf(head, sizeof head, "%zu", (size_t)(first + count));
    for (size_t i = 0; i < nodes; i++) {
        apply_samples(store_of(scene, i), first, count);
        apply_record(store_of(scene, i), "head", head);
    }
}

static void delete_samples(struct store *store, uint64_t first, uint64_t count)
{
    struct buffer segment = {0};
    for (uint64_t n = first; n < first + count; n++) {
        sample_delete(&segment, n);
    }
    apply_segment(store, &segment);
}

static void begin_catchup(struct node *node, uint64_t required)
{
    catchup_free(node->catchup);
    node->caught_up = false;
    node->catchup = catchup_start(&node->context, required, on_caught_up, node);
}

/* Node 2 catches up with node 0. Returns the bytes that it took. */
static uint64_t catch_up(struct scene *scene)
{
    struct node *node = &scene->nodes[2];
    begin_catchup(node, store_applied(store_of(scene, 0)));
    FAKE_AWAIT(scene->world, node->caught_up, LIMIT_MS);
    uint64_t received = catchup_received(node->catchup);
    restart_node(node);
    assert_false(store_needs_copy(store_of(scene, 2)));
    assert_same_contents(store_of(scene, 0), store_of(scene, 2));
    return received;
}

/* A new node gets everything; a lagging one gets what changed, deletions too, and little else. */
static void copies_only_the_difference(void **state)
{
    struct scene *scene = *state;
    struct store *source = store_of(scene, 0);
    fill(scene, 1, 0, 2000);
    apply_record(source, "doomed", "x");
    apply_record(source, "", "the empty key");
    assert_true(catch_up(scene) > 2000 * 2048);

    fill(scene, 1, 2000, 10);
    delete_samples(source, 100, 50);
    apply_record(source, "doomed", NULL);
    assert_in_range(catch_up(scene), 10 * 2048, 300 * KIB);
    assert_int_equal(sample_read(store_of(scene, 2), 2009), 0);
}

/* Comparisons that span several listings, and deletions that span several batches, miss nothing. */
static void compares_many_records(void **state)
{
    struct scene *scene = *state;
    struct buffer segments[2] = {0};
    for (unsigned n = 0; n < 100000; n++) {
        char key[32];
        snprintf(key, sizeof key, "commit/%08u", n);
        for (size_t side = 0; side < 2; side++) {
            uint8_t value = rng_below(scene->rng, 20) == 0;
            if (rng_below(scene->rng, 10) > 0 && (side == 1 || n < 40000 || n > 80000)) {
                segment_put_record(&segments[side], slice_of_string(key), slice_of(&value, 1));
            }
        }
    }
    apply_segment(store_of(scene, 0), &segments[0]);
    apply_segment(store_of(scene, 2), &segments[1]);
    catch_up(scene);
}

/* Each listing takes over an hour, and the stores differ only in the last key. */
static void finishes_a_comparison_of_hours(void **state)
{
    struct scene *scene = *state;
    struct node *node = &scene->nodes[2];
    for (size_t side = 0; side <= 2; side += 2) {
        struct buffer segment = {0};
        for (unsigned n = 0; n < 25000; n++) {
            char key[32];
            snprintf(key, sizeof key, "commit/%08u", n);
            segment_put_record(&segment, slice_of_string(key), slice_of_string("x"));
        }
        apply_segment(store_of(scene, side), &segment);
    }
    apply_record(store_of(scene, 0), "last", "x");
    fake_path(scene->nodes[0].process, node->process)->bytes_per_second = 128;
    begin_catchup(node, store_applied(store_of(scene, 0)));
    fake_world_run(scene->world, 3600000);
    assert_false(node->caught_up);
    fake_world_run(scene->world, 3600000);
    assert_true(node->caught_up);
    assert_same_contents(store_of(scene, 0), store_of(scene, 2));
}

/* It waits for a peer that has come far enough, and until then leaves the store alone. */
static void waits_for_the_required_index(void **state)
{
    struct scene *scene = *state;
    struct node *node = &scene->nodes[2];
    fill(scene, 2, 0, 10);
    begin_catchup(node, store_applied(store_of(scene, 0)) + 1);
    fake_world_run(scene->world, 10000);
    assert_false(node->caught_up || store_needs_copy(store_of(scene, 2)));
    apply_samples(store_of(scene, 1), 10, 1);
    FAKE_AWAIT(scene->world, node->caught_up, LIMIT_MS);
    assert_same_contents(store_of(scene, 1), store_of(scene, 2));
}

/* After a restart in mid-copy the store says so, applies nothing, and keeps what it had fetched. */
static void resumes_after_a_restart(void **state)
{
    struct scene *scene = *state;
    struct node *node = &scene->nodes[2];
    fill(scene, 1, 0, 5000);
    uint64_t total = store_volume_usage(store_of(scene, 0), FIXTURE_VOLUME).bytes;
    begin_catchup(node, 1);
    FAKE_AWAIT(scene->world,
               store_volume_usage(store_of(scene, 2), FIXTURE_VOLUME).bytes > total / 2, LIMIT_MS);
    restart_node(node);
    assert_true(store_needs_copy(store_of(scene, 2)));
    assert_int_equal(store_apply(store_of(scene, 2), slice_of(NULL, 0), 1, NULL), EBUSY);
    assert_in_range(catch_up(scene), 1, total * 6 / 10);
}

/* The copy is of one moment, though the source deletes and compacts meanwhile; and a node that
 * falls silent holds back the source's compaction only for a while. */
static void copies_one_moment_and_lets_go(void **state)
{
    struct scene *scene = *state;
    struct node *node = &scene->nodes[2];
    struct store *source = store_of(scene, 0);
    fill(scene, 2, 0, 1000);
    begin_catchup(node, 1);
    FAKE_AWAIT(scene->world, catchup_received(node->catchup) > 0, LIMIT_MS);
    fill(scene, 1, 1000, 1000);
    delete_samples(source, 0, 1000);
    compact_fully(source);
    FAKE_AWAIT(scene->world, node->caught_up, LIMIT_MS);
    assert_same_contents(store_of(scene, 1), store_of(scene, 2));
    assert_int_equal(sample_read(store_of(scene, 2), 999), 0);

    begin_catchup(node, 1);
    FAKE_AWAIT(scene->world, catchup_received(node->catchup) > 0, LIMIT_MS);
    fake_process_pause(node->process);
    delete_samples(source, 1000, 1000);
    struct scrub_settings settings = {0};
    struct scrub *scrub = scrub_new(scene->nodes[0].context.runtime, source, &settings);
    fake_world_run(scene->world, 5000);
    assert_true(store_fixture_size(scene->nodes[0].fixture) > 2 * MIB);
    fake_world_run(scene->world, 90000);
    assert_true(store_fixture_size(scene->nodes[0].fixture) < 100 * KIB);
    scrub_free(scrub);
}

static void strike_at_random(struct scene *scene, uint64_t required)
{
    struct node *node = &scene->nodes[2];
    struct node *peer = &scene->nodes[rng_below(scene->rng, 2)];
    uint64_t dice = rng_below(scene->rng, 5);
    store_fail_in_memory(node->fixture->store, dice == 0 ? ENOSPC : 0);
    if (dice == 1) {
        store_sync(node->fixture->store, NULL);
    }
    if (dice == 1 || dice == 2) {
        restart_node(node);
        begin_catchup(node, required);
    } else if (dice == 3) {
        store_sync(peer->fixture->store, NULL);
        restart_node(peer);
    } else {
        fake_reset(node->process, peer->process);
    }
}

/* Crashes of either side, a full disk and lost links, while two sources move on, do no harm. */
static void survives_faults(void **state)
{
    struct scene *scene = *state;
    fill(scene, 2, 0, 300);
    for (uint64_t round = 0; round < 60; round++) {
        uint64_t required = store_applied(store_of(scene, 0));
        if (round % 10 == 0) {
            store_fail_in_memory(store_of(scene, 2), 0);
            catch_up(scene);
            begin_catchup(&scene->nodes[2], required);
        }
        fill(scene, 2, rng_below(scene->rng, 600), 20);
        uint64_t first = rng_below(scene->rng, 600);
        for (size_t i = 0; i < 2; i++) {
            delete_samples(store_of(scene, i), first, 20);
        }
        compact_fully(store_of(scene, round % 2));
        fake_world_run(scene->world,
                       rng_below(scene->rng, 4) == 0 ? 150 : rng_below(scene->rng, 10));
        strike_at_random(scene, required);
    }
    store_fail_in_memory(store_of(scene, 2), 0);
    catch_up(scene);
}

static void note_outcome(void *outcome, const struct error *failure)
{
    *(int *)outcome = failure != NULL ? failure->code : 0;
}

static int repair_now(struct node *node)
{
    int outcome = -1;
    repair_request(node->repair, note_outcome, &outcome);
    FAKE_AWAIT(node->scene->world, outcome >= 0, LIMIT_MS);
    return outcome;
}

/* Repair passes over a peer whose copy is damaged too, and fails when no good copy is left. */
static void repairs_from_whoever_has_a_good_copy(void **state)
{
    struct scene *scene = *state;
    fill(scene, 3, 0, 1);
    store_fixture_flip(scene->nodes[0].fixture, "/packs/*", 500);
    store_fixture_flip(scene->nodes[1].fixture, "/packs/*", 500);
    fake_isolate(scene->nodes[2].process, true);
    assert_int_equal(sample_read(store_of(scene, 0), 0), ERROR_DAMAGED);
    assert_int_equal(repair_now(&scene->nodes[0]), ERROR_DAMAGED);
    fake_isolate(scene->nodes[2].process, false);
    assert_int_equal(sample_read(store_of(scene, 0), 0), ERROR_DAMAGED);
    assert_int_equal(repair_now(&scene->nodes[0]), 0);
    assert_int_equal(sample_read(store_of(scene, 0), 0), 0);
    assert_same_contents(store_of(scene, 0), store_of(scene, 2));
}

/* A peer that is out of reach for a moment is not taken to lack a good copy. */
static void repair_asks_a_silent_peer_again(void **state)
{
    struct scene *scene = *state;
    fill(scene, 3, 0, 1);
    store_fixture_flip(scene->nodes[0].fixture, "/packs/*", 500);
    store_fixture_flip(scene->nodes[1].fixture, "/packs/*", 500);
    fake_isolate(scene->nodes[2].process, true);
    assert_int_equal(sample_read(store_of(scene, 0), 0), ERROR_DAMAGED);
    int outcome = -1;
    repair_request(scene->nodes[0].repair, note_outcome, &outcome);
    fake_world_run(scene->world, 3000);
    fake_isolate(scene->nodes[2].process, false);
    FAKE_AWAIT(scene->world, outcome >= 0, LIMIT_MS);
    assert_int_equal(outcome, 0);
    assert_int_equal(sample_read(store_of(scene, 0), 0), 0);
}

/* An object that is missing comes back, but not from a peer that has yet to hear of its deletion.
 */
static void repair_does_not_undo_a_deletion(void **state)
{
    struct scene *scene = *state;
    fill(scene, 3, 0, 2);
    delete_samples(store_of(scene, 0), 0, 1);
    assert_int_equal(sample_read(store_of(scene, 0), 0), ERROR_DAMAGED);
    assert_int_equal(repair_now(&scene->nodes[0]), ERROR_DAMAGED);
    apply_record(store_of(scene, 2), "other", "change");
    assert_int_equal(sample_read(store_of(scene, 0), 0), ERROR_DAMAGED);
    assert_int_equal(repair_now(&scene->nodes[0]), 0);
    assert_int_equal(sample_read(store_of(scene, 0), 0), 0);
}

/* One pass of the scrub over node 2, or as much as it takes to find the index damaged. */
static struct scrub_stats scrub_once(struct scene *scene)
{
    struct scrub_settings settings = {.bytes_per_second = MIB, .interval_ms = 1};
    struct store *store = store_of(scene, 2);
    struct scrub *scrub = scrub_new(scene->nodes[2].context.runtime, store, &settings);
    FAKE_AWAIT(scene->world, scrub_stats(scrub).passes > 0 || store_needs_copy(store), LIMIT_MS);
    struct scrub_stats stats = scrub_stats(scrub);
    scrub_free(scrub);
    fake_world_run(scene->world, 2000);
    return stats;
}

/* With no reader, the scrub finds damage at its set pace, and a lost pack is fetched again. */
static void scrub_finds_and_repair_mends(void **state)
{
    struct scene *scene = *state;
    struct node *node = &scene->nodes[2];
    fill(scene, 3, 0, 1200);
    store_fixture_flip(node->fixture, "/packs/*", 0); /* the first object's header */
    store_fixture_flip(node->fixture, "/packs/*", 300);
    int64_t start = fake_world_now(scene->world);
    struct scrub_stats stats = scrub_once(scene);
    assert_int_equal(stats.damaged, 1);
    assert_true(fake_world_now(scene->world) - start >
                (int64_t)(stats.bytes / MIB) * NANOS_PER_SECOND);
    assert_int_equal(repair_stats(node->repair).repaired, 1);

    char *pack = memory_printf("%s/packs/00000000.pack", node->fixture->path);
    delete_samples(store_of(scene, 2), 1100, 100);
    compact_fully(store_of(scene, 2));
    assert_int_not_equal(remove(pack), 0); /* no damage has kept it */
    free(pack);
    pack = memory_printf("%s/packs/00000001.pack", node->fixture->path);
    assert_int_equal(remove(pack), 0);
    free(pack);
    restart_node(node);
    scrub_once(scene);
    for (uint64_t n = 0; n < 1100; n++) {
        assert_int_equal(sample_read(store_of(scene, 2), n), 0);
    }
}

/* A flipped byte in any file of the index leads to a rebuild, which fetches no object again. */
static void rebuilds_a_damaged_index(void **state)
{
    struct scene *scene = *state;
    struct node *node = &scene->nodes[2];
    const char *files[] = {"/index/*.ldb", "/index/*.log", "/index/MANIFEST-*", "/index/CURRENT"};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        fill(scene, 3, 400 * i, 200);
        restart_node(node);
        fill(scene, 3, 400 * i + 200, 200);
        store_sync(store_of(scene, 2), NULL);
        assert_true(store_fixture_flip(node->fixture, files[i], 400) > 0);
        restart_node(node);
        node->rebuild_calls = 0;
        scrub_once(scene);
        assert_true(node->rebuild_calls > 0);
        assert_in_range(catch_up(scene), 1, 10 * KIB);
        assert_int_equal(scrub_once(scene).passes, 1);
        assert_int_equal(sample_read(store_of(scene, 2), 400 * i), 0);
    }
}

/* A source's damaged object does not stop the copy, and comes from another peer afterwards. */
static void copies_past_a_damaged_object(void **state)
{
    struct scene *scene = *state;
    struct node *node = &scene->nodes[2];
    fill(scene, 2, 0, 100);
    store_fixture_flip(scene->nodes[0].fixture, "/packs/*", 500);
    begin_catchup(node, 1);
    FAKE_AWAIT(scene->world, node->caught_up, LIMIT_MS);
    FAKE_AWAIT(scene->world, repair_stats(node->repair).repaired == 1, LIMIT_MS);
    for (uint64_t n = 0; n < 100; n++) {
        assert_int_equal(sample_read(store_of(scene, 2), n), 0);
    }
}

int main(void)
{
    log_set_level(LOG_LEVEL_OFF);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(copies_only_the_difference, in_directories, tear_down),
        cmocka_unit_test_setup_teardown(compares_many_records, in_memory, tear_down),
        cmocka_unit_test_setup_teardown(finishes_a_comparison_of_hours, in_memory, tear_down),
        cmocka_unit_test_setup_teardown(waits_for_the_required_index, in_memory, tear_down),
        cmocka_unit_test_setup_teardown(resumes_after_a_restart, in_directories, tear_down),
        cmocka_unit_test_setup_teardown(copies_one_moment_and_lets_go, in_directories, tear_down),
        cmocka_unit_test_setup_teardown(survives_faults, in_memory, tear_down),
        cmocka_unit_test_setup_teardown(repairs_from_whoever_has_a_good_copy, in_directories,
                                        tear_down),
        cmocka_unit_test_setup_teardown(repair_asks_a_silent_peer_again, in_directories, tear_down),
        cmocka_unit_test_setup_teardown(repair_does_not_undo_a_deletion, in_memory, tear_down),
        cmocka_unit_test_setup_teardown(scrub_finds_and_repair_mends, in_directories, tear_down),
        cmocka_unit_test_setup_teardown(rebuilds_a_damaged_index, in_directories, tear_down),
        cmocka_unit_test_setup_teardown(copies_past_a_damaged_object, in_directories, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
