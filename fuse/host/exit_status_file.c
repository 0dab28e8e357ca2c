#include "fuse/host/exit_status_file.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/json.h"
#include "base/log.h"
#include "base/memory.h"

#define EXIT_STATUS_FILE_FORMAT 1

/* The path depends only on the uid, as the mount and `varve unmount` may share no environment. */
static char *directory_of(uid_t owner)
{
    return owner == 0 ? memory_string("/run/varve-mount")
                      : memory_printf("/var/tmp/varve-mount-%u", (unsigned)owner);
}

static bool is_private(const char *directory, uid_t owner)
{
    struct stat status;
    return lstat(directory, &status) == 0 && S_ISDIR(status.st_mode) && status.st_uid == owner &&
           (status.st_mode & (S_IWGRP | S_IWOTH)) == 0;
}

int exit_status_file_prepare(char **directory, struct error *err)
{
    char *path = directory_of(getuid());
    int code = 0;
    if (mkdir(path, S_IRWXU) != 0 && errno != EEXIST) {
        code = error_from_errno(err, "%s: cannot make it, for the records of mounts", path);
    } else if (!is_private(path, geteuid())) {
        code = error_set(err, EACCES, "%s: it is not a directory of yours alone; remove it", path);
    }
    if (code != 0) {
        free(path);
        return code;
    }
    *directory = path;
    return 0;
}

static char *path_of(uid_t owner, uint64_t device)
{
    char *directory = directory_of(owner);
    char *path = memory_printf("%s/%u:%u", directory, major(device), minor(device));
    free(directory);
    return path;
}

int exit_status_file_issue(uint64_t device, struct exit_status_file *status_file, struct error *err)
{
    status_file->path = path_of(getuid(), device);
    /* An earlier mount may have had the same device, and may still be finishing. It leaves its file
     * to be replaced here: were it to remove it, it might hit this one. */
    unlink(status_file->path);
    status_file->fd =
        open(status_file->path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (status_file->fd < 0 ||
        fcntl(status_file->fd, F_SETLK, &(struct flock){.l_type = F_WRLCK}) != 0) {
        int code = error_from_errno(err, "%s: cannot record the mount", status_file->path);
        exit_status_file_close(status_file);
        return code;
    }
    return 0;
}

void exit_status_file_set_lingering(const struct exit_status_file *status_file, bool lingering)
{
    struct flock first_byte = {.l_type = lingering ? F_UNLCK : F_WRLCK, .l_len = 1};
    if (fcntl(status_file->fd, F_SETLK, &first_byte) != 0) {
        log_warning("%s: %s", status_file->path, strerror(errno));
    }
}

void exit_status_file_complete(struct exit_status_file *status_file, const struct error *failure)
{
    cJSON *json = cJSON_CreateObject();
    json_add_integer(json, "Format", EXIT_STATUS_FILE_FORMAT);
    if (failure != NULL) {
        json_add_bytes(json, "Failure", slice_of_string(failure->message));
    }
    struct buffer text = {0};
    json_print(&text, json);
    cJSON_Delete(json);
    if (write(status_file->fd, text.data, text.size) < 0) {
        log_warning("%s: %s", status_file->path, strerror(errno));
    }
    buffer_free(&text);
    free(status_file->path);
}

void exit_status_file_open(const struct mounted *mounted, struct exit_status_file *status_file)
{
    char *directory = directory_of(mounted->owner);
    status_file->path = path_of(mounted->owner, mounted->device);
    status_file->fd = is_private(directory, mounted->owner)
                          ? open(status_file->path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC)
                          : -1;
    free(directory);
}

bool exit_status_file_is_pending(const struct exit_status_file *status_file, pid_t *pid)
{
    struct flock lock = {.l_type = F_RDLCK};
    bool locked = fcntl(status_file->fd, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
    *pid = locked ? MAX(lock.l_pid, 0) : 0;
    return locked;
}

bool exit_status_file_is_lingering(const struct exit_status_file *status_file)
{
    struct flock lock = {.l_type = F_RDLCK};
    return fcntl(status_file->fd, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK &&
           lock.l_start > 0;
}

int exit_status_file_read(const struct exit_status_file *status_file, struct error *err)
{
    char text[4 * sizeof err->message];
    ssize_t size = pread(status_file->fd, text, sizeof text, 0);
    cJSON *json = json_parse(slice_of(text, (size_t)MAX(size, 0)));
    uint64_t format = 0;
    struct buffer failure = {0};
    int code = 0;
    if (!json_get_u64(json, "Format", &format)) {
        code = error_set(err, EOWNERDEAD,
                         "its process had died, so what was written in its last second, and not "
                         "synced, may be missing");
    } else if (format != EXIT_STATUS_FILE_FORMAT) {
        code = error_set(err, ERROR_FORMAT, "%s has the unknown format %llu", status_file->path,
                         (unsigned long long)format);
    } else if (json_get_bytes(json, "Failure", &failure)) {
        code = error_set(err, EIO, "%.*s", SLICE_ARGS(buffer_slice(&failure)));
    }
    buffer_free(&failure);
    cJSON_Delete(json);
    return code;
}

void exit_status_file_close(struct exit_status_file *status_file)
{
    if (status_file->fd >= 0) {
        close(status_file->fd);
    }
    free(status_file->path);
}
