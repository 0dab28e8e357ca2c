#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "client/api/difference.h"
#include "client/sync/state.h"

#define INODES_PER_TURN 4096

static const char *const reasons[] = {
    [CONFLICT_BOTH_CHANGED] = "changed on both sides",
    [CONFLICT_DELETED_ON_DISK] = "deleted on the disk but changed on the server",
    [CONFLICT_DELETED_ON_SERVER] = "changed on the disk but deleted on the server",
    [CONFLICT_BOTH_RENAMED] = "renamed on both sides",
    [CONFLICT_NAME_TAKEN] = "the server has something else of that name",
    [CONFLICT_MOVED_INTO_EACH_OTHER] = "moved into a directory that the server moved into it",
    [CONFLICT_ATTRIBUTES] = "its attributes changed on both sides",
};

int report_progress(void *arg, struct error *err)
{
    struct sync *sync = arg;
    const struct varve_sync_options *options = &sync->options;
    if (options->progress != NULL && !options->progress(options->arg, &sync->progress)) {
        return error_set(err, ECANCELED, "%s: interrupted; run the command again to go on",
                         handle_name(sync->disk));
    }
    return 0;
}

struct audience {
    struct sync *sync;
    enum direction direction;
};

static bool tell_change(void *arg, const struct varve_difference *difference)
{
    const struct audience *audience = arg;
    const struct varve_sync_options *options = &audience->sync->options;
    options->change(options->arg, audience->direction == DIRECTION_UP, difference);
    return true;
}

static bool note_change(void *arg, const struct difference *difference)
{
    const struct audience *audience = arg;
    const struct varve_sync_options *options = &audience->sync->options;
    struct varve_flow *flow = flow_of(audience->sync, audience->direction);
    flow->added += difference->kind == DIFFERENCE_ADDED;
    flow->changed += difference->kind == DIFFERENCE_CHANGED;
    flow->renamed += difference->kind == DIFFERENCE_RENAMED;
    flow->removed += difference->kind == DIFFERENCE_REMOVED;
    return options->change == NULL || difference_tell(difference, tell_change, arg);
}

static int note_names(struct audience *audience, enum difference_kind kind, struct paths *paths,
                      const struct signature *signature)
{
    struct error *err = audience->sync->err;
    struct dnode dnode;
    struct buffer path = {0};
    int code = dnode_load(paths->volume, signature, &dnode, err);
    struct difference difference = {kind, dnode.attributes.mode & S_IFMT,
                                    .size =
                                        S_ISDIR(dnode.attributes.mode) ? 0 : dnode.attributes.size};
    for (size_t i = 0; code == 0 && i < dnode.link_count; i++) {
        path.size = 0;
        code = paths_of_link(paths, &dnode.links[i], &path, err);
        difference.path = buffer_slice(&path);
        if (code == 0) {
            note_change(audience, &difference);
        }
    }
    buffer_free(&path);
    dnode_clear(&dnode);
    return code;
}

static int note_everything(struct audience *audience, enum difference_kind kind,
                           const struct head *head)
{
    struct sync *sync = audience->sync;
    struct paths paths = paths_at(sync->volume, head);
    struct map_cursor cursor;
    int code = map_seek_key(&cursor, sync->volume, head->inodes, slice_of(NULL, 0), sync->err);
    while (code == 0 && cursor.entry != NULL) {
        code = note_names(audience, kind, &paths, &cursor.entry->signature);
        code = code != 0 ? code : map_next(&cursor, sync->err);
    }
    map_cursor_close(&cursor);
    paths_clear(&paths);
    return code;
}

int report_changes(struct sync *sync, enum direction direction, const struct head *from,
                   const struct head *to)
{
    struct audience audience = {sync, direction};
    if (from->inodes == NULL) {
        return note_everything(&audience, DIFFERENCE_ADDED, to);
    }
    if (to->inodes == NULL) {
        return note_everything(&audience, DIFFERENCE_REMOVED, from);
    }
    struct tree_diff diff = {sync->volume, from, to, slice_of_string("/"), note_change, &audience};
    struct diff_position position = {0};
    int code = 0;
    while (code == 0 && !position.ended) {
        code = tree_diff_run(&diff, &position, INODES_PER_TURN, sync->err);
    }
    return code;
}

/* Appends nothing if the head has no such inode. */
static int find_path(struct sync *sync, const struct head *head, uint64_t ino, struct buffer *path)
{
    struct lookup lookup = lookup_at(sync->volume, head);
    struct paths paths = paths_at(sync->volume, head);
    struct stored_dnode stored;
    int code = lookup_inode(&lookup, ino, &stored, sync->err);
    if (stored_dnode_exists(&stored)) {
        code = paths_of_dnode(&paths, &stored.dnode, path, sync->err);
    }
    dnode_clear(&stored.dnode);
    paths_clear(&paths);
    lookup_clear(&lookup);
    return code;
}

int report_conflicts(struct sync *sync, struct slice conflicts, const struct head *const *local,
                     size_t local_count, const struct head *result)
{
    struct cursor cursor = cursor_of(conflicts);
    struct buffer path = {0};
    struct buffer kept = {0};
    int code = 0;
    while (code == 0 && sync->options.conflict != NULL && cursor_more(&cursor)) {
        struct conflict conflict = conflict_read(&cursor);
        path.size = kept.size = 0;
        for (size_t i = 0; code == 0 && path.size == 0 && i < local_count; i++) {
            code = find_path(sync, local[i], conflict.source, &path);
        }
        if (code == 0 && result != NULL) {
            code = find_path(sync, result, conflict.kept, &kept);
        }
        bool known = conflict.kind != CONFLICT_NONE && conflict.kind < COUNT_OF(reasons);
        struct varve_conflict told = {
            .kind = conflict.kind,
            .reason = known ? reasons[conflict.kind] : "in conflict",
            .path = (const char *)(path.size > 0 ? path.data : kept.data),
            .kept_as = kept.size > 0 ? (const char *)kept.data : NULL,
        };
        if (code == 0 && path.size + kept.size > 0) {
            sync->options.conflict(sync->options.arg, &told);
        }
    }
    buffer_free(&path);
    buffer_free(&kept);
    return code;
}
