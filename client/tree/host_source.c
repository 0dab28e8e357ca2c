/* The host's files as the source of an import. Everything below the top is reached through its
 * directory's descriptor, and no link is followed there. */
#include <dirent.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/memory.h"
#include "client/tree/host.h"
#include "client/tree/item.h"

struct host_source {
    struct source source;
    struct own_files own;
    uint8_t data[OP_DATA_MAX];
    char xattr_names[XATTR_LIST_MAX];
};

/* The `from` of a directory or a regular file. */
struct reading {
    int fd;
    DIR *entries; /* owns `fd` */
    uint64_t offset;
    uint64_t data_end; /* of the run of data that `offset` is in */
};

static struct host_source *source_of(const struct item *item)
{
    return CONTAINER_OF(item->source, struct host_source, source);
}

static int directory_of(const struct item *item)
{
    return item->parent != NULL ? ((struct reading *)item->parent->from)->fd : AT_FDCWD;
}

static const char *name_of(const struct item *item)
{
    return item->parent != NULL ? item->name : item->path;
}

static bool following(const struct item *item)
{
    return item->parent == NULL && !(item->source->options->flags & VARVE_NO_FOLLOW);
}

static void take_status(struct item *item, const struct stat *status)
{
    item->device = status->st_dev;
    item->attributes = (struct attributes){
        .ino = status->st_ino,
        .mode = status->st_mode,
        .nlink = (uint32_t)status->st_nlink,
        .uid = status->st_uid,
        .gid = status->st_gid,
        .rdev = status->st_rdev,
        .size = (uint64_t)status->st_size,
        .atime = {status->st_atim.tv_sec, (uint32_t)status->st_atim.tv_nsec},
        .mtime = {status->st_mtim.tv_sec, (uint32_t)status->st_mtim.tv_nsec},
    };
}

/* Sets `own` if it is part of the store that is being written. */
static int examine(struct item *item, bool *own, struct error *err)
{
    struct stat status;
    if (fstatat(directory_of(item), name_of(item), &status,
                following(item) ? 0 : AT_SYMLINK_NOFOLLOW) != 0) {
        return host_fail(item->path, err);
    }
    take_status(item, &status);
    *own = own_files_have(&source_of(item)->own, &status);
    return 0;
}

static int host_top(struct source *source, const char *path, struct item **item, struct error *err)
{
    bool own = false;
    *item = item_new(source, NULL, path);
    int code = examine(*item, &own, err);
    if (code == 0 && own) {
        code = error_set(err, EINVAL, "%s: a store cannot be imported into itself", path);
    }
    return code;
}

static int host_next(struct item *directory, struct item **out, struct error *err)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(((struct reading *)directory->from)->entries);
        if (entry == NULL) {
            return errno != 0 ? host_fail(directory->path, err) : 0;
        }
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0) {
            continue;
        }
        struct item *item = item_new(directory->source, directory, entry->d_name);
        bool own = false;
        int code = examine(item, &own, err);
        if (code == 0 && !own) {
            *out = item;
            return 0;
        }
        if (own) {
            tree_warn(item->source->options, item->path, "left out: it is the store itself");
        }
        item_unref(item);
        if (code != 0) {
            return code;
        }
    }
}

/* Through `fd`, or if that is negative through `path`. */
static int load_xattrs(struct item *item, int fd, const char *path, struct error *err)
{
    struct host_source *source = source_of(item);
    char *names = source->xattr_names;
    ssize_t end =
        fd >= 0 ? flistxattr(fd, names, XATTR_LIST_MAX) : llistxattr(path, names, XATTR_LIST_MAX);
    if (end < 0) {
        return errno == ENOTSUP ? 0 : host_fail(item->path, err);
    }
    size_t total = 0;
    for (const char *name = names; name < names + end; name += strlen(name) + 1) {
        ssize_t size = fd >= 0 ? fgetxattr(fd, name, source->data, XATTR_SIZE_MAX)
                               : lgetxattr(path, name, source->data, XATTR_SIZE_MAX);
        if (size < 0 || total + strlen(name) + (size_t)size > FS_XATTR_TOTAL_MAX) {
            tree_warn(item->source->options, item->path, "left out the attribute %s: %s", name,
                      strerror(size < 0 ? errno : E2BIG));
        } else {
            total += strlen(name) + (size_t)size;
            item_add_xattr(item, name, slice_of(source->data, (size_t)size));
        }
    }
    return 0;
}

