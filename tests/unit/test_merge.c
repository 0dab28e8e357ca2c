/* The merge of a disk into a server and back, on volumes in memory. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/counter_map.h"
#include "base/memory.h"
#include "fs/format/page_format.h"
#include "node/sync/intake.h"
#include "tests/support/test_sync.h"

#define DISKS 3

static const uint8_t key[VOLUME_KEY_SIZE] = {7};

/* Identities come from the sequence, which must differ between volumes. */
static struct test_volume *new_volume(uint64_t number, const uint8_t *volume_key)
{
    struct test_volume *test = test_volume_new(MIB, volume_key);
    test->sequence = number << 32;
    return test;
}

static int set_up(void **state)
{
    struct test_link *link = NEW(struct test_link);
    link->disk = new_volume(1, NULL);
    link->server = new_volume(2, NULL);
    test_volume_mkdir(link->server, "/a");
    test_volume_mkdir(link->server, "/b");
    test_volume_write(link->server, "/a/file", "base");
    test_sync(link, MERGE_KEEP_BOTH);
    *state = link;
    return 0;
}

static int tear_down(void **state)
{
    struct test_link *link = *state;
    test_link_clear(link);
    test_volume_free(link->disk);
    test_volume_free(link->server);
    free(link);
    return 0;
}

static char *describe(struct test_volume *test)
{
    return test_volume_describe(test, test_volume_commit(test), "/", NULL);
}

typedef void dnode_fn(void *arg, const struct dnode *dnode);

static void each_dnode(struct test_volume *test, const struct head *head, dnode_fn *visit,
                       void *arg)
{
    struct map_cursor cursor;
    struct error err;
    assert_ok(map_seek_key(&cursor, test->volume, head->inodes, slice_of(NULL, 0), &err), err);
    while (cursor.entry != NULL) {
        struct dnode dnode;
        assert_ok(dnode_load(test->volume, &cursor.entry->signature, &dnode, &err), err);
        visit(arg, &dnode);
        dnode_clear(&dnode);
        assert_ok(map_next(&cursor, &err), err);
    }
    map_cursor_close(&cursor);
}

static void note_content(void *contents, const struct dnode *dnode)
{
    if (S_ISREG(dnode->attributes.mode) && dnode->map != NULL) {
        struct cursor signature = cursor_of(signature_bytes(&dnode->map->entries[0].signature));
        counter_map_add(contents, cursor_u64(&signature));
    }
}

static struct counter_map contents_of(struct test_volume *test, const struct head *head)
{
    struct counter_map contents = {0};
    each_dnode(test, head, note_content, &contents);
    return contents;
}

/* Clears `side`. */
static void assert_news_kept(struct counter_map *side, const struct counter_map *base,
                             const struct counter_map *result)
{
    for (const struct counter_map_entry *each = side->entries; each != NULL; each = each->hh.next) {
        assert_true(counter_map_get(base, each->key) > 0 || counter_map_get(result, each->key) > 0);
    }
    counter_map_clear(side);
}

static void assert_number_not_reused(void *identities, const struct dnode *dnode)
{
    uint64_t identity = 1 + dnode->identity.high * 31 + dnode->identity.low;
    uint64_t known = counter_map_get(identities, dnode->attributes.ino);
    assert_true(known == 0 || known == identity);
    counter_map_set(identities, dnode->attributes.ino, identity);
}

/* Adds to the random changes content that is unique, written in place or saved by rename. */
static void scramble(struct test_volume *test, struct rng *rng)
{
    for (uint64_t i = rng_below(rng, 4) * rng_below(rng, 20); i > 0; i--) {
        char path[TEST_PATH_SIZE];
        char text[24];
        struct attributes attributes = {0};
        struct op op = {OP_GETATTR,
                        .ino = test_volume_find(test, test_volume_random_path(rng, path))};
        test_volume_try(test, &op, &attributes);
        snprintf(text, sizeof text, "%llx", (unsigned long long)rng_next(rng));
        if (!S_ISREG(attributes.mode) || rng_below(rng, 2) == 0) {
            test_volume_scramble(test, rng);
        } else if (rng_below(rng, 2) == 0) {
            test_volume_write(test, path, text);
        } else {
            test_volume_write(test, "/saving", text);
            test_volume_rename(test, "/saving", path);
        }
    }
    test_volume_commit(test);
}

