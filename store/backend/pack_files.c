#include "store/backend/pack_files.h"

#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"
#include "store/backend/host_files.h"
#include "store/backend/read_around.h"
#include "store/backend/unsynced.h"

#define READER_COUNT 64
#define WRITE_OUT_SIZE (2 * MIB)
/* The memory for copies of unsynced bytes. An append that finds it full syncs first. */
#define UNSYNCED_MAX (24 * MIB)
#define SUFFIX ".pack"

/* An open pack. Readers share the lock; replacing the descriptor takes it alone. */
struct reader {
    pthread_rwlock_t lock;
    uint32_t pack;
    int fd;
    struct read_around around;
};

struct pack_files {
    char *directory;
    struct reader readers[READER_COUNT]; /* by pack number, modulo their count */

    uint32_t last_pack;
    int last_fd;
    uint64_t last_end; /* of the last write through `last_fd` */
    bool last_is_dirty;
    int *closed_fds; /* of earlier packs that wait for a sync */
    size_t closed_count;
    bool names_are_dirty;
    bool guarded;
    struct error loss; /* of a guarded pack; it is final */
    struct unsynced unsynced;
    bool must_rewrite; /* a sync has failed since `unsynced` was written */
};

struct pack_files *pack_files_new(const char *directory)
{
    struct pack_files *files = NEW(struct pack_files);
    files->directory = memory_string(directory);
    files->last_fd = -1;
    for (size_t i = 0; i < READER_COUNT; i++) {
        pthread_rwlock_init(&files->readers[i].lock, NULL);
        files->readers[i].fd = -1;
    }
    return files;
}

void pack_files_guard(struct pack_files *files, bool on)
{
    files->guarded = on;
}

static void close_fd(int *fd)
{
    if (*fd >= 0) {
        close(*fd);
    }
    *fd = -1;
}

static void forget_closed(struct pack_files *files)
{
    for (size_t i = 0; i < files->closed_count; i++) {
        close(files->closed_fds[i]);
    }
    free(files->closed_fds);
    files->closed_fds = NULL;
    files->closed_count = 0;
}

void pack_files_free(struct pack_files *files)
{
    if (files == NULL) {
        return;
    }
    for (size_t i = 0; i < READER_COUNT; i++) {
        close_fd(&files->readers[i].fd);
        pthread_rwlock_destroy(&files->readers[i].lock);
    }
    forget_closed(files);
    close_fd(&files->last_fd);
    unsynced_clear(&files->unsynced);
    free(files->directory);
    free(files);
}

static char *path_of(const struct pack_files *files, uint32_t pack)
{
    return memory_printf("%s/%08" PRIu32 SUFFIX, files->directory, pack);
}

static int open_pack(const struct pack_files *files, uint32_t pack, int flags, int *fd,
                     struct error *err)
{
    char *path = path_of(files, pack);
    *fd = open(path, flags | O_CLOEXEC, 0600);
    int code = *fd >= 0 ? 0 : error_from_errno(err, "cannot open %s", path);
    free(path);
    return code;
}

static void forget_reader(struct pack_files *files, uint32_t pack)
{
    struct reader *reader = &files->readers[pack % READER_COUNT];
    pthread_rwlock_wrlock(&reader->lock);
    if (reader->pack == pack) {
        close_fd(&reader->fd);
    }
    pthread_rwlock_unlock(&reader->lock);
}

/* Starts writing a range to the disk, so that the next sync is short. That sync reports any
 * failure. A `size` of 0 means up to the end. */
static void start_writing_out(int fd, uint64_t offset, uint64_t size)
{
    sync_file_range(fd, (off_t)offset, (off_t)size, SYNC_FILE_RANGE_WRITE);
}

static void close_last(struct pack_files *files)
{
    if (files->last_is_dirty) {
        start_writing_out(files->last_fd, 0, 0);
        *ARRAY_PUSH(files->closed_fds, files->closed_count) = files->last_fd;
        files->last_fd = -1;
        files->last_is_dirty = false;
    }
    close_fd(&files->last_fd);
    files->last_end = 0;
}

/* Notes a failure if the open pack `fd` has lost its name, or ends before `end`. */
static void notice_loss(struct pack_files *files, int fd, uint64_t end)
{
    struct stat status;
    if (files->guarded && fd >= 0 && fstat(fd, &status) == 0 &&
        (status.st_nlink == 0 || (uint64_t)status.st_size < end)) {
        error_format(&files->loss, EIO,
                     "a pack in %s was removed, replaced or truncated while it was in use",
                     files->directory);
    }
}

static int check_sound(const struct pack_files *files, struct error *err)
{
    int code = files->loss.code;
    return code == 0 ? 0
                     : error_set(err, code, "%s: mend the disk and open the store again",
                                 files->loss.message);
}

static int write_pack(struct pack_files *files, struct position at, struct slice bytes,
                      struct error *err)
{
    /* After a failed sync the pack may be short, which the rewrite mends. */
    notice_loss(files, files->last_fd, files->must_rewrite ? 0 : files->last_end);
    int code = check_sound(files, err);
    if (code == 0 && (files->last_fd < 0 || files->last_pack != at.pack)) {
        close_last(files);
        code = open_pack(files, at.pack, O_WRONLY | O_CREAT, &files->last_fd, err);
        files->last_pack = at.pack;
        files->names_are_dirty = true;
        forget_reader(files, at.pack);
    }
    if (code != 0) {
        return code;
    }
    files->last_is_dirty = true;
    if (!host_write_at(files->last_fd, bytes, at.offset)) {
        return error_from_errno(err, "cannot write a pack in %s", files->directory);
    }
    files->last_end = at.offset + bytes.size;
    uint64_t from = at.offset / WRITE_OUT_SIZE * WRITE_OUT_SIZE;
    uint64_t to = (at.offset + bytes.size) / WRITE_OUT_SIZE * WRITE_OUT_SIZE;
    if (from < to) {
        start_writing_out(files->last_fd, from, to - from);
    }
    return 0;
}

