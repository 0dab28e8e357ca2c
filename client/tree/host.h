/* What the host's source and sink have in common. */
#pragma once

#include <sys/stat.h>

#include "client/tree/item.h"

/* The directory or the files of a handle's local store. A copy must not touch them: they change
 * under it, and closing one would drop the store's lock. */
struct own_files {
    size_t count;
    struct {
        dev_t device;
        ino_t ino;
    } files[4];
};

struct own_files own_files_of(struct varve *handle);
bool own_files_have(const struct own_files *own, const struct stat *status);

/* A path to `name` in the open `directory`, for the calls that have no *at() form. It goes through
 * /proc, or without that through `fallback`, the directory's path. The caller frees it. */
char *host_path_at(int directory, const char *fallback, const char *name);
bool host_has_proc(void);

/* Fills `err` with "PATH: strerror(errno)" and yields errno. */
static inline int host_fail(const char *path, struct error *err)
{
    int code = error_nonzero(errno);
    return error_on(err, code, path);
}

/* An exported item: open as `fd`, or if that is negative, `name` in `directory`. */
struct host_target {
    int fd;
    int directory;
    const char *name;
};

/* Gives it the item's owner if that is permitted, and its extended attributes, mode and times. */
int host_set_attributes(const struct item *item, const struct host_target *target,
                        struct error *err);
