/* No setting and no amount of changes makes a commit's records outgrow a segment. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/format/records.h"
#include "store/segment.h"
#include "tests/support/fake_cluster.h"
#include "tests/support/test_volume.h"

#define PATIENCE_MS 600000
#define WINDOW 200
/* The records of 250,000 would fill a segment. That many take a minute; VARVE_FILES asks for them.
 */
#define FILES_DEFAULT 90000

struct batch {
    size_t pending;
};

static void on_done(void *arg, const struct op_result *result)
{
    assert_int_equal(result->code, 0);
    ((struct batch *)arg)->pending--;
}

static void submit(struct fake_client *client, const struct op *op, struct batch *batch)
{
    batch->pending++;
    session_submit(client->session, op, on_done, batch);
}

static void for_each_file(struct fake_client *client, enum op_type type, size_t count)
{
    static char names[WINDOW][24];
    struct batch batch = {0};
    for (size_t i = 0; i < count; i++) {
        char *name = names[i % WINDOW];
        snprintf(name, sizeof names[0], "%08zx", i);
        struct op op = {type, .ino = FS_ROOT_INO, .name = slice_of_string(name), .mode = S_IFREG};
        submit(client, &op, &batch);
        if (batch.pending == WINDOW || i + 1 == count) {
            FAKE_AWAIT(client->cluster->world, batch.pending == 0, PATIENCE_MS);
        }
    }
}

static void commit(struct fake_client *client)
{
    struct batch batch = {0};
    submit(client, &(struct op){.type = OP_SYNC}, &batch);
    FAKE_AWAIT(client->cluster->world, batch.pending == 0, PATIENCE_MS);
}

static uint64_t committed_names(const struct fake_node *node)
{
    struct volume *volume = NULL;
    struct head head;
    struct dnode root;
    assert_int_equal(fake_node_open_volume(node, &volume, NULL), 0);
    assert_int_equal(head_load(volume, &head, NULL), 0);
    assert_int_equal(dnode_load(volume, &head.root, &root, NULL), 0);
    uint64_t count = root.attributes.size;
    dnode_clear(&root);
    head_clear(&head);
    volume_unref(volume);
    return count;
}

static void removing_many_files_takes_several_commits(void **state)
{
    (void)state;
    const char *wanted = getenv("VARVE_FILES");
    size_t files = wanted != NULL ? strtoull(wanted, NULL, 10) : FILES_DEFAULT;
    struct fake_cluster *cluster = fake_cluster_new(rng_from_environment().state, 1);
    cluster->settings.engine.flush_bytes = 1024 * MIB;
    cluster->settings.engine.flush_interval_ms = UINT64_C(86400000);
    assert_int_equal(fake_node_start(&cluster->nodes[0], NULL), 0);
    struct fake_client client;
    fake_client_init(&client, cluster);
    fake_client_start(&client, PATIENCE_MS);
    for_each_file(&client, OP_CREATE, files);
    commit(&client);

    for_each_file(&client, OP_UNLINK, files);
    FAKE_AWAIT(cluster->world, committed_names(&cluster->nodes[0]) < files, 10000);
    commit(&client);
    assert_int_equal(committed_names(&cluster->nodes[0]), 0);
    fake_client_crash(&client, FAKE_KILL);
    fake_cluster_free(cluster);
}

static void count_records(void *arg, struct blob *segment)
{
    struct cursor changes;
    struct change change;
    assert_true(segment->size <= SEGMENT_MAX_SIZE);
    assert_int_equal(segment_open(blob_slice(segment), &changes, NULL), 0);
    while (segment_next(&changes, &change)) {
        ++*(size_t *)arg;
    }
    blob_unref(segment);
}

/* As when the most sessions that a volume can have fall absent at once, with full reply caches. */
static void early_records_take_as_many_segments_as_they_need(void **state)
{
    struct test_volume *test = *state;
    static const uint8_t value[4 * KIB];
    size_t count = 0;
    struct packer *packer = packer_new(
        test->volume->objects, &(struct packer_sink){.segment = count_records, .arg = &count});
    for (uint64_t i = 0; i < 4096; i++) {
        struct record_key key = record_key_numbered(1, RECORD_SESSION, i);
        packer_put_early_record(packer, record_key_slice(&key), slice_of(value, sizeof value));
    }
    assert_int_equal(packer_check_records(packer, NULL), 0);
    count_records(&count, packer_finish(packer));
    assert_int_equal(count, 4096);
    packer_free(packer);
}

static void too_many_records_are_an_error(void **state)
{
    struct test_volume *test = *state;
    static const uint8_t value[MIB];
    for (size_t size = 0; size <= SEGMENT_MAX_SIZE; size += sizeof value) {
        packer_put_record(test->packer, slice_of_string("key"), slice_of(value, sizeof value));
    }
    assert_int_equal(packer_check_records(test->packer, NULL), E2BIG);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(removing_many_files_takes_several_commits),
        test_with_volume(early_records_take_as_many_segments_as_they_need),
        test_with_volume(too_many_records_are_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
