/* The back end of nodes and local stores: packs in plain files, and the index in LevelDB.
 *
 * A commit syncs the packs, then writes the index in one synced batch, then notes its number in the
 * witness file. It can fail in these ways:
 * - A sync of the packs fails. The next commit writes their unsynced bytes again.
 * - A write to the index fails. The next commit reopens it first, once there is room to.
 * - The disk is too full to open the index. A shadow of it serves reads until there is room.
 * - A power cut tears the batch, or a change to LevelDB's manifest. Opening cuts it off.
 * - A flipped byte makes the end of LevelDB's log look torn, and it drops whole commits without a
 *   word. The index is then behind the witness, and counts as damaged. */
#include <endian.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"
#include "store/backend/directory.h"
#include "store/backend/directory_guard.h"
#include "store/backend/host_files.h"
#include "store/backend/leveldb_index.h"
#include "store/backend/leveldb_shadow.h"
#include "store/backend/pack_files.h"

#define UNCOMMITTED_MAX (256 * MIB)
/* Opening LevelDB writes its log out as a table. */
#define REOPEN_ROOM (8 * MIB)
#define REOPEN_SHARE 64
#define COMMITS_KEY "~commits"

struct directory_backend {
    struct backend backend;
    char *path;
    int fd;                        /* holds the lock */
    struct directory_guard *guard; /* NULL for a reader, and during a salvage */
    struct pack_files *packs;
    struct leveldb_index *index;
    char *index_path;
    char *shadow;   /* a reader's index */
    char *stand_in; /* a shadow that a writer reads while its index cannot be opened */
    bool must_reopen;
    bool salvaging; /* the witness still counts the old index's commits */
    int witness_fd;
    uint64_t commits;
};

static struct directory_backend *directory_of(struct backend *backend)
{
    return (struct directory_backend *)backend;
}

/* The witness holds its count twice, so that damage to it reads as 0. */
static uint64_t read_witness(int fd)
{
    uint64_t words[2] = {0};
    bool sound = fd >= 0 && host_read_at(fd, words, sizeof words, 0) == sizeof words &&
                 words[1] == ~words[0];
    return sound ? le64toh(words[0]) : 0;
}

static bool write_witness(const struct directory_backend *directory)
{
    uint64_t words[2] = {htole64(directory->commits), ~htole64(directory->commits)};
    return host_write_at(directory->witness_fd, slice_of(words, sizeof words), 0);
}

static int check_against_witness(struct directory_backend *directory, struct error *err)
{
    struct buffer value = {0};
    int code = leveldb_index_get(directory->index, NULL, slice_of_string(COMMITS_KEY), &value, err);
    struct cursor cursor = cursor_of(buffer_slice(&value));
    uint64_t commits = cursor_u64(&cursor);
    buffer_free(&value);
    if (code != 0 && code != ENOENT) {
        return code;
    }
    if (commits < directory->commits) {
        struct error why;
        error_format(&why, ERROR_DAMAGED,
                     "the store's index is damaged (its last commits are gone)");
        leveldb_index_close(directory->index, &why);
        return error_set(err, ERROR_DAMAGED, "%s", why.message);
    }
    directory->commits = commits;
    return 0;
}

/* LevelDB syncs neither the renaming of CURRENT nor the name of a new log, which any write may
 * start. */
static int sync_index_names(const struct directory_backend *directory, struct error *err)
{
    char *current = memory_printf("%s/CURRENT", directory->index_path);
    int code = directory_sync_parent(current, err);
    free(current);
    return code;
}

static int open_index(struct directory_backend *directory, bool create, struct error *err)
{
    const char *path = directory->shadow != NULL ? directory->shadow : directory->index_path;
    int code = leveldb_index_open(directory->index, path, create, err);
    if (code == 0 && directory->shadow == NULL) {
        code = sync_index_names(directory, err);
    }
    if (code == 0 && !create) {
        code = check_against_witness(directory, err);
    }
    directory->must_reopen = code != 0;
    return code;
}