static void sync_and_check(struct test_link *link, enum merge_policy policy)
{
    struct counter_map base = contents_of(link->disk, &link->local);
    struct counter_map disk = contents_of(link->disk, &link->disk->head);
    struct counter_map server = contents_of(link->server, &link->server->head);
    bool disk_changed = !page_equal(link->local.inodes, link->disk->head.inodes);
    bool server_changed = !page_equal(link->remote.inodes, link->server->head.inodes);
    char *expected = describe(disk_changed ? link->disk : link->server);
    uint64_t conflicts = test_sync(link, policy);
    char *merged = describe(link->server);
    if (!disk_changed || !server_changed) {
        assert_int_equal(conflicts, 0);
        assert_string_equal(merged, expected);
    }
    struct counter_map result = contents_of(link->server, &link->server->head);
    assert_news_kept(&server, &base, &result);
    if (policy == MERGE_KEEP_BOTH || conflicts == 0) {
        assert_news_kept(&disk, &base, &result);
    }
    counter_map_clear(&disk);
    counter_map_clear(&base);
    counter_map_clear(&result);
    free(expected);
    free(merged);
}

/* Disks follow two servers, through random changes everywhere. */
static void play(struct rng *rng)
{
    const uint8_t *volume_key = rng_below(rng, 4) == 0 ? key : NULL;
    struct test_volume *volumes[2 + DISKS];
    struct counter_map identities[COUNT_OF(volumes)] = {0};
    struct test_link links[2 * DISKS];
    for (size_t i = 0; i < COUNT_OF(volumes); i++) {
        volumes[i] = new_volume(i + 1, volume_key);
    }
    for (size_t i = 0; i < COUNT_OF(links); i++) {
        links[i] = (struct test_link){.disk = volumes[2 + i % DISKS], .server = volumes[i / DISKS]};
    }
    size_t link_count = DISKS + rng_below(rng, DISKS);
    for (int turn = 0; turn < 24; turn++) {
        struct test_link *link = &links[rng_below(rng, link_count)];
        scramble(link->disk, rng);
        scramble(link->server, rng);
        sync_and_check(link, rng_below(rng, 3) == 0 ? MERGE_SERVER_WINS : MERGE_KEEP_BOTH);
        for (size_t i = 0; i < COUNT_OF(volumes); i++) {
            each_dnode(volumes[i], &volumes[i]->head, assert_number_not_reused, &identities[i]);
        }
    }
    for (size_t i = 0; i < COUNT_OF(links); i++) {
        test_link_clear(&links[i]);
    }
    for (size_t i = 0; i < COUNT_OF(volumes); i++) {
        counter_map_clear(&identities[i]);
        test_volume_free(volumes[i]);
    }
}

static int games(void)
{
    const char *text = getenv("VARVE_SYNC_ROUNDS");
    return text != NULL ? (int)strtol(text, NULL, 10) : 6;
}

/* Both sides end sound and equal, new content stays, and no number names two files. */
static void random_changes_converge(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    for (int i = games(); i > 0; i--) {
        play(&rng);
    }
}

/* With this seed a disk receives one directory through both servers, and then both copies change.
 */
static void a_tree_with_an_identity_twice_still_syncs(void **state)
{
    (void)state;
    struct rng rng = {1797830673};
    for (int i = 0; i < 6; i++) {
        play(&rng);
    }
}

static void tamper(struct test_link *link, const struct patch *patch, struct rng *rng)
{
    struct patch_row *rows = NULL;
    size_t count = 0;
    for (struct patch_row row = {0}; patch_next(patch, &row);) {
        *ARRAY_PUSH(rows, count) = row;
    }
    for (int i = 0; count > 0 && i < 2; i++) {
        struct patch_row row = rows[rng_below(rng, count)];
        const struct patch_row *other = &rows[rng_below(rng, count)];
        struct signature *version = rng_below(rng, 2) == 0 ? &row.before : &row.after;
        struct dnode dnode = {0};
        uint64_t choice = rng_below(rng, 8);
        if (choice == 0) {
            row.target = rng_below(rng, link->server->next_ino);
        } else if (choice == 1) {
            row.ino = 1 + rng_below(rng, 2 * other->ino);
        } else if (choice < 4) {
            *version = choice == 2 ? other->after : (struct signature){0};
        } else if (version->size > 0 &&
                   dnode_load(link->server->volume, version, &dnode, NULL) == 0) {
            if (choice < 7 || S_ISDIR(dnode.attributes.mode)) {
                dnode_clear_links(&dnode);
            }
            dnode_add_link(&dnode, other->ino, slice_of(&"abc"[rng_below(rng, 3)], 1));
            *version = dnode_pack(link->server->packer, &dnode);
        }
        dnode_clear(&dnode);
        patch_put(patch, &row);
    }
    free(rows);
}

