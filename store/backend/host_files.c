#include "store/backend/host_files.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/memory.h"

bool host_write_at(int fd, struct slice bytes, uint64_t offset)
{
    for (size_t done = 0; done < bytes.size;) {
        ssize_t count = pwrite(fd, bytes.data + done, bytes.size - done, (off_t)(offset + done));
        if (count < 0 && errno != EINTR) {
            return false;
        }
        done += (size_t)MAX(count, 0);
    }
    return true;
}

ssize_t host_read_at(int fd, void *out, size_t size, uint64_t offset)
{
    size_t done = 0;
    while (done < size) {
        ssize_t count = pread(fd, (uint8_t *)out + done, size - done, (off_t)(offset + done));
        if (count == 0) {
            break;
        }
        if (count < 0 && errno != EINTR) {
            return -1;
        }
        done += (size_t)MAX(count, 0);
    }
    return (ssize_t)done;
}

int host_lock(int fd, bool exclusive, const char *path, struct error *err)
{
    if (flock(fd, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0) {
        return 0;
    }
    if (errno == EWOULDBLOCK) {
        return error_set(err, EBUSY,
                         "%s is in use: unmount it, or end the program that has it open", path);
    }
    return error_from_errno(err, "cannot lock %s", path);
}

int host_check_name(int fd, const char *path, struct error *err)
{
    struct stat opened;
    struct stat named;
    if (fstat(fd, &opened) != 0) {
        return error_from_errno(err, "cannot examine %s", path);
    }
    bool exists = stat(path, &named) == 0;
    if (!exists && errno != ENOENT && errno != ENOTDIR) {
        return error_from_errno(err, "cannot examine %s", path);
    }
    if (exists && named.st_dev == opened.st_dev && named.st_ino == opened.st_ino) {
        return 0;
    }
    if (opened.st_nlink > 0) {
        return error_set(err, EIO, "%s was moved while it was in use: move it back", path);
    }
    return error_set(err, EIO, "%s was %s while it was in use, so nothing more can be stored", path,
                     exists ? "replaced" : "removed");
}

int host_overwritten(const char *path, struct error *err)
{
    return error_set(
        err, EIO,
        "%s was overwritten or truncated while it was in use, so nothing more can be stored", path);
}

struct store_space host_space(int fd)
{
    struct statvfs status;
    if (fstatvfs(fd, &status) != 0) {
        return (struct store_space){0};
    }
    return (struct store_space){(uint64_t)status.f_blocks * status.f_frsize,
                                (uint64_t)status.f_bavail * status.f_frsize};
}

int host_list(const char *path, host_name_fn *visit, void *arg, struct error *err)
{
    DIR *directory = opendir(path);
    if (directory == NULL) {
        return error_from_errno(err, "cannot list %s", path);
    }
    int code = 0;
    while (code == 0) {
        errno = 0;
        const struct dirent *entry = readdir(directory);
        if (entry == NULL) {
            code = errno != 0 ? error_from_errno(err, "cannot list %s", path) : 0;
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0) {
            code = visit(arg, entry->d_name, err);
        }
    }
    closedir(directory);
    return code;
}

static int remove_file(void *directory, const char *name, struct error *err)
{
    char *path = memory_printf("%s/%s", (const char *)directory, name);
    int code = unlink(path) == 0 ? 0 : error_from_errno(err, "cannot remove %s", path);
    free(path);
    return code;
}

int host_remove_directory(const char *path, struct error *err)
{
    int code = host_list(path, remove_file, (void *)path, err);
    if (code == 0 && rmdir(path) != 0) {
        return error_from_errno(err, "cannot remove %s", path);
    }
    return code == ENOENT ? 0 : code;
}