static int open_stand_in(struct directory_backend *directory, struct error *err)
{
    int code = leveldb_shadow_new(directory->index_path, &directory->stand_in, err);
    code = code != 0 ? code : leveldb_index_open(directory->index, directory->stand_in, false, err);
    return code != 0 ? code : check_against_witness(directory, err);
}

/* Sets `must_reopen` if the index can only be read, for want of space. */
static int open_for_reading_at_least(struct directory_backend *directory, struct error *err)
{
    int code = open_index(directory, false, err);
    leveldb_shadow_free(directory->stand_in);
    directory->stand_in = NULL;
    bool full = (code == ENOSPC || code == EDQUOT) && directory->shadow == NULL;
    return full ? open_stand_in(directory, err) : code;
}

static int directory_get(struct backend *backend, struct backend_snapshot *snapshot,
                         struct slice key, struct buffer *value, struct error *err)
{
    return leveldb_index_get(directory_of(backend)->index, snapshot, key, value, err);
}

static int directory_scan(struct backend *backend, struct backend_snapshot *snapshot,
                          struct slice from, enum scan_order order, store_record_fn *visit,
                          void *arg, struct error *err)
{
    return leveldb_index_scan(directory_of(backend)->index, snapshot, from, order, visit, arg, err);
}

static struct store_space directory_space(struct backend *backend)
{
    return host_space(directory_of(backend)->fd);
}

static int reopen_index(struct directory_backend *directory, struct error *err)
{
    struct store_space space = host_space(directory->fd);
    bool has_room = space.available >= MIN(REOPEN_ROOM, space.total / REOPEN_SHARE);
    int code = has_room ? open_for_reading_at_least(directory, err) : 0;
    if (code == 0 && directory->must_reopen) {
        return error_set(err, ENOSPC, "the disk that holds %s is full", directory->path);
    }
    return code;
}

static int write_index(struct directory_backend *directory, const struct sorted_map *changes,
                       struct error *err)
{
    int code = directory->must_reopen ? reopen_index(directory, err) : 0;
    if (code == 0) {
        uint64_t commits = htole64(directory->commits + 1);
        code = leveldb_index_write(directory->index, changes, slice_of_string(COMMITS_KEY),
                                   slice_of(&commits, sizeof commits), err);
        code = code != 0 ? code : sync_index_names(directory, err);
        directory->must_reopen = code != 0;
    }
    return code;
}

static int directory_commit(struct backend *backend, const struct sorted_map *changes,
                            struct error *err)
{
    struct directory_backend *directory = directory_of(backend);
    int code = directory_guard_check(directory->guard, err);
    code = code != 0 ? code : pack_files_sync(directory->packs, err);
    if (code != 0) {
        return code;
    }
    bool reopening = directory->must_reopen;
    code = write_index(directory, changes, err);
    if (code != 0 && code != ERROR_DAMAGED && !reopening) {
        /* Reopen and try once more: LevelDB remembers a failure of its background work, whose cause
         * may be long gone. */
        code = write_index(directory, changes, err);
    }
    if (code == 0) {
        directory->commits++;
        if (!directory->salvaging) {
            write_witness(directory); /* a failure is harmless: the witness may lag */
        }
        code = directory_guard_confirm(directory->guard, err);
    }
    return code;
}

static int directory_append(struct backend *backend, struct position at, struct slice bytes,
                            struct error *err)
{
    struct directory_backend *directory = directory_of(backend);
    int code = directory_guard_check_name(directory->guard, err);
    return code != 0 ? code : pack_files_append(directory->packs, at, bytes, err);
}

static int directory_read(struct backend *backend, struct position at, size_t size,
                          struct buffer *out, struct error *err)
{
    return pack_files_read(directory_of(backend)->packs, at, size, out, err);
}

static int directory_truncate(struct backend *backend, struct position at, struct error *err)
{
    struct directory_backend *directory = directory_of(backend);
    int code = directory_guard_check_name(directory->guard, err);
    return code != 0 ? code : pack_files_truncate(directory->packs, at, err);
}

