#include "tests/support/test_sync.h"

#include <stdlib.h>

#include "base/memory.h"
#include "node/sync/intake.h"

void test_link_clear(struct test_link *link)
{
    head_clear(&link->local);
    head_clear(&link->remote);
}

static void copy_object(struct test_volume *from, struct test_volume *to,
                        const struct signature *signature)
{
    struct buffer envelope = {0};
    struct buffer message = {0};
    struct error err;
    assert_ok(store_get_object(from->store, from->volume->id, signature, &envelope, &err), err);
    signature_put(&message, signature);
    buffer_put_slice(&message, buffer_slice(&envelope));
    struct cursor objects = cursor_of(buffer_slice(&message));
    assert_ok(intake_pack(to->volume, to->packer, &objects, &err), err);
    buffer_free(&message);
    buffer_free(&envelope);
}

/* Clears the frontier. */
static void copy_objects(struct test_volume *from, struct test_volume *to,
                         struct frontier *frontier)
{
    struct frontier_item *items = memory_zeroed(FRONTIER_BATCH, sizeof *items);
    struct error err;
    while (!frontier->ended) {
        size_t count = 0;
        assert_ok(frontier_next(frontier, items, &count, &err), err);
        for (size_t i = 0; i < count; i++) {
            if (!frontier_is_stored(to->volume, &items[i].signature, items[i].kind)) {
                copy_object(from, to, &items[i].signature);
            }
        }
        test_volume_apply(to);
        for (size_t i = 0; i < count && items[i].kind != OBJECT_CHUNK; i++) {
            assert_ok(frontier_expand(frontier, &items[i], &err), err);
        }
    }
    free(items);
    frontier_clear(frontier);
}

static void download(struct test_link *link, struct scratch *scratch)
{
    struct frontier frontier = frontier_new(link->disk->volume, scratch);
    frontier_want(&frontier, link->server->head.inodes);
    frontier_have(&frontier, link->remote.inodes);
    copy_objects(link->server, link->disk, &frontier);
}

static int go_on(void *arg, struct error *err)
{
    (void)arg;
    (void)err;
    return 0;
}

void test_sync_prepare(struct test_link *link, const struct patch *patch)
{
    struct error err;
    test_volume_commit(link->disk);
    test_volume_commit(link->server);
    download(link, patch->rows.scratch);
    struct pairing pairing = {link->disk->volume,
                              {&link->local, &link->disk->head},
                              {&link->remote, &link->server->head},
                              .tick = go_on};
    assert_ok(pairing_changes(&pairing, &link->local, patch, &err), err);
}

void test_sync_upload(struct test_link *link, const struct patch *patch)
{
    struct frontier frontier = frontier_new(link->disk->volume, patch->rows.scratch);
    struct lookup target = lookup_at(link->disk->volume, &link->server->head);
    struct error err;
    for (struct patch_row row = {0}; patch_next(patch, &row);) {
        assert_ok(patch_want(&row, &target, &frontier, &err), err);
    }
    lookup_clear(&target);
    copy_objects(link->disk, link->server, &frontier);
}

static struct job_step step_of(struct test_volume *test)
{
    return (struct job_step){
        .volume = test->volume,
        .head = &test->head,
        .packer = test->packer,
        .time = test->now + NANOS_PER_SECOND,
        .change = ++test->sequence,
        .next_ino = test->next_ino,
        .settings = test->settings,
    };
}

static int run_merger(struct test_volume *test, const struct patch *patch,
                      struct merger_order order, uint64_t *conflicts)
{
    struct buffer pages = {0};
    struct buffer page = {0};
    for (struct patch_row row = {0}; patch_encode_page(patch, &row, &page); page.size = 0) {
        struct signature signature =
            packer_add(test->packer, OBJECT_CHUNK, buffer_slice(&page), NULL, 0);
        signature_put(&pages, &signature);
    }
    order.pages = buffer_slice(&pages);
    struct job_step step = step_of(test);
    struct merger *merger = merger_new(&step, &order);
    struct error err;
    int code = 0;
    do {
        test_volume_apply(test);
        step = step_of(test);
        code = merger_step(merger, &step, &err);
    } while (code == 0 && step.more);
    if (code == 0 && step.publish) {
        test->next_ino = step.next_ino;
        test_volume_publish(test, &step.next);
    }
    if (conflicts != NULL) {
        *conflicts = merger_outcome(merger)->conflict_count;
    }
    head_clear(&step.next);
    merger_free(merger);
    buffer_free(&page);
    buffer_free(&pages);
    return code;
}

int test_sync_merge(struct test_link *link, const struct patch *patch, enum merge_policy policy,
                    uint64_t *conflicts)
{
    struct merger_order order = {.policy = policy, .base_next = link->remote.next_ino};
    return run_merger(link->server, patch, order, conflicts);
}

void test_sync_adopt(struct test_link *link)
{
    struct scratch *scratch = scratch_new(link->disk->key != NULL);
    struct patch patch = patch_new(scratch);
    struct error err;
    download(link, scratch);
    struct pairing pairing = {link->disk->volume,
                              {&link->remote, &link->server->head},
                              {&link->local, &link->disk->head},
                              .tick = go_on};
    assert_ok(pairing_differences(&pairing, &patch, &err), err);
    struct merger_order order = {MERGE_MIRROR, .source = link->server->head.inodes,
                                 .whole = link->remote.inodes};
    assert_int_equal(run_merger(link->disk, &patch, order, NULL), 0);
    test_link_clear(link);
    head_copy(&link->local, &link->disk->head);
    head_copy(&link->remote, &link->server->head);
    scratch_free(scratch);
}

uint64_t test_sync(struct test_link *link, enum merge_policy policy)
{
    struct scratch *scratch = scratch_new(link->disk->key != NULL);
    struct patch patch = patch_new(scratch);
    uint64_t conflicts = 0;
    test_sync_prepare(link, &patch);
    test_sync_upload(link, &patch);
    assert_int_equal(test_sync_merge(link, &patch, policy, &conflicts), 0);
    scratch_free(scratch);
    test_volume_verify(link->server);
    test_sync_adopt(link);
    test_volume_verify(link->disk);
    char *disk = test_volume_describe(link->disk, link->disk->head.time, "/", NULL);
    char *server = test_volume_describe(link->server, link->server->head.time, "/", NULL);
    assert_string_equal(disk, server);
    free(disk);
    free(server);
    return conflicts;
}