/* Whatever a client sends, the merge is refused or leaves a sound tree. */
static void a_tampered_patch_cannot_break_the_tree(void **state)
{
    struct test_link *link = *state;
    struct rng rng = rng_from_environment();
    int refused = 0;
    int total = 25 * games();
    for (int i = 0; i < total; i++) {
        if (i % 25 == 0) {
            tear_down(state);
            set_up(state);
            link = *state;
        }
        struct scratch *scratch = scratch_new(false);
        struct patch patch = patch_new(scratch);
        scramble(link->disk, &rng);
        scramble(link->server, &rng);
        test_sync_prepare(link, &patch);
        test_sync_upload(link, &patch);
        tamper(link, &patch, &rng);
        int code = test_sync_merge(link, &patch, rng_below(&rng, 2), NULL);
        assert_true(code == 0 || code == ERROR_MALFORMED || code == ENODATA);
        refused += code != 0;
        test_volume_verify(link->server);
        test_sync_adopt(link);
        scratch_free(scratch);
    }
    assert_in_range(refused, 1, total - 1);
}

/* A page that is there proves nothing about its chunks: the merge fails, and works once they are.
 */
static void nothing_is_published_without_its_objects(void **state)
{
    struct test_link *link = *state;
    struct rng rng = rng_from_environment();
    char text[60000] = {0};
    for (size_t i = 0; i + 1 < sizeof text; i++) {
        text[i] = (char)(1 + rng_below(&rng, 255));
    }
    test_volume_write(link->disk, "/large", text);
    struct scratch *scratch = scratch_new(false);
    struct patch patch = patch_new(scratch);
    test_sync_prepare(link, &patch);
    test_sync_upload(link, &patch);

    struct dnode file;
    struct map_cursor cursor;
    struct error err;
    assert_ok(head_load_dnode(link->disk->volume, &link->disk->head,
                              test_volume_find(link->disk, "/large"), &file, NULL, &err),
              err);
    assert_true(file.map->level > 0);
    assert_ok(map_seek_offset(&cursor, link->disk->volume, file.map, sizeof text / 2, &err), err);
    packer_delete_object(link->server->packer, &cursor.entry->signature);
    assert_int_equal(test_sync_merge(link, &patch, MERGE_KEEP_BOTH, NULL), ENODATA);
    assert_int_equal(test_volume_find(link->server, "/large"), 0);
    assert_int_equal(test_sync(link, MERGE_KEEP_BOTH), 0);
    map_cursor_close(&cursor);
    dnode_clear(&file);
    scratch_free(scratch);
}

static int offer_object(struct test_volume *test, const struct object *object)
{
    struct buffer envelope = {0};
    struct buffer message = {0};
    objects_seal(test->volume->objects, object, &envelope);
    signature_put(&message, &object->signature);
    buffer_put_slice(&message, buffer_slice(&envelope));
    struct cursor objects = cursor_of(buffer_slice(&message));
    int code = intake_pack(test->volume, test->packer, &objects, NULL);
    buffer_free(&message);
    buffer_free(&envelope);
    return code;
}

/* An object must match its signature, and its envelope must list what it refers to. */
static void objects_are_verified_on_arrival(void **state)
{
    struct test_volume *server = ((struct test_link *)*state)->server;
    struct page *table = server->head.inodes;
    struct signature references[PAGE_MAX_ENTRIES];
    struct buffer plain = {0};
    page_encode(&plain, table);
    struct object object = {OBJECT_PAGE,
                            objects_sign(server->volume->objects, buffer_slice(&plain)),
                            buffer_slice(&plain), references, page_references(table, references)};
    assert_int_equal(offer_object(server, &object), 0);
    struct object wrong = object;
    wrong.reference_count--;
    assert_int_equal(offer_object(server, &wrong), ERROR_DAMAGED);
    wrong = object;
    wrong.kind |= OBJECT_OVER_CHUNKS;
    assert_int_equal(offer_object(server, &wrong), ERROR_DAMAGED);
    wrong = object;
    wrong.signature.bytes[0] ^= 1;
    assert_int_equal(offer_object(server, &wrong), ERROR_DAMAGED);
    buffer_free(&plain);
}

/* Turning a nesting inside out on one side is no loop, and a loop may run through three moves. */
static void only_real_loops_are_conflicts(void **state)
{
    struct test_link *link = *state;
    test_volume_mkdir(link->disk, "/a/c");
    test_sync(link, MERGE_KEEP_BOTH);
    test_volume_rename(link->disk, "/a/c", "/c");
    test_volume_rename(link->disk, "/a", "/c/a");
    test_volume_write(link->server, "/a/other", "other");
    assert_int_equal(test_sync(link, MERGE_KEEP_BOTH), 0);
    assert_true(test_volume_find(link->server, "/c/a/other") != 0);

    test_volume_mkdir(link->disk, "/b/new");
    test_volume_rename(link->disk, "/c", "/b/new/c");
    test_volume_rename(link->server, "/b", "/c/a/b");
    assert_int_equal(test_sync(link, MERGE_KEEP_BOTH), 1);
    assert_true(test_volume_find(link->server, "/c/a/b/new") != 0);
}

static void repeat(char *out, const char *text, int times)
{
    for (int i = 0; i < times; i++) {
        out = stpcpy(out, text);
    }
}

