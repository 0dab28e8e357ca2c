/* Hangs the restored path into the present: from the deepest directory on the way that exists, down
 * through those that must come back with it. */
#include <string.h>
#include <sys/stat.h>

#include "fs/history/restore_plan.h"

/* Makes `name` in `directory` the inode `child`, and puts the directory into the revision. */
static int put_with_entry(struct restore_plan *plan, struct dnode *directory,
                          const struct stored_dnode *old, struct slice name, uint64_t child,
                          struct error *err)
{
    struct revision *revision = plan->revision;
    struct map_edit edit = {0};
    int code = map_find(revision->volume, directory->map, name, &edit.entry, err);
    if (code != 0 && code != ENOENT) {
        return code;
    }
    if (edit.entry.value == child) {
        return 0;
    }
    directory->attributes.nlink += S_ISDIR(child_type(child));
    directory->attributes.nlink -= S_ISDIR(child_type(edit.entry.value));
    edit.entry = (struct map_entry){.key = name, .value = child};
    struct page *map = directory->map;
    code = map_apply(revision->volume, revision->step.packer, MAP_CHILDREN, map, &edit, 1,
                     &directory->map, err);
    page_unref(map);
    if (code == 0) {
        directory->attributes.size = page_length(directory->map);
        revision_put(revision, directory, old);
    }
    return code;
}

/* The directory that the past has at `path`, emptied, under a number that is free. */
static int revive_parent(struct restore_plan *plan, struct slice path, struct dnode *directory,
                         struct error *err)
{
    struct volume *volume = plan->revision->volume;
    struct resolved resolved;
    int code = paths_resolve(volume, &plan->past.head, path, &resolved, err);
    if (code != 0) {
        return code;
    }
    struct placement placement = {
        .past = {resolved.dnode, resolved.signature},
        .ino = resolved.dnode.attributes.ino,
    };
    code = stored_dnode_load(volume, &plan->present.head, placement.ino, &placement.replaced, err);
    if (code == 0 && stored_dnode_exists(&placement.replaced)) {
        code = restore_fresh_number(plan, placement.ino, &placement.ino, err);
    }
    restore_copy_past(plan, &placement, directory);
    page_unref(directory->map);
    directory->map = NULL;
    directory->attributes.nlink = 2;
    placement_clear(&placement);
    return code;
}

/* `rest` is the end of the present path, from the name in `existing` on. */
static int attach_below(struct restore_plan *plan, struct stored_dnode *existing, struct slice rest,
                        uint64_t top, struct error *err)
{
    const uint8_t *path = plan->present.top.data;
    struct dnode directory;
    dnode_copy(&directory, &existing->dnode);
    directory.attributes.mtime = timestamp_of(plan->revision->step.time);
    struct slice name = paths_next_name(&rest);
    int code = 0;
    for (; code == 0 && rest.size > 0; name = paths_next_name(&rest)) {
        struct dnode below = {0};
        size_t length = (size_t)(name.data - path) + name.size;
        code = revive_parent(plan, slice_of(path, length), &below, err);
        if (code == 0) {
            dnode_add_link(&below, directory.attributes.ino, name);
            code = put_with_entry(plan, &directory, existing, name,
                                  child_value(below.attributes.ino, S_IFDIR), err);
        }
        dnode_clear(&existing->dnode);
        dnode_clear(&directory);
        directory = below;
    }
    if (code == 0) {
        plan->top_parent = directory.attributes.ino;
        plan->top_name = name;
        code = put_with_entry(plan, &directory, existing, name, top, err);
    }
    dnode_clear(&directory);
    return code;
}

static int check_parent(const struct restore_plan *plan, const struct resolved *parent,
                        struct slice name, struct error *err)
{
    const char *path = (const char *)plan->present.top.data;
    if (!S_ISDIR(parent->dnode.attributes.mode)) {
        return error_set(err, ENOTDIR,
                         "%s: a part of that path is no directory now; move it away, or restore "
                         "elsewhere with --to",
                         path);
    }
    if (plan->elsewhere && parent->rest.size > 0) {
        return error_set(err, ENOENT, "%s: its directory does not exist", path);
    }
    if (!child_name_valid(name) || slice_equal(name, slice_of_string(FS_RESERVED_NAME))) {
        return error_set(err, name.size > FS_NAME_MAX ? ENAMETOOLONG : EINVAL,
                         "the destination's name is reserved or longer than %d bytes", FS_NAME_MAX);
    }
    return 0;
}

int restore_attach(struct restore_plan *plan, const struct placement *top, struct error *err)
{
    struct slice path = buffer_slice(&plan->present.top);
    if (path.size == 1) {
        return 0;
    }
    const uint8_t *end = path.data + path.size;
    const uint8_t *name = (const uint8_t *)memrchr(path.data, '/', path.size) + 1;
    struct resolved parent;
    int code = paths_resolve(plan->revision->volume, &plan->present.head,
                             slice_of(path.data, (size_t)(name - path.data)), &parent, err);
    struct stored_dnode existing = {parent.dnode, parent.signature};
    if (code == 0) {
        code = check_parent(plan, &parent, slice_of(name, (size_t)(end - name)), err);
    }
    if (code == 0) {
        const uint8_t *missing = parent.rest.size > 0 ? parent.rest.data : name;
        code = attach_below(plan, &existing, slice_of(missing, (size_t)(end - missing)),
                            child_value(top->ino, top->past.dnode.attributes.mode), err);
    }
    dnode_clear(&existing.dnode);
    return code;
}
