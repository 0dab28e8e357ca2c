/* libvarve on a disk: what the commands do not reach. */
#include <ftw.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "client/handle.h"
#include "fs/format/head.h"
#include "tests/support/unit.h"

#define DISK "test.varve"

struct fixture {
    char directory[64];
    struct varve *handle;
};

static int set_up(void **state)
{
    struct fixture *fixture = NEW(struct fixture);
    struct error err;
    snprintf(fixture->directory, sizeof fixture->directory, "/tmp/varve-library-XXXXXX");
    assert_non_null(mkdtemp(fixture->directory));
    assert_int_equal(chdir(fixture->directory), 0);
    assert_ok(varve_create(DISK, NULL, NULL, &err), err);
    assert_ok(varve_open(DISK, NULL, &fixture->handle, &err), err);
    *state = fixture;
    return 0;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    int code = varve_close(fixture->handle, NULL);
    code = code != 0 ? code : nftw(fixture->directory, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    free(fixture);
    return code;
}

static struct varve *handle_of(void **state)
{
    return ((struct fixture *)*state)->handle;
}

static int put(struct varve *handle, const char *path, const void *data, size_t size)
{
    struct varve_file *file = NULL;
    int code = varve_file_create(handle, path, 0644, VARVE_REPLACE, &file, NULL);
    code = code != 0 ? code : varve_file_write(file, 0, data, size, NULL);
    code = code != 0 ? code : varve_file_publish(file, NULL);
    varve_file_close(file, NULL);
    return code;
}

static uint64_t size_of(struct varve *handle, const char *path)
{
    struct varve_stat stat = {0};
    struct error err;
    assert_ok(varve_stat(handle, VARVE_PRESENT, path, 0, &stat, &err), err);
    return stat.size;
}

/* Writes and reads of any size and at any offset behave like those on an array. */
static void files_match_a_model(void **state)
{
    const size_t limit = 6 * MIB;
    uint8_t *model = memory_zeroed(limit, 1), *actual = memory_alloc(limit);
    struct rng rng = rng_from_environment();
    struct varve_file *file = NULL;
    struct error err;
    size_t size = 0, offset = 0;
    assert_ok(varve_file_create(handle_of(state), "/file", 0644, 0, &file, &err), err);
    for (int round = 0; round < 120; round++) {
        offset = offset == limit || rng_below(&rng, 2) ? rng_below(&rng, limit) : offset;
        size_t length = 1 + rng_below(&rng, rng_below(&rng, 8) ? 9999 : limit), count = 0;
        length = MIN(length, limit - offset);
        if (rng_below(&rng, 3) != 0) {
            rng_fill(&rng, model + offset, length);
            assert_ok(varve_file_write(file, offset, model + offset, length, &err), err);
            offset += length;
            size = MAX(size, offset);
        } else {
            assert_ok(varve_file_read(file, offset, actual, length, &count, &err), err);
            assert_int_equal(count, MIN(length, size - MIN(offset, size)));
            assert_int_equal(memcmp(actual, model + offset, count), 0);
        }
    }
    assert_ok(varve_file_close(file, &err), err);
    free(model);
    free(actual);
}

/* A created file has no name until it is published, and none at all if a write failed. */
static void files_appear_whole_or_not_at_all(void **state)
{
    struct varve *handle = handle_of(state);
    struct varve_file *file = NULL, *reader = NULL;
    struct error err;
    assert_int_equal(put(handle, "/file", "old", 3), 0);
    assert_ok(varve_file_open(handle, VARVE_PRESENT, "/file", 0, &reader, NULL, &err), err);
    assert_int_equal(varve_file_create(handle, "/file", 0644, 0, &file, &err), EEXIST);
    assert_ok(varve_file_create(handle, "/file", 0644, VARVE_REPLACE, &file, &err), err);
    assert_ok(varve_file_write(file, 0, "newer", 5, &err), err);
    assert_ok(varve_commit(handle, &err), err);
    assert_int_equal(size_of(handle, "/file"), 3);
    assert_ok(varve_file_publish(file, &err), err);
    assert_ok(varve_file_close(file, &err), err);
    assert_int_equal(size_of(handle, "/file"), 5);

    char text[8] = "";
    size_t count;
    assert_ok(varve_file_read(reader, 0, text, sizeof text, &count, &err), err);
    assert_string_equal(text, "old");
    assert_int_equal(varve_file_write(reader, 0, "x", 1, &err), EBADF);
    assert_ok(varve_file_close(reader, &err), err);

    void *large = memory_zeroed(2, MIB);
    assert_ok(varve_resize(handle, MIB, &err), err);
    assert_int_equal(put(handle, "/file", large, 2 * MIB), ENOSPC);
    assert_int_equal(size_of(handle, "/file"), 5);
    free(large);
}

struct writer {
    struct varve *handle;
    pthread_t thread;
    int number;
    int code;
};

#define FILES_EACH 40

static void *write_files(void *arg)
{
    struct writer *writer = arg;
    writer->code = varve_mkdir(writer->handle, "/a/b/c", 0755, VARVE_PARENTS, NULL);
    for (int i = 0; writer->code == 0 && i < FILES_EACH; i++) {
        char *path = memory_printf("/a/b/c/%d-%02d", writer->number, i);
        writer->code = put(writer->handle, path, path, strlen(path));
        writer->code =
            writer->code != 0 || i % 10 != 0 ? writer->code : varve_commit(writer->handle, NULL);
        free(path);
    }
    return NULL;
}

static bool take_first(void *arg, const char *name, const struct varve_stat *stat)
{
    (void)stat;
    *(char **)arg = memory_string(name);
    return false;
}

/* Several threads share a handle; and a listing resumes after any name. */
static void threads_share_a_handle(void **state)
{
    struct writer writers[4];
    for (size_t i = 0; i < COUNT_OF(writers); i++) {
        writers[i] = (struct writer){.handle = handle_of(state), .number = (int)i};
        pthread_create(&writers[i].thread, NULL, write_files, &writers[i]);
    }
    for (size_t i = 0; i < COUNT_OF(writers); i++) {
        pthread_join(writers[i].thread, NULL);
        assert_int_equal(writers[i].code, 0);
    }
    assert_int_equal(size_of(handle_of(state), "/a/b/c"), COUNT_OF(writers) * FILES_EACH);

    char *name = NULL;
    struct error err;
    assert_ok(varve_list(handle_of(state), VARVE_PRESENT, "a/b/c", "1-39", take_first, &name, &err),
              err);
    assert_string_equal(name, "2-00");
    free(name);
}

static bool count_down(void *arg, const struct varve_progress *progress)
{
    (void)progress;
    return --*(int *)arg > 0;
}

static bool assert_whole(void *arg, const char *name, const struct varve_stat *stat)
{
    (void)name;
    assert_int_equal(stat->size, *(size_t *)arg);
    return true;
}

/* Wherever an import is cancelled, it leaves whole files and holds no space for the others. */
static void cancelling_leaves_only_whole_files(void **state)
{
    struct varve *handle = handle_of(state);
    struct varve_tree_options options = {.flags = VARVE_RECURSIVE};
    struct varve_space empty, after;
    struct error err;
    size_t size = MIB + 1;
    void *data = memory_zeroed(1, size);
    assert_ok(varve_mkdir(handle, "/dir", 0755, 0, &err), err);
    assert_int_equal(put(handle, "/dir/a", data, size) | put(handle, "/dir/b", data, size), 0);
    assert_ok(varve_export(handle, VARVE_PRESENT, "/dir", "dir", &options, &err), err);
    assert_ok(varve_remove(handle, "/dir", &options, &err), err);
    assert_ok(varve_commit(handle, &err), err);
    assert_ok(varve_space(handle, &empty, &err), err);
    free(data);

    int code = ECANCELED, patience = 0;
    while (code != 0) {
        int left = ++patience;
        struct varve_tree_options counted = {
            .flags = VARVE_RECURSIVE, .progress = count_down, .arg = &left};
        code = varve_import(handle, "dir", "/dir", &counted, &err);
        assert_true(code == ECANCELED || code == 0);
        assert_ok(varve_list(handle, VARVE_PRESENT, "/dir", NULL, assert_whole, &size, &err), err);
        assert_ok(varve_remove(handle, "/dir", &options, &err), err);
        assert_ok(varve_commit(handle, &err), err);
        assert_ok(varve_space(handle, &after, &err), err);
        assert_int_equal(after.used, empty.used);
    }
    assert_true(patience > 4);
}

static bool copy_value(void *arg, const char *name, const void *value, size_t size)
{
    buffer_printf(arg, "%s=%.*s;", name, (int)size, (const char *)value);
    return true;
}

/* Links and attributes are durable at close, and a read-only handle cannot change them. */
static void links_and_attributes_last(void **state)
{
    struct fixture *fixture = *state;
    struct varve *handle = fixture->handle;
    struct varve_stat stat = {.mode = 0600, .mtime = {-5, 7}};
    struct error err;
    assert_int_equal(put(handle, "/file", "x", 1), 0);
    assert_ok(varve_hard_link(handle, "/file", "/hard", &err), err);
    assert_ok(varve_symlink(handle, "hard", "/soft", &err), err);
    assert_ok(varve_set_stat(handle, "/soft", 0, VARVE_SET_MODE | VARVE_SET_MTIME, &stat, &err),
              err);
    assert_ok(varve_set_xattr(handle, "/file", "user.a", "1", 1, &err), err);
    assert_ok(varve_set_xattr(handle, "/file", "user.b", "2", 1, &err), err);
    assert_ok(varve_set_xattr(handle, "/file", "user.a", NULL, 0, &err), err);
    void *huge = memory_zeroed(16, MIB);
    assert_int_equal(varve_set_xattr(handle, "/file", "user.c", huge, 16 * MIB, &err), E2BIG);
    free(huge);
    assert_int_equal(varve_rename(handle, "/soft", "/file", 0, &err), EEXIST);
    assert_ok(varve_close(handle, &err), err);

    assert_ok(varve_open(DISK, &(struct varve_options){.flags = VARVE_READ_ONLY}, &handle, &err),
              err);
    fixture->handle = handle;
    struct buffer xattrs = {0};
    assert_ok(varve_stat(handle, VARVE_PRESENT, "/file", 0, &stat, &err), err);
    assert_ok(varve_list_xattrs(handle, VARVE_PRESENT, "/hard", copy_value, &xattrs, &err), err);
    assert_true(stat.nlink == 2 && stat.mode == (S_IFREG | 0600) && stat.mtime.seconds == -5);
    assert_string_equal(xattrs.data, "user.b=2;");
    assert_int_equal(varve_remove(handle, "/file", NULL, &err), EROFS);
    buffer_free(&xattrs);
}

/* Commits a root whose one entry is the file `ino` under `name`, as no operation would. It starts
 * from the commit `honest`, since a forged root may not load. */
static void forge_root(int64_t honest, struct slice name, uint64_t ino)
{
    struct store *store = NULL;
    struct volume_settings settings;
    struct volume *volume = NULL;
    struct head head = {0};
    struct dnode root = {0};
    struct error err;
    assert_ok(store_open(DISK, STORE_DISK, STORE_READ_WRITE, &store, &err), err);
    assert_ok(volume_find(store, VOLUME_DEFAULT_NAME, &settings, &err), err);
    assert_ok(volume_open(store, &settings, NULL, MIB, &volume, &err), err);
    assert_ok(head_load(volume, &head, &err), err);
    int64_t latest = head.time;
    head_clear(&head);
    assert_ok(head_load_at(volume, honest, &head, &err), err);
    assert_ok(head_load_dnode(volume, &head, FS_ROOT_INO, &root, NULL, &err), err);

    struct packer *packer = packer_new(volume->objects, &(struct packer_sink){0});
    struct map_edit edit = {
        .entry = {.key = name, .length = 1, .value = child_value(ino, S_IFREG)}};
    page_unref(root.map);
    assert_ok(map_apply(volume, packer, MAP_CHILDREN, NULL, &edit, 1, &root.map, &err), err);
    uint8_t key[MAP_INODE_KEY_SIZE];
    head.root = dnode_pack(packer, &root);
    edit.entry = (struct map_entry){map_inode_key(FS_ROOT_INO, key), 1, 0, head.root};
    struct page *inodes = head.inodes;
    assert_ok(map_apply(volume, packer, MAP_INODES, inodes, &edit, 1, &head.inodes, &err), err);
    head.previous = latest;
    head.time = latest + 1;
    head_pack(packer, settings.id, &head);
    struct blob *segment = packer_finish(packer);
    assert_ok(store_apply(store, blob_slice(segment), store_applied(store) + 1, &err), err);

    blob_unref(segment);
    page_unref(inodes);
    packer_free(packer);
    dnode_clear(&root);
    head_clear(&head);
    volume_unref(volume);
    store_close(store);
}

/* A disk from elsewhere may hold any bytes as a name, and export refuses those that would escape.
 */
static void export_refuses_forged_names(void **state)
{
    struct fixture *fixture = *state;
    struct varve_stat stat;
    struct error err;
    assert_int_equal(put(fixture->handle, "/file", "x", 1), 0);
    assert_ok(varve_stat(fixture->handle, VARVE_PRESENT, "/file", 0, &stat, &err), err);
    struct varve_moment honest;
    assert_ok(varve_find_moment(fixture->handle, "now", &honest, &err), err);
    char *absolute = memory_printf("%s/escaped", fixture->directory);
    const char *const names[] = {"honest", "../escaped", absolute, ".."};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        assert_ok(varve_close(fixture->handle, &err), err);
        forge_root(honest.commit, slice_of_string(names[i]), stat.ino);
        struct varve_options reading = {.flags = VARVE_READ_ONLY};
        assert_ok(varve_open(DISK, &reading, &fixture->handle, &err), err);
        struct varve_tree_options options = {.flags = VARVE_RECURSIVE | VARVE_REPLACE};
        int code = varve_export(fixture->handle, VARVE_PRESENT, "/", "out", &options, &err);
        assert_true(i == 0 ? code == 0 : code == ERROR_DAMAGED || code == ERROR_MALFORMED);
        assert_int_not_equal(access("escaped", F_OK), 0);
    }
    assert_int_equal(access("out/honest", F_OK), 0);
    free(absolute);
}

