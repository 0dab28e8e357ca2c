#include "store/backend/directory_guard.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/backend/directory.h"
#include "store/backend/host_files.h"
#include "store/backend/leveldb_log.h"

#define WITNESS_SIZE 16

/* A file that LevelDB appends to, until it starts another with a higher number. */
struct index_file {
    enum leveldb_file kind;
    uint64_t number;
    char *path;
    int fd;
    off_t size; /* the least that it may have */
};

struct directory_guard {
    int fd;
    char *path;
    bool files;
    char *witness_path;
    int witness_fd;
    uint8_t witness[WITNESS_SIZE];
    char *index_path;
    struct index_file log;
    struct index_file manifest;
};

static off_t size_of(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 ? status.st_size : -1;
}

static void close_file(struct index_file *file)
{
    if (file->fd >= 0) {
        close(file->fd);
    }
    free(file->path);
}

/* Moves on to the newest file of its kind. False if LevelDB has not started another. */
static bool follow(const struct directory_guard *guard, struct index_file *file)
{
    uint64_t number = leveldb_log_newest(guard->index_path, file->kind);
    if (number <= file->number) {
        return false;
    }
    close_file(file);
    file->number = number;
    file->path = leveldb_log_path(guard->index_path, file->kind, number);
    file->fd = open(file->path, O_RDONLY | O_CLOEXEC);
    file->size = size_of(file->fd);
    return true;
}

static int check_file(const struct directory_guard *guard, struct index_file *file,
                      struct error *err)
{
    if (file->fd < 0 || host_check_name(file->fd, file->path, err) != 0) {
        return follow(guard, file) || file->fd < 0 ? 0 : EIO;
    }
    return size_of(file->fd) >= file->size ? 0 : host_overwritten(file->path, err);
}

static void read_witness(const struct directory_guard *guard, uint8_t witness[WITNESS_SIZE])
{
    memset(witness, 0, WITNESS_SIZE);
    host_read_at(guard->witness_fd, witness, WITNESS_SIZE, 0);
}

struct directory_guard *directory_guard_new(int fd, const char *path, bool files)
{
    struct directory_guard *guard = NEW(struct directory_guard);
    *guard = (struct directory_guard){
        .fd = fd,
        .path = memory_string(path),
        .files = files,
        .witness_path = memory_printf("%s/" DIRECTORY_WITNESS, path),
        .witness_fd = -1,
        .index_path = memory_printf("%s/" DIRECTORY_INDEX, path),
        .log = {.kind = LEVELDB_LOG, .fd = -1},
        .manifest = {.kind = LEVELDB_MANIFEST, .fd = -1},
    };
    if (files) {
        guard->witness_fd = openat(fd, DIRECTORY_WITNESS, O_RDONLY | O_CLOEXEC);
        read_witness(guard, guard->witness);
        follow(guard, &guard->log);
        follow(guard, &guard->manifest);
    }
    return guard;
}

void directory_guard_free(struct directory_guard *guard)
{
    if (guard == NULL) {
        return;
    }
    close_file(&guard->log);
    close_file(&guard->manifest);
    if (guard->witness_fd >= 0) {
        close(guard->witness_fd);
    }
    free(guard->index_path);
    free(guard->witness_path);
    free(guard->path);
    free(guard);
}

/* The witness counts the commits, so it shows a backup that has been copied over the store. */
int directory_guard_check_name(struct directory_guard *guard, struct error *err)
{
    int code = guard != NULL ? host_check_name(guard->fd, guard->path, err) : 0;
    if (code != 0 || guard == NULL || !guard->files) {
        return code;
    }
    uint8_t witness[WITNESS_SIZE];
    read_witness(guard, witness);
    if (memcmp(witness, guard->witness, sizeof witness) != 0) {
        return host_overwritten(guard->path, err);
    }
    return host_check_name(guard->witness_fd, guard->witness_path, err);
}

int directory_guard_check(struct directory_guard *guard, struct error *err)
{
    int code = directory_guard_check_name(guard, err);
    if (code != 0 || guard == NULL || !guard->files) {
        return code;
    }
    code = check_file(guard, &guard->log, err);
    return code != 0 ? code : check_file(guard, &guard->manifest, err);
}

int directory_guard_confirm(struct directory_guard *guard, struct error *err)
{
    if (guard != NULL && guard->files) {
        read_witness(guard, guard->witness);
        off_t size = size_of(guard->log.fd);
        if (size > guard->log.size) {
            guard->log.size = size;
        } else {
            follow(guard, &guard->log); /* the commit has gone into a new log */
        }
    }
    return directory_guard_check(guard, err);
}
