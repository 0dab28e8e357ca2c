#include "fs/history/scan.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/history/paths.h"

static bool steps_over(const struct scan *scan, int code)
{
    return code != 0 && scan->step_over != NULL && scan->step_over(scan->arg, code);
}

/* Completes a move of the deepest cursor, which has returned `code`. */
static int finish_move(struct scan *scan, int code, struct error *err)
{
    struct map_cursor *cursor = &scan->levels[scan->depth - 1];
    while (steps_over(scan, code)) {
        code = map_pass_unreadable(cursor, err);
    }
    scan->entry = cursor->entry;
    return code;
}

static int load_directory(const struct scan *scan, uint64_t ino, struct dnode *dnode,
                          struct error *err)
{
    if (scan->depth == SCAN_DEPTH_MAX) {
        return error_set(err, ELOOP, "the tree is more than %d levels deep", SCAN_DEPTH_MAX);
    }
    int code = head_load_dnode(scan->volume, scan->head, ino, dnode, NULL, err);
    if (code == 0 && !S_ISDIR(dnode->attributes.mode)) {
        return error_set(err, ENOTDIR, "not a directory");
    }
    return code;
}

/* Opens the directory as a further level, at the first name from `from` on. One that is stepped
 * over counts as empty. */
static int enter(struct scan *scan, uint64_t ino, struct slice from, struct error *err)
{
    struct dnode dnode = {0};
    int code = load_directory(scan, ino, &dnode, err);
    if (code == 0 || steps_over(scan, code)) {
        struct page *children = code == 0 ? dnode.map : NULL;
        scan->levels = memory_resize(scan->levels, scan->depth + 1, sizeof *scan->levels);
        struct map_cursor *cursor = &scan->levels[scan->depth++];
        code = finish_move(scan, map_seek_key(cursor, scan->volume, children, from, err), err);
    }
    dnode_clear(&dnode);
    return code;
}

static int descend(struct scan *scan, struct slice from, struct error *err)
{
    buffer_append(&scan->directory, scan->entry->key.data, scan->entry->key.size);
    buffer_put_u8(&scan->directory, '/');
    return enter(scan, child_ino(scan->entry->value), from, err);
}

static int step_aside(struct scan *scan, struct error *err)
{
    return finish_move(scan, map_next(&scan->levels[scan->depth - 1], err), err);
}

int scan_next(struct scan *scan, struct error *err)
{
    int code = scan->recursive && S_ISDIR(child_type(scan->entry->value))
                   ? descend(scan, slice_of(NULL, 0), err)
                   : step_aside(scan, err);
    while (code == 0 && scan->entry == NULL && scan->depth > 1) {
        map_cursor_close(&scan->levels[--scan->depth]);
        scan->directory.size -= scan->levels[scan->depth - 1].entry->key.size + 1;
        code = step_aside(scan, err);
    }
    return code;
}

int scan_start(struct scan *scan, uint64_t ino, struct slice after, struct error *err)
{
    struct slice name = paths_next_name(&after);
    int code = enter(scan, ino, name, err);
    while (code == 0 && name.size > 0) {
        if (scan->entry == NULL || !slice_equal(scan->entry->key, name)) {
            return error_set(err, EINVAL, "the search cannot resume at a name that is not there");
        }
        name = paths_next_name(&after);
        code = name.size > 0 ? descend(scan, name, err) : scan_next(scan, err);
    }
    return code;
}

void scan_close(struct scan *scan)
{
    while (scan->depth > 0) {
        map_cursor_close(&scan->levels[--scan->depth]);
    }
    free(scan->levels);
    buffer_free(&scan->directory);
}
