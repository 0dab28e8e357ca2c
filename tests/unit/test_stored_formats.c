#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/format/page_format.h"
#include "tests/support/test_volume.h"

#define SIG "\"47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=\""

static const char dnode_text[] =
    "{\"Format\":1,\"Ino\":\"7\",\"Version\":\"3\",\"Change\":\"18446744073709551615\","
    "\"Mode\":33188,\"Nlink\":1,\"Uid\":4294967295,\"Gid\":0,\"Rdev\":\"0\",\"Size\":\"15\","
    "\"Allocated\":\"5\",\"Atime\":[\"-9223372036854775808\",\"0\"],\"Mtime\":[\"1\",\"999999999\"]"
    ","
    "\"Ctime\":[\"2\",\"3\"],\"Identity\":\"AQAAAAAAAAACAAAAAAAAAA==\",\"Committed\":\"99\","
    "\"PrevSig\":" SIG ",\"Links\":[{\"Parent\":\"1\",\"Name\":\"a%FF%0A\"}],"
    "\"Xattrs\":{\"user.a\":\"\",\"user.b\":\"AP8=\"},\"Blocks\":{\"Level\":0,\"Entries\":["
    "{\"Length\":\"10\",\"Sig\":\"\"},{\"Length\":\"5\",\"Sig\":" SIG "}]}}";

static const char head_text[] =
    "{\"Format\":1,\"Root\":" SIG
    ",\"NextInd\":\"2\",\"Replica\":\"3\",\"Version\":\"4\",\"Time\":\"20\","
    "\"Previous\":\"10\",\"Used\":\"512\",\"Inodes\":{\"Level\":0,\"Entries\":["
    "{\"Ino\":\"1\",\"Sig\":" SIG "}]}}";

/* What this release writes must stay readable, and encode to the same bytes, for good. */
static void test_known_texts(void **state)
{
    (void)state;
    struct error err;
    struct buffer text = {0};
    struct dnode dnode;
    assert_ok(dnode_decode(slice_of_string(dnode_text), &dnode, &err), err);
    assert_int_equal(dnode.attributes.atime.seconds, INT64_MIN);
    assert_int_equal(dnode.identity.low, 2);
    assert_string_equal(dnode.links[0].name, "a\xff\n");
    assert_int_equal(dnode_find_xattr(&dnode, slice_of_string("user.b"))->value->size, 2);
    assert_int_equal(dnode_usage(&dnode), DNODE_OVERHEAD + 5 + 6 + 6 + 2);
    dnode_encode(&text, &dnode);
    assert_string_equal((const char *)text.data, dnode_text);
    dnode_clear(&dnode);

    struct head head;
    assert_ok(head_decode(slice_of_string(head_text), &head, &err), err);
    assert_int_equal(head.replica, 3);
    text.size = 0;
    head_encode(&text, &head);
    assert_string_equal((const char *)text.data, head_text);
    head_clear(&head);
    buffer_free(&text);
}

static char *replaced(const char *text, const char *old, const char *new)
{
    const char *at = strstr(text, old);
    assert_non_null(at);
    return memory_printf("%.*s%s%s", (int)(at - text), text, new, at + strlen(old));
}

static void test_bad_dnodes_are_refused(void **state)
{
    (void)state;
    const char *const faults[][2] = {
        {"\"7\"", "\"0\""},
        {"33188", "420"},
        {"33188", "41471"},
        {"\"15\"", "\"16\""},
        {"\"5\"", "\"6\""},
        {"999999999", "1000000000"},
        {"a%FF", "a/"},
        {"a%FF", "a%00"},
        {"a%FF%0A", ".."},
        {"user.a", "user.c"},
        {"AP8=", "AP8"},
        {"4294967295", "4294967296"},
        {"\"10\"", "\"0\""},
        {"\"Level\":0", "\"Level\":1"},
        {"AAAAAAAAAA==", "AAAAAA"},
        {"]}}", "]}"},
        {"\"Format\":1", "\"Format\":2"},
    };
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        char *text = replaced(dnode_text, faults[i][0], faults[i][1]);
        struct dnode dnode;
        assert_int_equal(dnode_decode(slice_of_string(text), &dnode, NULL),
                         i + 1 < COUNT_OF(faults) ? ERROR_MALFORMED : ERROR_FORMAT);
        free(text);
    }
}

