/* Reads a test volume's committed trees the plain way, for comparison with the code under test. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "base/memory.h"
#include "fs/format/records.h"
#include "tests/support/test_volume.h"

struct survey {
    struct volume *volume;
    struct head head;
    const char *except;
    size_t top_size;
    struct buffer path;
    struct buffer text;
    uint64_t *met; /* the inode of each name */
    size_t met_count;
};

static uint64_t hash_content(struct volume *volume, const struct dnode *dnode)
{
    struct pieces pieces = {0};
    if (S_ISREG(dnode->attributes.mode) && dnode->map != NULL) {
        pieces_add(&pieces, &(struct piece){PIECE_STORED, 0, dnode->map->length, NULL, dnode->map});
    }
    struct buffer bytes = {0};
    struct error err;
    buffer_printf(&bytes, "%s", dnode->target != NULL ? dnode->target : "");
    assert_ok(blocks_read(volume, &pieces, buffer_extend(&bytes, pieces.length), &err), err);
    for (size_t i = 0; i < dnode->xattr_count; i++) {
        buffer_put_slice(&bytes, slice_of_string(dnode->xattrs[i].name));
        buffer_put_slice(&bytes, blob_slice(dnode->xattrs[i].value));
    }
    uint64_t hash = XXH3_64bits(bytes.data, bytes.size);
    buffer_free(&bytes);
    pieces_free(&pieces);
    return hash;
}

static void describe(struct survey *survey, const struct dnode *dnode)
{
    const struct attributes *attributes = &dnode->attributes;
    size_t first = 0;
    while (first < survey->met_count && survey->met[first] != attributes->ino) {
        first++;
    }
    *ARRAY_PUSH(survey->met, survey->met_count) = attributes->ino;
    bool above = survey->except != NULL &&
                 (survey->path.size == 0 ||
                  paths_within(slice_of_string(survey->except), buffer_slice(&survey->path)));
    struct timestamp mtime = above ? (struct timestamp){0} : attributes->mtime;
    buffer_printf(&survey->text, "%s/ %o #%zu %" PRId64 ".%u %" PRIx64 "\n",
                  (const char *)survey->path.data + survey->top_size, attributes->mode, first,
                  mtime.seconds, mtime.nanos, hash_content(survey->volume, dnode));
}

static void survey_inode(struct survey *survey, const struct dnode *dnode);

static void survey_entry(struct survey *survey, uint64_t parent, const struct map_entry *entry)
{
    struct dnode child;
    struct error err;
    assert_ok(
        head_load_dnode(survey->volume, &survey->head, child_ino(entry->value), &child, NULL, &err),
        err);
    assert_non_null(dnode_find_link(&child, parent, entry->key));
    assert_int_equal(child_type(entry->value), child.attributes.mode & S_IFMT);
    size_t size = survey->path.size;
    buffer_printf(&survey->path, "/%.*s", SLICE_ARGS(entry->key));
    if (survey->except == NULL ||
        !slice_equal(buffer_slice(&survey->path), slice_of_string(survey->except))) {
        survey_inode(survey, &child);
    }
    survey->path.size = size;
    dnode_clear(&child);
}

static void survey_inode(struct survey *survey, const struct dnode *dnode)
{
    describe(survey, dnode);
    if (!S_ISDIR(dnode->attributes.mode)) {
        assert_int_equal(dnode->attributes.nlink, dnode->link_count);
        return;
    }
    struct map_cursor cursor;
    struct error err;
    uint32_t nlink = 2;
    assert_ok(map_seek_key(&cursor, survey->volume, dnode->map, slice_of(NULL, 0), &err), err);
    while (cursor.entry != NULL) {
        nlink += S_ISDIR(child_type(cursor.entry->value));
        survey_entry(survey, dnode->attributes.ino, cursor.entry);
        assert_ok(map_next(&cursor, &err), err);
    }
    map_cursor_close(&cursor);
    assert_int_equal(dnode->attributes.nlink, nlink);
}

/* It opens the volume afresh, so that no cached page hides a missing object. Leaves the text, and
 * returns the number of names. */
static size_t survey_tree(struct test_volume *test, int64_t time, const char *top,
                          struct survey *survey)
{
    struct error err;
    struct resolved resolved;
    assert_ok(volume_open(test->store, &test->settings, test->key, MIB, &survey->volume, &err),
              err);
    assert_ok(head_load_exact(survey->volume, time, &survey->head, &err), err);
    assert_ok(paths_resolve(survey->volume, &survey->head, slice_of_string(top), &resolved, &err),
              err);
    buffer_printf(&survey->path, "%s", top[1] != '\0' ? top : "");
    buffer_printf(&survey->text, "%s", "");
    survey->top_size = survey->path.size;
    if (resolved.rest.size == 0) {
        survey_inode(survey, &resolved.dnode);
    }
    dnode_clear(&resolved.dnode);
    head_clear(&survey->head);
    volume_unref(survey->volume);
    buffer_free(&survey->path);
    free(survey->met);
    return survey->met_count;
}

char *test_volume_describe(struct test_volume *test, int64_t time, const char *top,
                           const char *except)
{
    struct survey survey = {.except = except};
    survey_tree(test, time, top, &survey);
    return (char *)survey.text.data;
}

static bool has_orphan_record(struct test_volume *test, uint64_t ino)
{
    struct record_key key = record_key_numbered(test->volume->id, RECORD_ORPHAN, ino);
    struct buffer value = {0};
    bool found = store_get_record(test->store, record_key_slice(&key), &value, NULL) == 0;
    buffer_free(&value);
    return found;
}

void test_volume_verify(struct test_volume *test)
{
    struct survey survey = {0};
    size_t names = survey_tree(test, test->head.time, "/", &survey);
    buffer_free(&survey.text);

    size_t links = 1;
    uint64_t used = 0;
    struct map_cursor cursor;
    struct error err;
    assert_ok(map_seek_key(&cursor, test->volume, test->head.inodes, slice_of(NULL, 0), &err), err);
    assert_true(signature_equal(&cursor.entry->signature, &test->head.root));
    while (cursor.entry != NULL) {
        struct dnode dnode;
        assert_ok(dnode_load(test->volume, &cursor.entry->signature, &dnode, &err), err);
        assert_int_equal(dnode.attributes.ino, map_key_inode(cursor.entry->key));
        assert_true(dnode.attributes.ino < test->head.next_ino);
        assert_int_equal(has_orphan_record(test, dnode.attributes.ino), !paths_is_named(&dnode));
        links += dnode.link_count;
        used += dnode_usage(&dnode);
        dnode_clear(&dnode);
        assert_ok(map_next(&cursor, &err), err);
    }
    map_cursor_close(&cursor);
    assert_int_equal(links, names);
    assert_int_equal(used, test->head.used);
}
