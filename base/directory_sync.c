#include "base/directory_sync.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"

int directory_sync(int fd, const char *path, struct error *err)
{
    if (fsync(fd) == 0 || (errno == EINVAL && syncfs(fd) == 0)) {
        return 0;
    }
    return error_from_errno(err, "cannot sync %s", path);
}

/* Reaches the file system through `path`, or else syncs them all. A device is never opened. */
static int sync_file_system(int at, const char *path, struct error *err)
{
    struct stat status;
    bool plain = fstatat(at, path, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
                 (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode));
    int fd = plain ? openat(at, path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC) : -1;
    if (fd < 0) {
        sync();
        return 0;
    }
    int code = syncfs(fd) == 0 ? 0 : error_from_errno(err, "cannot sync %s", path);
    close(fd);
    return code;
}

int directory_sync_parent_at(int at, const char *path, struct error *err)
{
    char *copy = memory_string(path);
    const char *parent = dirname(copy);
    int fd = openat(at, parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int code = 0;
    if (fd >= 0) {
        code = directory_sync(fd, parent, err);
        close(fd);
    } else if (errno == EACCES) {
        code = sync_file_system(at, path, err);
    } else {
        code = error_from_errno(err, "cannot sync %s", parent);
    }
    free(copy);
    return code;
}

int directory_sync_parent(const char *path, struct error *err)
{
    return directory_sync_parent_at(AT_FDCWD, path, err);
}