static int open_item(struct item *item, struct error *err)
{
    /* O_NONBLOCK, in case it has become a FIFO since it was examined. */
    int flags = O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK | (following(item) ? 0 : O_NOFOLLOW);
    int fd = openat(directory_of(item), name_of(item), flags);
    if (fd < 0) {
        return host_fail(item->path, err);
    }
    struct reading *reading = NEW(struct reading);
    reading->fd = fd;
    item->from = reading;
    struct stat status;
    if (fstat(fd, &status) != 0) {
        return host_fail(item->path, err);
    }
    if ((status.st_mode ^ item->attributes.mode) & S_IFMT) {
        return error_set(err, ESTALE, "%s: it was replaced meanwhile; try again", item->path);
    }
    take_status(item, &status);
    if (S_ISDIR(status.st_mode) && (reading->entries = fdopendir(fd)) == NULL) {
        return host_fail(item->path, err);
    }
    return load_xattrs(item, fd, NULL, err);
}

static int host_load(struct item *item, struct error *err)
{
    if (S_ISDIR(item->attributes.mode) || S_ISREG(item->attributes.mode)) {
        return open_item(item, err);
    }
    if (S_ISLNK(item->attributes.mode)) {
        char *target = (char *)source_of(item)->data;
        ssize_t size = readlinkat(directory_of(item), name_of(item), target, OP_DATA_MAX);
        if (size < 0) {
            return host_fail(item->path, err);
        }
        item->link_target = slice_to_string(slice_of(target, (size_t)size));
    }
    char *path = host_path_at(directory_of(item), item->parent != NULL ? item->parent->path : "",
                              name_of(item));
    int code = load_xattrs(item, -1, path, err);
    free(path);
    return code;
}

/* A file is read as far as its size when it was opened, so one that keeps growing still ends. Those
 * of /proc claim to be empty, and are read until they end. */
static void find_data(const struct item *item, struct reading *reading)
{
    uint64_t size = item->attributes.size;
    if (size == 0) {
        reading->data_end = UINT64_MAX;
        return;
    }
    reading->data_end = size;
    off_t start =
        reading->offset < size ? lseek(reading->fd, (off_t)reading->offset, SEEK_DATA) : 0;
    if (reading->offset >= size || (start < 0 && errno == ENXIO)) {
        reading->offset = size;
    } else if (start >= 0) {
        off_t end = lseek(reading->fd, start, SEEK_HOLE);
        reading->offset = MIN((uint64_t)start, size);
        reading->data_end = end > start ? MIN((uint64_t)end, size) : size;
    }
}

static int host_read(struct item *item, struct run *run, struct error *err)
{
    struct reading *reading = item->from;
    uint8_t *data = source_of(item)->data;
    if (reading->offset >= reading->data_end) {
        find_data(item, reading);
    }
    size_t wanted = MIN(reading->data_end - reading->offset, OP_DATA_MAX);
    ssize_t count = 0;
    if (wanted > 0) {
        count = TEMP_FAILURE_RETRY(pread(reading->fd, data, wanted, (off_t)reading->offset));
    }
    if (count < 0) {
        return host_fail(item->path, err);
    }
    *run = (struct run){reading->offset, slice_of(data, (size_t)count)};
    reading->offset += (uint64_t)count;
    if (count == 0) {
        item->attributes.size = reading->offset;
    }
    return 0;
}

static void host_release(struct item *item)
{
    struct reading *reading = item->from;
    if (reading != NULL && reading->entries != NULL) {
        closedir(reading->entries);
    } else if (reading != NULL) {
        close(reading->fd);
    }
    free(reading);
    item->from = NULL;
}

static void host_free(struct source *source)
{
    free(CONTAINER_OF(source, struct host_source, source));
}

struct source *host_source_new(struct varve *handle, const struct varve_tree_options *options)
{
    static const struct source_ops ops = {
        .top = host_top,
        .next = host_next,
        .load = host_load,
        .read = host_read,
        .release = host_release,
        .free = host_free,
    };
    struct host_source *source = NEW(struct host_source);
    source->source = (struct source){&ops, options};
    source->own = own_files_of(handle);
    return &source->source;
}
