#include "fs/merge/patch.h"

#include <sys/stat.h>

#define PATCH_VERSION 1
#define ROWS_PER_PAGE 4096

struct patch patch_new(struct scratch *scratch)
{
    return (struct patch){scratch_add_table(scratch, SCRATCH_PLAIN)};
}

void patch_put(const struct patch *patch, const struct patch_row *row)
{
    scratch_put(patch->rows, scratch_number(row->ino), slice_of(row, sizeof *row));
}

void patch_remove(const struct patch *patch, uint64_t ino)
{
    scratch_remove(patch->rows, scratch_number(ino));
}

bool patch_get(const struct patch *patch, uint64_t ino, struct patch_row *row)
{
    return scratch_get_struct(patch->rows, scratch_number(ino), row, sizeof *row);
}

bool patch_next(const struct patch *patch, struct patch_row *row)
{
    uint64_t ino = row->ino;
    bool found = scratch_next_struct(patch->rows, &ino, row, sizeof *row);
    row->ino = ino; /* also at the end, so that it stays there */
    return found;
}

int patch_want(const struct patch_row *row, struct lookup *target, struct frontier *frontier,
               struct error *err)
{
    if (row->before.size > 0) {
        frontier_want_alone(frontier, &row->before);
    }
    if (row->after.size == 0 || signature_equal(&row->before, &row->after)) {
        return 0;
    }
    frontier_want_alone(frontier, &row->after);
    struct dnode after;
    struct stored_dnode present = {0};
    int code = dnode_load(target->volume, &row->after, &after, err);
    if (S_ISREG(after.attributes.mode)) {
        code = lookup_inode(target, row->target, &present, err);
        frontier_want(frontier, after.map);
    }
    if (S_ISREG(present.dnode.attributes.mode)) {
        frontier_have(frontier, present.dnode.map);
    }
    dnode_clear(&present.dnode);
    dnode_clear(&after);
    return code;
}

bool patch_encode_page(const struct patch *patch, struct patch_row *row, struct buffer *out)
{
    size_t count = 0;
    buffer_put_u8(out, PATCH_VERSION);
    for (; count < ROWS_PER_PAGE && patch_next(patch, row); count++) {
        buffer_put_varint(out, row->ino);
        buffer_put_varint(out, row->target);
        signature_put(out, &row->before);
        signature_put(out, &row->after);
    }
    return count > 0;
}

int patch_decode_page(const struct patch *patch, struct slice page, struct error *err)
{
    struct cursor cursor = cursor_of(page);
    uint8_t version = cursor_u8(&cursor);
    if (!cursor.failed && version != PATCH_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "the changes have format %u, and this release knows %d; upgrade Varve",
                         version, PATCH_VERSION);
    }
    for (size_t count = 0; cursor_more(&cursor) && count < ROWS_PER_PAGE; count++) {
        struct patch_row row = {.ino = cursor_varint(&cursor)};
        row.target = cursor_varint(&cursor);
        row.before = signature_read(&cursor);
        row.after = signature_read(&cursor);
        cursor.failed |= row.ino == 0 || row.ino >= 2 * FS_INO_LIMIT || row.target >= FS_INO_LIMIT;
        if (!cursor.failed) {
            patch_put(patch, &row);
        }
    }
    return cursor_finished(&cursor)
               ? 0
               : error_set(err, ERROR_MALFORMED, "a page of the changes is malformed");
}
