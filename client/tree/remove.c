/* Removing a file or a tree. */
#include <sys/stat.h>

#include "client/path.h"
#include "client/pipeline.h"
#include "client/tree/item.h"

static struct op removal_of(uint64_t parent, const char *name, uint32_t mode)
{
    return (struct op){
        .type = S_ISDIR(mode) ? OP_RMDIR : OP_UNLINK, .ino = parent, .name = slice_of_string(name)};
}

/* Leaves the directory itself. */
static int remove_entries(struct varve *handle, const char *path,
                          const struct varve_tree_options *options, struct error *err)
{
    struct source *source = volume_source_new(handle, VARVE_PRESENT, options);
    struct pipeline pipeline = {.handle = handle};
    struct varve_progress progress = {0};
    struct walk walk = {0};
    int code = source->ops->top(source, path, &walk.top, err);
    while (code == 0 && (code = walk_next(&walk, err)) == 0 && walk.item != NULL) {
        const struct item *item = walk.item;
        if (item->parent == NULL || (S_ISDIR(item->attributes.mode) && !walk.leaving)) {
            continue;
        }
        struct op op = removal_of(item->parent->attributes.ino, item->name, item->attributes.mode);
        progress.items++;
        code = pipeline_send(&pipeline, item->path, &op, err);
        code = code != 0 ? code : tree_report(options, &progress, item->path, err);
    }
    walk_close(&walk);
    source->ops->free(source);
    return pipeline_drain(&pipeline, code, err);
}

int varve_remove(struct varve *handle, const char *path, const struct varve_tree_options *options,
                 varve_error *err)
{
    struct varve_tree_options given = tree_options(options);
    given.flags |= VARVE_NO_FOLLOW;
    struct place place;
    int code = path_resolve(handle, VARVE_PRESENT, path, 0, &place, err);
    if (code != 0) {
        return code;
    }
    if (place.parent == 0) {
        return error_set(err, EINVAL, "%s: '/', '.' and '..' cannot be removed", path);
    }
    if (S_ISDIR(place.attributes.mode) && (given.flags & VARVE_RECURSIVE)) {
        code = remove_entries(handle, path, &given, err);
    }
    struct op op = removal_of(place.parent, place.name, place.attributes.mode);
    return code != 0 ? code : handle_run_on(handle, path, &op, NULL, err);
}
