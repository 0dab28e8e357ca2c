/* The check of a store, for objects that are not damaged but gone. */
#include <stdio.h>
#include <string.h>

#include "node/check/check.h"
#include "tests/support/test_volume.h"

/* Returns how many things are damaged, and whether `path` is among the findings. */
static uint64_t run_check(struct test_volume *test, const char *path, bool *named)
{
    struct check *check = check_new(test->store, &(struct check_settings){0});
    uint64_t damaged = 0;
    *named = false;
    for (bool finished = false; !finished;) {
        struct error err;
        cJSON *page = cJSON_CreateObject();
        assert_ok(check_step(check, page, &err), err);
        const cJSON *finding = NULL;
        cJSON_ArrayForEach(finding, json_get(page, "findings")) {
            *named |= slice_equal(slice_of_string(json_get_string(finding, "name")),
                                  slice_of_string(path));
        }
        assert_true(json_get_u64(page, "damaged", &damaged));
        finished = json_get_flag(page, "finished");
        cJSON_Delete(page);
    }
    check_free(check);
    return damaged;
}

/* With many files the head names no DNode itself, so only a reference leads to the loss. */
static void a_missing_chunk_is_found_through_its_reference(void **state)
{
    struct test_volume *test = *state;
    strcpy(test->settings.name, VOLUME_DEFAULT_NAME);
    volume_pack_settings(test->packer, &test->settings);
    for (char path[] = "/a"; path[1] <= 'z'; path[1]++) {
        test_volume_write(test, path, path);
    }
    test_volume_commit(test);
    bool named = false;
    assert_int_equal(run_check(test, "/m", &named), 0);
    assert_false(named);

    struct signature chunk = objects_sign(test->volume->objects, slice_of_string("/m"));
    packer_delete_object(test->packer, &chunk);
    test_volume_apply(test);
    assert_int_equal(run_check(test, "/m", &named), 1);
    assert_true(named);
}

static struct dnode load_dnode(struct test_volume *test, const char *path,
                               struct signature *signature)
{
    struct dnode dnode;
    struct error err;
    assert_ok(head_load_dnode(test->volume, &test->head, test_volume_find(test, path), &dnode,
                              signature, &err),
              err);
    return dnode;
}

/* A directory has lost a page of its entries, another its DNode, and a file after both its chunk.
 */
static void the_search_for_paths_goes_on_past_damaged_directories(void **state)
{
    struct test_volume *test = *state;
    strcpy(test->settings.name, VOLUME_DEFAULT_NAME);
    volume_pack_settings(test->packer, &test->settings);
    test_volume_mkdir(test, "/large");
    test_volume_mkdir(test, "/lost");
    for (int i = 0; i < 2000; i++) {
        char path[32];
        snprintf(path, sizeof path, "/large/%d", i);
        test_volume_write(test, path, "");
    }
    test_volume_write(test, "/large/z", "z");
    test_volume_commit(test);

    struct signature lost[3] = {objects_sign(test->volume->objects, slice_of_string("z"))};
    struct dnode dnode = load_dnode(test, "/lost", &lost[1]);
    dnode_clear(&dnode);
    dnode = load_dnode(test, "/large", NULL);
    assert_true(dnode.map->level > 0 && dnode.map->count > 1);
    lost[2] = dnode.map->entries[0].signature;
    dnode_clear(&dnode);
    for (size_t i = 0; i < sizeof lost / sizeof *lost; i++) {
        packer_delete_object(test->packer, &lost[i]);
    }
    test_volume_apply(test);
    for (const char *const *path = (const char *[]){"/large", "/large/z", "/lost", NULL};
         *path != NULL; path++) {
        bool named = false;
        assert_int_equal(run_check(test, *path, &named), 3);
        assert_true(named);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        test_with_volume(a_missing_chunk_is_found_through_its_reference),
        test_with_volume(the_search_for_paths_goes_on_past_damaged_directories),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