static int directory_shrink(struct backend *backend, bool index_is_stale, bool *finished,
                            struct error *err)
{
    struct directory_backend *directory = directory_of(backend);
    *finished = true;
    if (!index_is_stale || directory->must_reopen) {
        return 0;
    }
    int code = directory_guard_check(directory->guard, err);
    if (code != 0) {
        return code;
    }
    code = leveldb_index_compact(directory->index, finished, err);
    directory->must_reopen = code != 0;
    return code;
}

static struct backend_snapshot *directory_snapshot_new(struct backend *backend)
{
    return leveldb_index_snapshot_new(directory_of(backend)->index);
}

static void directory_snapshot_free(struct backend *backend, struct backend_snapshot *snapshot)
{
    leveldb_index_snapshot_free(directory_of(backend)->index, snapshot);
}

static int directory_list_packs(struct backend *backend, uint32_t first, struct position **ends,
                                size_t *count, struct error *err)
{
    return pack_files_list(directory_of(backend)->packs, first, ends, count, err);
}

static void close_index(struct directory_backend *directory)
{
    struct error why;
    error_format(&why, ERROR_DAMAGED, "the store's index is being rebuilt");
    leveldb_index_close(directory->index, &why);
}

static int empty_index(struct directory_backend *directory, struct error *err)
{
    close_index(directory);
    int code = host_remove_directory(directory->index_path, err);
    code = code != 0 ? code : open_index(directory, true, err);
    return code != 0 ? code : directory_sync_parent(directory->index_path, err);
}

static int directory_reset_index(struct backend *backend, struct error *err)
{
    struct directory_backend *directory = directory_of(backend);
    /* Advance the witness, so that the new index counts as damaged, not empty, until its first
     * commit. */
    directory->commits++;
    if (!write_witness(directory) || fdatasync(directory->witness_fd) != 0) {
        return error_from_errno(err, "cannot write %s/" DIRECTORY_WITNESS, directory->path);
    }
    return empty_index(directory, err);
}

static void directory_close(struct backend *backend)
{
    struct directory_backend *directory = directory_of(backend);
    leveldb_index_free(directory->index);
    leveldb_shadow_free(directory->shadow);
    leveldb_shadow_free(directory->stand_in);
    pack_files_free(directory->packs);
    directory_guard_free(directory->guard);
    if (directory->witness_fd >= 0) {
        close(directory->witness_fd);
    }
    close(directory->fd);
    free(directory->index_path);
    free(directory->path);
    free(directory);
}

static const struct backend_ops directory_ops = {
    .get = directory_get,
    .scan = directory_scan,
    .commit = directory_commit,
    .append = directory_append,
    .read = directory_read,
    .truncate = directory_truncate,
    .shrink = directory_shrink,
    .snapshot_new = directory_snapshot_new,
    .snapshot_free = directory_snapshot_free,
    .list_packs = directory_list_packs,
    .reset_index = directory_reset_index,
    .space = directory_space,
    .close = directory_close,
};

/* Opens all but the index. */
static int open_parts(struct directory_backend *directory, bool read_only, struct error *err)
{
    char *packs = memory_printf("%s/" DIRECTORY_PACKS, directory->path);
    directory->packs = pack_files_new(packs);
    free(packs);
    directory->witness_fd = openat(directory->fd, DIRECTORY_WITNESS,
                                   (read_only ? O_RDONLY : O_RDWR | O_CREAT) | O_CLOEXEC, 0600);
    if (!read_only && (directory->witness_fd < 0 ||
                       (mkdirat(directory->fd, DIRECTORY_PACKS, 0700) != 0 && errno != EEXIST))) {
        return error_from_errno(err, "cannot write in %s", directory->path);
    }
    directory->commits = read_witness(directory->witness_fd);
    return read_only ? leveldb_shadow_new(directory->index_path, &directory->shadow, err) : 0;
}