/* Long names are cut between characters, and those that then collide are numbered. */
static void conflict_names_fit_and_differ(void **state)
{
    struct test_link *link = *state;
    char stem[FS_NAME_MAX];
    char path[2 * FS_NAME_MAX];
    repeat(stem, "\xe2\x82\xac", 83);
    for (int i = 0; i < 2; i++) {
        snprintf(path, sizeof path, "/%s%d.txt", stem, i);
        test_volume_write(link->disk, path, "disk");
        test_volume_write(link->server, path, "server");
    }
    link->server->now = 86400 * NANOS_PER_SECOND;
    assert_int_equal(test_sync(link, MERGE_KEEP_BOTH), 2);
    repeat(stem, "\xe2\x82\xac", 75);
    snprintf(path, sizeof path, "/%s.conflict-19700102-000002.txt", stem);
    assert_true(test_volume_find(link->disk, path) != 0);
    repeat(stem, "\xe2\x82\xac", 74);
    snprintf(path, sizeof path, "/%s.conflict-19700102-000002-2.txt", stem);
    assert_true(test_volume_find(link->disk, path) != 0);
}

/* When the server wins, a refused rename takes back its old name, and so refuses the one before. */
static void refusals_run_along_a_chain_of_renames(void **state)
{
    struct test_link *link = *state;
    test_volume_write(link->disk, "/log.0", "0");
    test_volume_write(link->disk, "/log.1", "1");
    test_sync(link, MERGE_KEEP_BOTH);
    test_volume_rename(link->disk, "/log.1", "/log.2");
    test_volume_rename(link->disk, "/log.0", "/log.1");
    test_volume_write(link->disk, "/log.0", "new");
    test_volume_write(link->server, "/log.2", "server");
    uint64_t kept = test_volume_find(link->server, "/log.0");
    uint64_t inodes = link->server->head.inodes->length + 1;
    assert_int_equal(test_sync(link, MERGE_SERVER_WINS), 3);
    assert_int_equal(test_volume_find(link->server, "/log.0"), kept);
    assert_int_equal(link->server->head.inodes->length, inodes); /* only its own /log.2 is new */
}

/* A file goes when each side removes one of its two names, unless one has edited it too. */
static void the_last_two_names_go_on_different_sides(void **state)
{
    struct test_link *link = *state;
    test_volume_write(link->disk, "/edited", "base");
    test_volume_link(link->disk, "/edited", "/b/edited");
    test_volume_link(link->disk, "/a/file", "/b/file");
    test_sync(link, MERGE_KEEP_BOTH);
    test_volume_write(link->disk, "/edited", "disk");
    test_volume_remove(link->disk, "/a/file");
    test_volume_remove(link->disk, "/b/edited");
    test_volume_remove(link->server, "/b/file");
    test_volume_remove(link->server, "/edited");
    assert_int_equal(test_sync(link, MERGE_KEEP_BOTH), 1);
    assert_int_equal(test_volume_find(link->disk, "/b/file"), 0);
    assert_true(test_volume_find(link->disk, "/edited") != 0);
}

/* One directory takes several steps, and the plan outgrows the scratch's memory. */
static void a_large_change_goes_in_steps(void **state)
{
    struct test_link *link = *state;
    struct op op = {OP_CREATE, .ino = test_volume_find(link->disk, "/b"), .mode = S_IFIFO};
    for (int i = 0; i < 34000; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        op.name = slice_of_string(name);
        assert_int_equal(test_volume_try(link->disk, &op, NULL), 0);
    }
    struct scratch *scratch = scratch_new(false);
    struct patch patch = patch_new(scratch);
    test_sync_prepare(link, &patch);
    test_sync_upload(link, &patch);
    assert_int_equal(test_sync_merge(link, &patch, MERGE_KEEP_BOTH, NULL), 0);
    scratch_free(scratch);
    struct attributes directory;
    op = (struct op){OP_GETATTR, .ino = test_volume_find(link->server, "/b")};
    assert_int_equal(test_volume_try(link->server, &op, &directory), 0);
    assert_int_equal(directory.size, 34000);
    assert_int_equal(link->server->head.used, link->disk->head.used);
    assert_true(test_volume_find(link->server, "/b/33999") != 0);
}

#define test_with_link(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_changes_converge),
        cmocka_unit_test(a_tree_with_an_identity_twice_still_syncs),
        test_with_link(a_tampered_patch_cannot_break_the_tree),
        test_with_link(nothing_is_published_without_its_objects),
        test_with_link(objects_are_verified_on_arrival),
        test_with_link(only_real_loops_are_conflicts),
        test_with_link(conflict_names_fit_and_differ),
        test_with_link(refusals_run_along_a_chain_of_renames),
        test_with_link(the_last_two_names_go_on_different_sides),
        test_with_link(a_large_change_goes_in_steps),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