static void test_bad_heads_are_refused(void **state)
{
    (void)state;
    const char *const faults[][2] = {
        {SIG, "\"\""}, {"\"10\"", "\"20\""}, {"Inodes", "Other"}, {"\"Format\":1", "\"Format\":2"}};
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        char *text = replaced(head_text, faults[i][0], faults[i][1]);
        struct head head;
        assert_int_equal(head_decode(slice_of_string(text), &head, NULL),
                         i + 1 < COUNT_OF(faults) ? ERROR_MALFORMED : ERROR_FORMAT);
        free(text);
    }
}

static void test_bad_pages_are_refused(void **state)
{
    (void)state;
    uint8_t bytes[] = {1, MAP_CHILDREN, 0, 2, 1, 'a', 0x28, 1, 'b', 0x34};
    struct page *page = NULL;
    assert_int_equal(page_decode(slice_of(bytes, sizeof bytes), &page, NULL), 0);
    assert_int_equal(page->entries[1].value, child_value(3, S_IFDIR));
    page_unref(page);
    for (size_t size = 0; size < sizeof bytes; size++) {
        assert_int_equal(page_decode(slice_of(bytes, size), &page, NULL), ERROR_MALFORMED);
    }
    const uint8_t faults[][2] = {{0, 2}, {1, 9}, {3, 1}, {5, 'b'}, {5, '/'}, {6, 0x08}, {6, 0x2f}};
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        uint8_t good = bytes[faults[i][0]];
        bytes[faults[i][0]] = faults[i][1];
        assert_int_equal(page_decode(slice_of(bytes, sizeof bytes), &page, NULL),
                         i == 0 ? ERROR_FORMAT : ERROR_MALFORMED);
        bytes[faults[i][0]] = good;
    }
}

/* The most names and attributes that the limits allow, spelled in the longest way, fit an object.
 */
static void test_the_largest_dnode(void **state)
{
    struct test_volume *test = *state;
    struct dnode dnode = {.attributes = {.ino = 2, .mode = S_IFREG}};
    uint8_t name[FS_NAME_MAX];
    memset(name, 0xff, sizeof name);
    for (int i = 0; i < FS_LINK_MAX; i++) {
        dnode_add_link(&dnode, FS_INO_LIMIT - 1, slice_of(name, sizeof name));
    }
    for (unsigned i = 0; i < 255 * 255; i++) {
        const uint8_t pair[] = {1 + i / 255, 1 + i % 255};
        dnode_set_xattr(&dnode, slice_of(pair, sizeof pair), slice_of(NULL, 0));
    }
    struct signature signature = dnode_pack(test->packer, &dnode);
    test_volume_apply(test);
    struct dnode loaded;
    struct error err;
    assert_ok(dnode_load(test->volume, &signature, &loaded, &err), err);
    assert_true(dnode_same_access(&dnode, &loaded));
    dnode_clear(&loaded);
    dnode_clear(&dnode);
}

static void test_the_catalogue(void **state)
{
    struct test_volume *test = *state;
    const uint8_t key[VOLUME_KEY_SIZE] = {1};
    struct volume_settings settings = volume_default_settings();
    memcpy(settings.name, "vault", sizeof "vault");
    settings.max_size = UINT64_MAX;
    settings.format.encrypted = true;
    settings.wrapped_key_size = VOLUME_WRAPPED_KEY_MAX;
    volume_key_check(key, settings.key_check);
    volume_pack_settings(test->packer, &settings);
    test_volume_apply(test);

    struct volume_settings *list = NULL;
    size_t count = 0;
    assert_int_equal(volume_list(test->store, &list, &count, NULL), 0);
    assert_int_equal(count, 1);
    assert_int_equal(list[0].max_size, UINT64_MAX);
    free(list);
    assert_int_equal(volume_find(test->store, "other", &settings, NULL), ENOENT);
    assert_int_equal(volume_find(test->store, "-vault", &settings, NULL), EINVAL);
    assert_int_equal(volume_find(test->store, "vault", &settings, NULL), 0);

    struct volume *volume = NULL;
    const uint8_t wrong[VOLUME_KEY_SIZE] = {2};
    assert_int_equal(volume_open(test->store, &settings, wrong, 0, &volume, NULL), ERROR_WRONG_KEY);
    assert_int_equal(volume_open(test->store, &settings, key, 0, &volume, NULL), 0);
    assert_false(volume->locked);
    volume_unref(volume);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_known_texts),           cmocka_unit_test(test_bad_dnodes_are_refused),
        cmocka_unit_test(test_bad_heads_are_refused), cmocka_unit_test(test_bad_pages_are_refused),
        test_with_volume(test_the_largest_dnode),     test_with_volume(test_the_catalogue),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