static int directory_new(const char *path, enum store_mode mode, const char *index_name,
                         struct directory_backend **made, bool *unfinished, struct error *err)
{
    int fd = -1;
    int code = directory_open(path, mode, &fd, unfinished, err);
    if (code != 0) {
        return code;
    }
    /* A mount changes its working directory once it runs in the background. */
    char *absolute = realpath(path, NULL);
    struct directory_backend *directory = NEW(struct directory_backend);
    directory->backend = (struct backend){&directory_ops, UNCOMMITTED_MAX};
    directory->path = absolute != NULL ? absolute : memory_string(path);
    directory->fd = fd;
    directory->index = leveldb_index_new();
    directory->index_path = memory_printf("%s/%s", directory->path, index_name);
    code = open_parts(directory, mode == STORE_READ_ONLY, err);
    if (code != 0) {
        directory_close(&directory->backend);
        return code;
    }
    *made = directory;
    return 0;
}

static int hand_over(struct directory_backend *directory, int code, struct backend **backend)
{
    if (code != 0) {
        directory_close(&directory->backend);
    } else {
        *backend = &directory->backend;
    }
    return code;
}

int directory_backend_open(const char *path, enum store_mode mode, struct backend **backend,
                           struct error *err)
{
    struct directory_backend *directory = NULL;
    bool unfinished = false;
    int code = directory_new(path, mode, DIRECTORY_INDEX, &directory, &unfinished, err);
    if (code != 0) {
        return code;
    }
    code =
        unfinished ? open_index(directory, true, err) : open_for_reading_at_least(directory, err);
    if (code == 0 && unfinished) {
        code = directory_finish(directory->fd, directory->path, err);
    }
    if (code == ERROR_DAMAGED) {
        code = 0; /* the store finds out at its first read, and decides */
    } else if (code != 0) {
        error_prefix(err, "%s", path);
    }
    if (code == 0 && mode != STORE_READ_ONLY) {
        /* A replica mends lost files from its peers, and must go on writing to do so. */
        bool only_copy = mode != STORE_REPLICA;
        directory->guard = directory_guard_new(directory->fd, directory->path, only_copy);
        pack_files_guard(directory->packs, only_copy);
    }
    return hand_over(directory, code, backend);
}

int directory_backend_open_salvage(const char *path, struct backend **backend, struct error *err)
{
    struct directory_backend *directory = NULL;
    bool unfinished = false;
    int code =
        directory_new(path, STORE_READ_WRITE, DIRECTORY_NEW_INDEX, &directory, &unfinished, err);
    if (code != 0) {
        return code;
    }
    directory->salvaging = true;
    return hand_over(directory, empty_index(directory, err), backend);
}

int directory_backend_scan_old(struct backend *backend, store_record_fn *visit, void *arg,
                               struct error *err)
{
    char *path = memory_printf("%s/" DIRECTORY_INDEX, directory_of(backend)->path);
    char *shadow = NULL;
    int code = leveldb_shadow_new(path, &shadow, err);
    if (code == 0) {
        code = leveldb_index_scavenge(shadow, visit, arg, err);
    }
    leveldb_shadow_free(shadow);
    free(path);
    return code;
}

int directory_backend_keep_salvage(struct backend *backend, struct error *err)
{
    struct directory_backend *directory = directory_of(backend);
    int fd = directory->fd;
    close_index(directory);
    char *old = memory_printf("%s/" DIRECTORY_OLD_INDEX, directory->path);
    int code = host_remove_directory(old, err);
    free(old);
    if (code == 0 &&
        (renameat2(fd, DIRECTORY_NEW_INDEX, fd, DIRECTORY_INDEX, RENAME_EXCHANGE) != 0 ||
         renameat(fd, DIRECTORY_NEW_INDEX, fd, DIRECTORY_OLD_INDEX) != 0)) {
        code = error_from_errno(err, "cannot replace the index of %s", directory->path);
    }
    code = code != 0 ? code : directory_sync(fd, directory->path, err);
    if (code == 0) {
        write_witness(directory);
    }
    return code;
}
