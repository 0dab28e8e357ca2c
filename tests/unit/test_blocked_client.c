/* A client's timeout runs although small messages pass between it and the nodes. */
#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "tests/support/fake_cluster.h"

#define TIMEOUT_MS 5000
#define PATIENCE_MS 40000
#define LARGEST_FRAME 1400
#define FILE_SIZE (20 * KIB)

struct scene {
    struct fake_cluster *cluster;
    struct fake_client client;
    struct fake_call call;
    struct op write, read; /* of the whole of one file */
};

static int call(struct scene *scene, struct op op)
{
    fake_call_free(&scene->call);
    session_submit(scene->client.session, &op, fake_call_done, &scene->call);
    FAKE_AWAIT(scene->cluster->world, scene->call.done, PATIENCE_MS);
    return scene->call.result.code;
}

static void limit_frames(struct scene *scene, size_t to_nodes, size_t from_nodes)
{
    for (size_t i = 0; i < scene->cluster->count; i++) {
        struct fake_process *node = scene->cluster->nodes[i].process;
        fake_path(scene->client.process, node)->largest_frame = to_nodes;
        fake_path(node, scene->client.process)->largest_frame = from_nodes;
    }
}

static int set_up(void **state)
{
    static const uint8_t content[FILE_SIZE] = {1};
    struct scene *scene = *state = NEW(struct scene);
    scene->cluster = fake_cluster_new(rng_from_environment().state, 3);
    for (size_t i = 0; i < scene->cluster->count; i++) {
        struct error err;
        assert_ok(fake_node_start(&scene->cluster->nodes[i], &err), err);
    }
    fake_client_init(&scene->client, scene->cluster);
    fake_client_start(&scene->client, TIMEOUT_MS);
    struct op create = {OP_CREATE, .ino = FS_ROOT_INO, .name = slice_of_string("file"),
                        .mode = S_IFREG};
    assert_int_equal(call(scene, create), 0);
    uint64_t ino = scene->call.result.attributes.ino;
    scene->write = (struct op){OP_WRITE, .ino = ino, .data = slice_of(content, FILE_SIZE)};
    scene->read = (struct op){OP_READ, .ino = ino, .length = FILE_SIZE};
    return 0;
}

static int tear_down(void **state)
{
    struct scene *scene = *state;
    fake_client_crash(&scene->client, FAKE_KILL);
    fake_call_free(&scene->call);
    fake_cluster_free(scene->cluster);
    free(scene);
    return 0;
}

static void assert_readable_when_mended(struct scene *scene)
{
    limit_frames(scene, 0, 0);
    assert_int_equal(call(scene, scene->read), 0);
    assert_true(slice_equal(scene->call.result.data, scene->write.data));
}

static void a_write_times_out_and_is_kept(void **state)
{
    struct scene *scene = *state;
    limit_frames(scene, LARGEST_FRAME, 0);
    assert_int_equal(call(scene, scene->write), ETIMEDOUT);
    assert_int_equal(call(scene, (struct op){.type = OP_SYNC}), ETIMEDOUT);
    assert_readable_when_mended(scene);
}

static void a_read_times_out(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, scene->write), 0);
    limit_frames(scene, 0, LARGEST_FRAME);
    assert_int_equal(call(scene, scene->read), ETIMEDOUT);
    assert_readable_when_mended(scene);
}

static void a_read_of_the_past_times_out(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, scene->write), 0);
    assert_int_equal(call(scene, (struct op){.type = OP_SYNC}), 0);
    struct volume *volume = NULL;
    struct head head;
    struct error err;
    assert_ok(fake_node_open_volume(fake_cluster_leader(scene->cluster), &volume, &err), err);
    assert_ok(head_load(volume, &head, &err), err);
    scene->read.view = head.time;
    head_clear(&head);
    volume_unref(volume);
    assert_int_equal(call(scene, scene->read), 0);

    limit_frames(scene, 0, LARGEST_FRAME);
    assert_int_equal(call(scene, scene->read), ETIMEDOUT);
    assert_readable_when_mended(scene);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_write_times_out_and_is_kept, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_read_times_out, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_read_of_the_past_times_out, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