/* Each commit is counted once, in the bucket that covers its time. */
static void a_timeline_counts_the_commits(void **state)
{
    struct varve *handle = handle_of(state);
    struct varve_moment moments[5];
    struct error err;
    for (size_t i = 0; i < COUNT_OF(moments); i++) {
        assert_int_equal(put(handle, "/file", &i, sizeof i), 0);
        assert_ok(varve_find_moment(handle, "now", &moments[i], &err), err);
    }
    struct varve_bucket all;
    struct varve_bucket parts[3];
    assert_ok(varve_timeline(handle, 0, VARVE_PRESENT, &all, 1, &err), err);
    assert_int_equal(all.start, handle_settings(handle).created);
    assert_true(all.commits > COUNT_OF(moments) && all.last >= moments[4].commit);
    assert_ok(varve_timeline(handle, all.start, all.last, parts, COUNT_OF(parts), &err), err);
    assert_int_equal(parts[0].commits + parts[1].commits + parts[2].commits, all.commits);
    assert_in_range(parts[0].last, all.start, parts[1].start - 1);
    assert_int_equal(parts[2].last, all.last);

    int64_t one = moments[2].commit;
    assert_ok(varve_timeline(handle, one - 1, one + 1, parts, COUNT_OF(parts), &err), err);
    assert_true(parts[0].commits == 0 && parts[1].commits == 1 && parts[2].commits == 0);
    assert_int_equal(varve_timeline(handle, one, one - 1, parts, 1, NULL), EINVAL);
    assert_int_equal(varve_timeline(handle, 0, one, parts, 0, NULL), EINVAL);
}