int pack_files_append(struct pack_files *files, struct position at, struct slice bytes,
                      struct error *err)
{
    bool must_sync = files->must_rewrite || files->unsynced.bytes >= UNSYNCED_MAX;
    int code = must_sync ? pack_files_sync(files, err) : 0;
    code = code != 0 ? code : write_pack(files, at, bytes, err);
    if (code == 0) {
        unsynced_add(&files->unsynced, at, bytes);
    }
    return code;
}

static int rewrite_unsynced(struct pack_files *files, struct error *err)
{
    int code = 0;
    for (size_t i = 0; i < files->unsynced.count && code == 0; i++) {
        const struct unsynced_write *write = &files->unsynced.writes[i];
        code = write_pack(files, write->at, slice_of(write->bytes, write->size), err);
    }
    return code;
}

static int sync_fd(const struct pack_files *files, int fd, struct error *err)
{
    return fdatasync(fd) == 0 ? 0
                              : error_from_errno(err, "cannot sync a pack in %s", files->directory);
}

static int sync_contents(struct pack_files *files, struct error *err)
{
    int code = files->must_rewrite ? rewrite_unsynced(files, err) : 0;
    for (size_t i = 0; i < files->closed_count; i++) {
        code = code != 0 ? code : sync_fd(files, files->closed_fds[i], err);
        notice_loss(files, files->closed_fds[i], 0);
    }
    forget_closed(files);
    if (code == 0 && files->last_is_dirty) {
        code = sync_fd(files, files->last_fd, err);
    }
    files->last_is_dirty = false;
    notice_loss(files, files->last_fd, code == 0 ? files->last_end : 0);
    files->must_rewrite = code != 0;
    if (code == 0) {
        unsynced_clear(&files->unsynced);
    }
    return code;
}

int pack_files_sync(struct pack_files *files, struct error *err)
{
    int code = sync_contents(files, err);
    code = code != 0 ? code : check_sound(files, err);
    if (code == 0 && files->names_are_dirty) {
        char *path = path_of(files, files->last_pack);
        code = directory_sync_parent(path, err);
        free(path);
        files->names_are_dirty = code != 0;
    }
    return code;
}

int pack_files_read(struct pack_files *files, struct position at, size_t size, struct buffer *out,
                    struct error *err)
{
    struct reader *reader = &files->readers[at.pack % READER_COUNT];
    int code = 0;
    pthread_rwlock_rdlock(&reader->lock);
    if (reader->fd < 0 || reader->pack != at.pack) {
        pthread_rwlock_unlock(&reader->lock);
        pthread_rwlock_wrlock(&reader->lock);
        close_fd(&reader->fd);
        reader->pack = at.pack;
        read_around_reset(&reader->around);
        code = open_pack(files, at.pack, O_RDONLY, &reader->fd, err);
    }
    if (code == 0) {
        ssize_t count =
            read_around(&reader->around, reader->fd, buffer_reserve(out, size), size, at.offset);
        out->size += (size_t)MAX(count, 0);
        if (count < 0) {
            code = error_from_errno(err, "cannot read pack %" PRIu32, at.pack);
        } else if ((size_t)count < size) {
            code = error_set(err, ERROR_DAMAGED, "pack %" PRIu32 " is cut short", at.pack);
        }
    }
    pthread_rwlock_unlock(&reader->lock);
    /* Report a lost file or a bad sector as damage, so that it is repaired like a flipped bit. */
    if (code == ENOENT || code == EIO) {
        code = ERROR_DAMAGED;
        if (err != NULL) {
            err->code = code;
        }
    }
    return code;
}

int pack_files_truncate(struct pack_files *files, struct position at, struct error *err)
{
    if (files->last_pack == at.pack) {
        close_last(files);
    }
    char *path = path_of(files, at.pack);
    int result = at.offset == 0 ? unlink(path) : truncate(path, at.offset);
    int code = result == 0 || errno == ENOENT ? 0 : error_from_errno(err, "cannot cut %s", path);
    free(path);
    if (code == 0) {
        unsynced_cut(&files->unsynced, at);
    }
    forget_reader(files, at.pack);
    return code;
}

struct listing {
    struct pack_files *files;
    uint32_t first;
    struct position *ends;
    size_t count;
};

static int list_pack(void *arg, const char *name, struct error *err)
{
    struct listing *listing = arg;
    char *suffix = NULL;
    unsigned long long pack = strtoull(name, &suffix, 10);
    if (suffix == name || strcmp(suffix, SUFFIX) != 0 || pack < listing->first ||
        pack >= UINT32_MAX) {
        return 0;
    }
    char *path = memory_printf("%s/%s", listing->files->directory, name);
    struct stat status;
    int code = stat(path, &status) == 0 ? 0 : error_from_errno(err, "cannot examine %s", path);
    if (code == 0) {
        *ARRAY_PUSH(listing->ends, listing->count) =
            (struct position){(uint32_t)pack, (uint32_t)MIN(status.st_size, INT32_MAX)};
    }
    free(path);
    return code;
}

int pack_files_list(struct pack_files *files, uint32_t first, struct position **ends, size_t *count,
                    struct error *err)
{
    struct listing listing = {.files = files, .first = first};
    int code = host_list(files->directory, list_pack, &listing, err);
    *ends = listing.ends;
    *count = listing.count;
    return code;
}
