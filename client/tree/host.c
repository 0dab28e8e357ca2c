#include "client/tree/host.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/memory.h"
#include "client/path.h"

struct own_files own_files_of(struct varve *handle)
{
    static const char *const suffixes[] = {"", "-wal", "-shm", "-journal"};
    struct own_files own = {0};
    char *store = handle_store(handle) != NULL ? realpath(handle_name(handle), NULL) : NULL;
    for (size_t i = 0; store != NULL && i < COUNT_OF(suffixes); i++) {
        char *path = memory_printf("%s%s", store, suffixes[i]);
        struct stat status;
        if (stat(path, &status) == 0) {
            own.files[own.count].device = status.st_dev;
            own.files[own.count++].ino = status.st_ino;
        }
        free(path);
    }
    free(store);
    return own;
}

bool own_files_have(const struct own_files *own, const struct stat *status)
{
    for (size_t i = 0; i < own->count; i++) {
        if (own->files[i].device == status->st_dev && own->files[i].ino == status->st_ino) {
            return true;
        }
    }
    return false;
}

bool host_has_proc(void)
{
    return access("/proc/self/fd", X_OK) == 0;
}

char *host_path_at(int directory, const char *fallback, const char *name)
{
    return directory != AT_FDCWD && host_has_proc()
               ? memory_printf("/proc/self/fd/%d/%s", directory, name)
               : path_join(fallback, name);
}

static bool set_owner(const struct host_target *target, uid_t uid, gid_t gid)
{
    return (target->fd >= 0
                ? fchown(target->fd, uid, gid)
                : fchownat(target->directory, target->name, uid, gid, AT_SYMLINK_NOFOLLOW)) == 0;
}

/* Returns the mode to set: a program must not run as whoever exported it in place of its owner. */
static mode_t set_owners(const struct attributes *attributes, const struct host_target *target)
{
    mode_t mode = attributes->mode & ALLPERMS;
    if (set_owner(target, attributes->uid, attributes->gid)) {
        return mode;
    }
    mode_t lost = attributes->uid == geteuid() ? 0 : S_ISUID;
    lost |= set_owner(target, (uid_t)-1, attributes->gid) ? 0 : S_ISGID;
    return S_ISDIR(attributes->mode) ? mode : mode & ~lost;
}

static int set_xattr(const struct item *item, const struct host_target *target, const char *name,
                     struct slice value)
{
    if (target->fd >= 0) {
        return fsetxattr(target->fd, name, value.data, value.size, 0) == 0 ? 0 : errno;
    }
    const char *last = (const char *)path_last_name(item->to_path).data;
    char *directory = slice_to_string(slice_of(item->to_path, (size_t)(last - item->to_path)));
    char *path = host_path_at(target->directory, directory, target->name);
    int code = lsetxattr(path, name, value.data, value.size, 0) == 0 ? 0 : errno;
    free(path);
    free(directory);
    return code;
}

static void set_xattrs(const struct item *item, const struct host_target *target)
{
    struct cursor xattrs = cursor_of(buffer_slice(&item->xattrs));
    while (cursor_more(&xattrs)) {
        char *name = slice_to_string(cursor_slice(&xattrs));
        int code = set_xattr(item, target, name, cursor_slice(&xattrs));
        if (code != 0) {
            tree_warn(item->sink->options, item->to_path, "left out the attribute %s: %s", name,
                      strerror(code));
        }
        free(name);
    }
}

/* Some file systems have no modes, and another user's directory keeps its own. */
static int judge(int outcome, const struct item *item, const char *what, struct error *err)
{
    if (outcome != 0 && errno != EPERM && errno != ENOTSUP) {
        return host_fail(item->to_path, err);
    }
    if (outcome != 0) {
        tree_warn(item->sink->options, item->to_path, "left out its %s: %s", what, strerror(errno));
    }
    return 0;
}

/* In this order: a new owner clears capabilities, and attributes need leave to write. */
int host_set_attributes(const struct item *item, const struct host_target *target,
                        struct error *err)
{
    const struct attributes *attributes = &item->attributes;
    const struct timespec times[2] = {{attributes->atime.seconds, attributes->atime.nanos},
                                      {attributes->mtime.seconds, attributes->mtime.nanos}};
    int fd = target->fd, code = 0;
    mode_t mode = set_owners(attributes, target);
    set_xattrs(item, target);
    if (!S_ISLNK(attributes->mode)) {
        code = judge(fd >= 0 ? fchmod(fd, mode)
                             : fchmodat(target->directory, target->name, mode, AT_SYMLINK_NOFOLLOW),
                     item, "mode", err);
    }
    if (code == 0) {
        code =
            judge(fd >= 0 ? futimens(fd, times)
                          : utimensat(target->directory, target->name, times, AT_SYMLINK_NOFOLLOW),
                  item, "times", err);
    }
    return code;
}
