#include "base/file_io.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"

#define PARTS_PER_CALL 64

struct directory {
    struct file_io io;
    char *path;
    int fd;
};

struct real_file {
    struct file_io_handle file;
    char *path;
    int fd;
};

static int directory_fd(struct file_io *io)
{
    return CONTAINER_OF(io, struct directory, io)->fd;
}

static struct real_file *real_file(struct file_io_handle *file)
{
    return CONTAINER_OF(file, struct real_file, file);
}

static int real_list(struct file_io *io, struct buffer *names, struct error *err)
{
    struct dirent **entries = NULL;
    int count = scandirat(directory_fd(io), ".", &entries, NULL, NULL);
    if (count < 0) {
        return error_from_errno(err, "cannot list %s", io->path);
    }
    for (int i = 0; i < count; i++) {
        if (entries[i]->d_name[0] != '.') {
            buffer_put_slice(names, slice_of_string(entries[i]->d_name));
        }
        free(entries[i]);
    }
    free(entries);
    return 0;
}

static bool read_all(int fd, struct buffer *content)
{
    struct stat status;
    if (fstat(fd, &status) != 0) {
        return false;
    }
    for (size_t left = (size_t)status.st_size; left > 0;) {
        ssize_t got = TEMP_FAILURE_RETRY(read(fd, buffer_reserve(content, left), left));
        if (got <= 0) {
            return got == 0;
        }
        content->size += (size_t)got;
        left -= (size_t)got;
    }
    return true;
}

static int real_load(struct file_io *io, const char *name, struct buffer *content,
                     struct error *err)
{
    int code = 0;
    int fd = openat(directory_fd(io), name, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || !read_all(fd, content)) {
        code = error_from_errno(err, "cannot read %s/%s", io->path, name);
    }
    if (fd >= 0) {
        close(fd);
    }
    return code;
}

static int real_open(struct file_io *io, const char *name, struct file_io_handle **file,
                     struct error *err)
{
    int fd = openat(directory_fd(io), name, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0) {
        return error_from_errno(err, "cannot open %s/%s", io->path, name);
    }
    struct real_file *real = NEW(struct real_file);
    *real = (struct real_file){{io}, memory_printf("%s/%s", io->path, name), fd};
    *file = &real->file;
    return 0;
}

static int real_rename(struct file_io *io, const char *from, const char *to, struct error *err)
{
    if (renameat(directory_fd(io), from, directory_fd(io), to) != 0) {
        return error_from_errno(err, "cannot rename %s/%s to %s", io->path, from, to);
    }
    return 0;
}

static int real_remove(struct file_io *io, const char *name, struct error *err)
{
    if (unlinkat(directory_fd(io), name, 0) != 0 && errno != ENOENT) {
        return error_from_errno(err, "cannot remove %s/%s", io->path, name);
    }
    return 0;
}

static int real_sync_names(struct file_io *io, struct error *err)
{
    return directory_sync(directory_fd(io), io->path, err);
}

static uint64_t real_available(struct file_io *io)
{
    struct statvfs status;
    if (fstatvfs(directory_fd(io), &status) != 0) {
        return 0;
    }
    return (uint64_t)status.f_bavail * status.f_frsize;
}

static int real_write(struct file_io_handle *file, uint64_t offset, const struct slice *parts,
                      size_t count, struct error *err)
{
    size_t done = 0; /* of parts[0] */
    for (;;) {
        for (; count > 0 && done >= parts->size; parts++, count--) {
            done -= parts->size;
        }
        if (count == 0) {
            return 0;
        }
        struct iovec vector[PARTS_PER_CALL];
        size_t used = MIN(count, COUNT_OF(vector));
        for (size_t i = 0; i < used; i++) {
            size_t skip = i == 0 ? done : 0;
            vector[i] = (struct iovec){(void *)(parts[i].data + skip), parts[i].size - skip};
        }
        ssize_t written =
            TEMP_FAILURE_RETRY(pwritev(real_file(file)->fd, vector, (int)used, (off_t)offset));
        if (written <= 0) {
            return error_from_errno(err, "cannot write %s", real_file(file)->path);
        }
        done += (size_t)written;
        offset += (uint64_t)written;
    }
}

static int real_resize(struct file_io_handle *file, uint64_t size, struct error *err)
{
    struct real_file *real = real_file(file);
    if (size > 0) {
        errno = posix_fallocate(real->fd, 0, (off_t)size);
        if (errno != 0) {
            return error_from_errno(err, "cannot reserve space for %s", real->path);
        }
    }
    if (ftruncate(real->fd, (off_t)size) != 0) {
        return error_from_errno(err, "cannot resize %s", real->path);
    }
    return 0;
}

static int real_sync(struct file_io_handle *file, struct error *err)
{
    if (fdatasync(real_file(file)->fd) != 0) {
        return error_from_errno(err, "cannot sync %s", real_file(file)->path);
    }
    return 0;
}

static void real_close(struct file_io_handle *file)
{
    struct real_file *real = real_file(file);
    close(real->fd);
    free(real->path);
    free(real);
}

static const struct file_io_ops real_ops = {
    .list = real_list,
    .load = real_load,
    .open = real_open,
    .rename = real_rename,
    .remove = real_remove,
    .sync_names = real_sync_names,
    .available = real_available,
    .write = real_write,
    .resize = real_resize,
    .sync = real_sync,
    .close = real_close,
};

/* Makes the directory's own name durable, which whoever made it may not have done. */
static int sync_own_name(const char *path, struct error *err)
{
    char *resolved = realpath(path, NULL);
    int code = directory_sync_parent(resolved != NULL ? resolved : path, err);
    free(resolved);
    return code;
}

int file_io_open_directory(const char *path, struct file_io **io, struct error *err)
{
    if (mkdir(path, 0700) != 0 && errno != EEXIST) {
        return error_from_errno(err, "cannot make %s", path);
    }
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0) {
        return error_from_errno(err, "cannot open %s", path);
    }
    int code = 0;
    if (flock(fd, LOCK_EX | LOCK_NB) != 0) {
        code = errno == EWOULDBLOCK
                   ? error_set(err, EBUSY, "%s is in use: stop the node that has it open", path)
                   : error_from_errno(err, "cannot lock %s", path);
    } else {
        code = sync_own_name(path, err);
    }
    if (code != 0) {
        close(fd);
        return code;
    }
    struct directory *directory = NEW(struct directory);
    directory->path = memory_string(path);
    directory->fd = fd;
    directory->io = (struct file_io){&real_ops, directory->path};
    *io = &directory->io;
    return 0;
}

void file_io_close_directory(struct file_io *io)
{
    struct directory *directory = CONTAINER_OF(io, struct directory, io);
    close(directory->fd);
    free(directory->path);
    free(directory);
}
