/* The calls on single names and their attributes. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "client/api/stat.h"
#include "client/listing.h"
#include "client/path.h"

int varve_stat(struct varve *handle, int64_t view, const char *path, unsigned flags,
               struct varve_stat *stat, varve_error *err)
{
    struct place place;
    int code = path_resolve(handle, view, path, path_following(flags), &place, err);
    if (code == 0) {
        stat_from_attributes(&place.attributes, stat);
    }
    return code;
}

int varve_read_link(struct varve *handle, int64_t view, const char *path, char **target,
                    varve_error *err)
{
    struct place place;
    int code = path_resolve(handle, view, path, 0, &place, err);
    if (code != 0) {
        return code;
    }
    if (!S_ISLNK(place.attributes.mode)) {
        return error_set(err, EINVAL, "%s: not a symbolic link", path);
    }
    struct op op = {.type = OP_READLINK, .view = view, .ino = place.attributes.ino};
    struct reply reply;
    code = handle_run_on(handle, path, &op, &reply, err);
    if (code == 0) {
        *target = slice_to_string(buffer_slice(&reply.data));
        reply_free(&reply);
    }
    return code;
}

int varve_list(struct varve *handle, int64_t view, const char *path, const char *after,
               varve_entry_fn *visit, void *arg, varve_error *err)
{
    struct place place;
    int code = path_resolve_directory(handle, view, path, &place, NULL, err);
    if (code != 0) {
        return code;
    }
    struct listing listing = {.handle = handle, .view = view, .ino = place.attributes.ino};
    snprintf(listing.name, sizeof listing.name, "%s", after != NULL ? after : "");
    while ((code = listing_next(&listing, err)) == 0 && listing.attributes.ino != 0) {
        struct varve_stat stat;
        stat_from_attributes(&listing.attributes, &stat);
        if (!visit(arg, listing.name, &stat)) {
            break;
        }
    }
    if (code != 0) {
        error_about(err, path);
    }
    listing_close(&listing);
    return code;
}

/* Runs `op` with the parent and the name that `path` leads to. */
static int add_name(struct varve *handle, const char *path, uint32_t type, bool replace,
                    struct op *op, struct error *err)
{
    struct place place;
    int code = path_resolve_destination(handle, path, type, replace, &place, err);
    if (code != 0) {
        return code;
    }
    op->ino = place.parent;
    op->name = slice_of_string(place.name);
    code = handle_run_on(handle, path, op, NULL, err);
    op->name = slice_of(NULL, 0);
    return code;
}

static int create(struct varve *handle, const char *path, uint32_t mode, struct slice target,
                  struct error *err)
{
    struct op op = {
        .type = OP_CREATE, .mode = mode, .uid = geteuid(), .gid = getegid(), .data = target};
    return add_name(handle, path, mode, false, &op, err);
}

static int ensure_directory(struct varve *handle, const char *path, uint32_t mode,
                            struct error *err)
{
    struct place place;
    int code = path_resolve_directory(handle, VARVE_PRESENT, path, &place, NULL, err);
    if (code == ENOENT) {
        code = create(handle, path, S_IFDIR | mode, slice_of(NULL, 0), err);
    }
    if (code == EEXIST) { /* Another client was quicker. */
        code = path_resolve_directory(handle, VARVE_PRESENT, path, &place, NULL, err);
    }
    return code;
}

int varve_mkdir(struct varve *handle, const char *path, uint32_t mode, unsigned flags,
                varve_error *err)
{
    mode &= ALLPERMS;
    if (!(flags & VARVE_PARENTS)) {
        return create(handle, path, S_IFDIR | mode, slice_of(NULL, 0), err);
    }
    int code = ensure_directory(handle, path, mode, err);
    if (code != ENOENT || *path == '\0') {
        return code;
    }
    size_t end = 0;
    do {
        end += strspn(path + end, "/");
        end += strcspn(path + end, "/");
        bool last = path[end + strspn(path + end, "/")] == '\0';
        char *prefix = slice_to_string(slice_of(path, end));
        code = ensure_directory(handle, prefix, last ? mode : mode | S_IWUSR | S_IXUSR, err);
        free(prefix);
    } while (code == 0 && path[end] != '\0');
    return code;
}

int varve_symlink(struct varve *handle, const char *target, const char *path, varve_error *err)
{
    if (*target == '\0' || strlen(target) > FS_SYMLINK_MAX) {
        return error_set(err, EINVAL, "%s: a link's target has from 1 to %d bytes", path,
                         FS_SYMLINK_MAX);
    }
    return create(handle, path, S_IFLNK | ACCESSPERMS, slice_of_string(target), err);
}

int varve_hard_link(struct varve *handle, const char *existing, const char *path, varve_error *err)
{
    struct place file;
    int code = path_resolve(handle, VARVE_PRESENT, existing, 0, &file, err);
    if (code != 0) {
        return code;
    }
    if (S_ISDIR(file.attributes.mode)) {
        return error_set(err, EPERM, "%s: a directory has only one name", existing);
    }
    struct op op = {.type = OP_LINK, .ino2 = file.attributes.ino};
    return add_name(handle, path, file.attributes.mode, false, &op, err);
}

int varve_rename(struct varve *handle, const char *from, const char *to, unsigned flags,
                 varve_error *err)
{
    struct place source, target;
    bool replace = flags & VARVE_REPLACE;
    int code = path_resolve(handle, VARVE_PRESENT, from, 0, &source, err);
    if (code == 0) {
        code = path_resolve_destination(handle, to, source.attributes.mode, replace, &target, err);
    }
    if (code != 0) {
        return code;
    }
    if (source.parent == 0 || target.parent == 0) {
        return error_set(err, EINVAL, "%s: '/', '.' and '..' cannot be moved or replaced",
                         source.parent == 0 ? from : to);
    }
    struct op op = {
        .type = OP_RENAME,
        .flags = replace ? 0 : OP_NO_REPLACE,
        .ino = source.parent,
        .name = slice_of_string(source.name),
        .ino2 = target.parent,
        .name2 = slice_of_string(target.name),
    };
    code = handle_run_on(handle, to, &op, NULL, err);
    if (code == EINVAL && S_ISDIR(source.attributes.mode)) {
        error_format(err, code, "%s: a directory cannot be moved into itself", from);
    }
    return code;
}

int varve_set_stat(struct varve *handle, const char *path, unsigned flags, unsigned fields,
                   const struct varve_stat *stat, varve_error *err)
{
    struct place place;
    int code = path_resolve(handle, VARVE_PRESENT, path, path_following(flags), &place, err);
    if (code != 0) {
        return code;
    }
    struct op op = stat_to_setattr(place.attributes.ino, fields, stat);
    return handle_run_on(handle, path, &op, NULL, err);
}

int varve_list_xattrs(struct varve *handle, int64_t view, const char *path, varve_xattr_fn *visit,
                      void *arg, varve_error *err)
{
    struct place place;
    int code = path_resolve(handle, view, path, 0, &place, err);
    if (code == 0 && place.attributes.has_xattrs) {
        code = listing_visit_xattrs(handle, view, place.attributes.ino, visit, arg, err);
        if (code != 0) {
            error_about(err, path);
        }
    }
    return code;
}

int varve_set_xattr(struct varve *handle, const char *path, const char *name, const void *value,
                    size_t size, varve_error *err)
{
    struct place place;
    int code = path_resolve(handle, VARVE_PRESENT, path, 0, &place, err);
    return code != 0 ? code
                     : stat_set_xattr(handle, path, place.attributes.ino, name, value, size, err);
}