static void slips_are_refused(void **state)
{
    struct varve *handle = handle_of(state), *other = NULL;
    assert_int_equal(varve_set_retention(handle, "daily:6m", NULL), EINVAL);
    struct varve_prune_options prune = {.keep = "daily:6m"};
    assert_int_equal(varve_prune(handle, &prune, NULL, NULL), EINVAL);

    struct varve_options create = {.flags = VARVE_CREATE};
    assert_int_equal(varve_open("node1:7400", &create, &other, NULL), ENOENT);
    assert_int_equal(varve_create("node1:7400", NULL, NULL, NULL), EINVAL);
    assert_int_equal(varve_open("test", &create, &other, NULL), ENOENT);
    assert_true(access("node1:7400", F_OK) != 0 && access("test", F_OK) != 0);
    assert_int_equal(varve_open("another", &create, &other, NULL), 0);
    assert_int_equal(varve_close(other, NULL), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(files_match_a_model, set_up, tear_down),
        cmocka_unit_test_setup_teardown(files_appear_whole_or_not_at_all, set_up, tear_down),
        cmocka_unit_test_setup_teardown(threads_share_a_handle, set_up, tear_down),
        cmocka_unit_test_setup_teardown(cancelling_leaves_only_whole_files, set_up, tear_down),
        cmocka_unit_test_setup_teardown(links_and_attributes_last, set_up, tear_down),
        cmocka_unit_test_setup_teardown(export_refuses_forged_names, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_timeline_counts_the_commits, set_up, tear_down),
        cmocka_unit_test_setup_teardown(slips_are_refused, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
