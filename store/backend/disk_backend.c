/* The back end of single-file disks: the index and the packs in two tables of one SQLite database.
 *
 * Appends wait in memory, so that a commit is one transaction, which can be tried again if it
 * fails. SQLite has no checksums, so each value of the index carries one. Threads take turns on the
 * one connection; what costs most in a read, decompressing and verifying, happens outside it. */
#include <pthread.h>
#include <stdlib.h>
#include <xxhash.h>

#include "base/memory.h"
#include "store/backend/disk_file.h"
#include "store/backend/extents.h"
#include "store/backend/host_files.h"

#define UNCOMMITTED_MAX (32 * MIB)
/* The most that one row holds, and so the most that a small read costs. */
#define ROW_SIZE (32 * KIB)
/* Shrinking journals each page that it cuts off, and the pages that point to it. */
#define SHRINK_PAGES_MAX 2048
#define SHRINK_ROOM_PER_PAGE (16 * KIB)

enum query {
    QUERY_GET,
    QUERY_ASCEND,
    QUERY_DESCEND,
    QUERY_PUT,
    QUERY_DELETE,
    QUERY_READ,
    QUERY_APPEND,
    QUERY_TRUNCATE,
    QUERY_FREE_PAGES,
    QUERY_COUNT,
};

static const char *const query_texts[QUERY_COUNT] = {
    [QUERY_GET] = "SELECT key, value FROM entries WHERE key = ?",
    [QUERY_ASCEND] = "SELECT key, value FROM entries WHERE key >= ? ORDER BY key",
    [QUERY_DESCEND] = "SELECT key, value FROM entries WHERE key <= ? ORDER BY key DESC",
    [QUERY_PUT] = "INSERT OR REPLACE INTO entries VALUES (?, ?)",
    [QUERY_DELETE] = "DELETE FROM entries WHERE key = ?",
    [QUERY_READ] = "SELECT * FROM extents WHERE position <= ? ORDER BY position DESC LIMIT 1",
    [QUERY_APPEND] = "INSERT OR REPLACE INTO extents VALUES (?, ?)",
    [QUERY_TRUNCATE] = "DELETE FROM extents WHERE position BETWEEN ?1 AND (?1 | 0xffffffff)",
    [QUERY_FREE_PAGES] = "PRAGMA freelist_count",
};

struct disk_backend {
    struct backend backend;
    pthread_mutex_t lock;
    struct disk_file file;
    sqlite3_stmt *queries[QUERY_COUNT];
    struct sorted_map uncommitted; /* extents */
    atomic_size_t uncommitted_size;
    /* The row that was read last, since the next read often wants it too. */
    uint64_t row_position;
    struct buffer row;
};

static struct disk_backend *enter(struct backend *backend)
{
    struct disk_backend *disk = (struct disk_backend *)backend;
    pthread_mutex_lock(&disk->lock);
    return disk;
}

static int leave(struct disk_backend *disk, int code)
{
    disk->uncommitted_size = disk->uncommitted.bytes;
    pthread_mutex_unlock(&disk->lock);
    return code;
}

static void bind_bytes(sqlite3_stmt *query, int place, struct slice bytes)
{
    sqlite3_bind_blob64(query, place, bytes.size > 0 ? (const void *)bytes.data : "", bytes.size,
                        SQLITE_STATIC);
}

static struct slice column_bytes(sqlite3_stmt *query, int column)
{
    const void *data = sqlite3_column_blob(query, column);
    return slice_of(data, (size_t)sqlite3_column_bytes(query, column));
}

/* Readies a query for its next use, and says how this one went. */
static int finish(struct disk_backend *disk, sqlite3_stmt *query, struct error *err)
{
    return disk_file_check(&disk->file, sqlite3_reset(query), err);
}

static int run(struct disk_backend *disk, sqlite3_stmt *query, struct error *err)
{
    sqlite3_step(query);
    return finish(disk, query, err);
}

static uint32_t checksum(struct slice key, struct slice value)
{
    return (uint32_t)XXH3_64bits_withSeed(value.data, value.size, XXH3_64bits(key.data, key.size));
}

static int visit_entries(struct disk_backend *disk, enum query which, struct slice from,
                         store_record_fn *visit, void *arg, struct error *err)
{
    sqlite3_stmt *query = disk->queries[which];
    bind_bytes(query, 1, from);
    bool sound = true;
    bool more = true;
    while (more && sqlite3_step(query) == SQLITE_ROW) {
        struct slice key = column_bytes(query, 0);
        struct cursor stored = cursor_of(column_bytes(query, 1));
        uint32_t expected = cursor_u32(&stored);
        sound = !stored.failed && checksum(key, stored.rest) == expected;
        more = sound && visit(arg, key, stored.rest);
    }
    int code = finish(disk, query, err);
    return sound ? code : error_set(err, ERROR_DAMAGED, "the disk's index is damaged");
}

struct lookup {
    struct buffer *value;
    bool found;
};

static bool take_value(void *arg, struct slice key, struct slice value)
{
    (void)key;
    struct lookup *lookup = arg;
    buffer_append(lookup->value, value.data, value.size);
    lookup->found = true;
    return false;
}

static int disk_get(struct backend *backend, struct backend_snapshot *snapshot, struct slice key,
                    struct buffer *value, struct error *err)
{
    (void)snapshot;
    struct disk_backend *disk = enter(backend);
    struct lookup lookup = {value, false};
    int code = visit_entries(disk, QUERY_GET, key, take_value, &lookup, err);
    return leave(disk, code == 0 && !lookup.found ? ENOENT : code);
}

static int disk_scan(struct backend *backend, struct backend_snapshot *snapshot, struct slice from,
                     enum scan_order order, store_record_fn *visit, void *arg, struct error *err)
{
    (void)snapshot;
    struct disk_backend *disk = enter(backend);
    enum query query = order == SCAN_ASCENDING ? QUERY_ASCEND : QUERY_DESCEND;
    return leave(disk, visit_entries(disk, query, from, visit, arg, err));
}

static int delete_rows(struct disk_backend *disk, struct position from, struct error *err)
{
    disk->row.size = 0;
    sqlite3_bind_int64(disk->queries[QUERY_TRUNCATE], 1, (int64_t)position_number(from));
    return run(disk, disk->queries[QUERY_TRUNCATE], err);
}

static int write_extent(struct disk_backend *disk, const struct sorted_entry *extent,
                        struct error *err)
{
    sqlite3_stmt *query = disk->queries[QUERY_APPEND];
    struct position at = extent_position(extent);
    struct cursor bytes = cursor_of(extent->value);
    int code = delete_rows(disk, at, err); /* what a failed update left behind */
    for (; code == 0 && cursor_more(&bytes); at.offset += ROW_SIZE) {
        sqlite3_bind_int64(query, 1, (int64_t)position_number(at));
        bind_bytes(query, 2, cursor_take(&bytes, MIN(bytes.rest.size, ROW_SIZE)));
        code = run(disk, query, err);
    }
    return code;
}

static int write_entry(struct disk_backend *disk, const struct sorted_entry *change,
                       struct buffer *stored, struct error *err)
{
    sqlite3_stmt *query = disk->queries[change->tombstone ? QUERY_DELETE : QUERY_PUT];
    bind_bytes(query, 1, change->key);
    if (!change->tombstone) {
        stored->size = 0;
        buffer_put_u32(stored, checksum(change->key, change->value));
        buffer_append(stored, change->value.data, change->value.size);
        bind_bytes(query, 2, buffer_slice(stored));
    }
    return run(disk, query, err);
}

static int disk_commit(struct backend *backend, const struct sorted_map *changes, struct error *err)
{
    struct disk_backend *disk = enter(backend);
    struct buffer stored = {0};
    int code = disk_file_begin(&disk->file, err);
    SORTED_MAP_FOREACH(extent, &disk->uncommitted) {
        code = code != 0 ? code : write_extent(disk, extent, err);
    }
    SORTED_MAP_FOREACH(change, changes) {
        code = code != 0 ? code : write_entry(disk, change, &stored, err);
    }
    code = disk_file_end(&disk->file, code, err);
    if (code == 0) {
        sorted_map_clear(&disk->uncommitted);
    }
    buffer_free(&stored);
    return leave(disk, code);
}

static int disk_append(struct backend *backend, struct position at, struct slice bytes,
                       struct error *err)
{
    (void)err;
    struct disk_backend *disk = enter(backend);
    extents_append(&disk->uncommitted, at, bytes);
    return leave(disk, 0);
}

static struct slice row_at(const struct disk_backend *disk, struct position at)
{
    uint64_t skipped = position_number(at) - disk->row_position;
    return skipped < disk->row.size ? slice_of(disk->row.data + skipped, disk->row.size - skipped)
                                    : slice_of(NULL, 0);
}

static int load_row(struct disk_backend *disk, struct position at, struct error *err)
{
    sqlite3_stmt *query = disk->queries[QUERY_READ];
    sqlite3_bind_int64(query, 1, (int64_t)position_number(at));
    disk->row.size = 0;
    if (sqlite3_step(query) == SQLITE_ROW) {
        struct slice bytes = column_bytes(query, 1);
        disk->row_position = (uint64_t)sqlite3_column_int64(query, 0);
        buffer_append(&disk->row, bytes.data, bytes.size);
    }
    int code = finish(disk, query, err);
    if (code == 0 && row_at(disk, at).size == 0) {
        return error_set(err, ERROR_DAMAGED, "pack %u is cut short", at.pack);
    }
    return code;
}

static int disk_read(struct backend *backend, struct position at, size_t size, struct buffer *out,
                     struct error *err)
{
    struct disk_backend *disk = enter(backend);
    int code = 0;
    while (code == 0 && size > 0) {
        struct slice bytes = extents_at(&disk->uncommitted, at);
        bytes = bytes.size > 0 ? bytes : row_at(disk, at);
        if (bytes.size == 0) {
            code = load_row(disk, at, err);
        }
        size_t taken = MIN(size, bytes.size);
        buffer_append(out, bytes.data, taken);
        at.offset += (uint32_t)taken;
        size -= taken;
    }
    return leave(disk, code);
}

static int disk_truncate(struct backend *backend, struct position at, struct error *err)
{
    struct disk_backend *disk = enter(backend);
    extents_truncate(&disk->uncommitted, at);
    int code = disk_file_begin(&disk->file, err);
    code = code != 0 ? code : delete_rows(disk, at, err);
    return leave(disk, disk_file_end(&disk->file, code, err));
}

static int disk_shrink(struct backend *backend, bool index_is_stale, bool *finished,
                       struct error *err)
{
    (void)index_is_stale; /* a B-tree frees its pages as they empty */
    struct disk_backend *disk = enter(backend);
    sqlite3_stmt *query = disk->queries[QUERY_FREE_PAGES];
    *finished = sqlite3_step(query) != SQLITE_ROW || sqlite3_column_int64(query, 0) == 0;
    int code = finish(disk, query, err);
    if (code == 0 && !*finished) {
        uint64_t pages = host_space(disk->file.fd).available / SHRINK_ROOM_PER_PAGE;
        char *sql =
            memory_printf("PRAGMA incremental_vacuum(%d)", (int)MIN(pages + 1, SHRINK_PAGES_MAX));
        code = disk_file_begin(&disk->file, err);
        code = code != 0 ? code : disk_file_run(&disk->file, sql, err);
        code = disk_file_end(&disk->file, code, err);
        free(sql);
    }
    return leave(disk, code);
}

static struct store_space disk_space(struct backend *backend)
{
    struct disk_backend *disk = (struct disk_backend *)backend;
    struct store_space space = host_space(disk->file.fd);
    uint64_t promised = disk->uncommitted_size;
    space.available -= MIN(space.available, promised + promised / 8);
    return space;
}

static void disk_close(struct backend *backend)
{
    struct disk_backend *disk = (struct disk_backend *)backend;
    for (size_t i = 0; i < QUERY_COUNT; i++) {
        sqlite3_finalize(disk->queries[i]);
    }
    disk_file_close(&disk->file);
    sorted_map_clear(&disk->uncommitted);
    buffer_free(&disk->row);
    pthread_mutex_destroy(&disk->lock);
    free(disk);
}

/* Takes the file, also on failure. */
static int backend_from_file(struct disk_file file, struct backend **backend, struct error *err)
{
    static const struct backend_ops ops = {
        .get = disk_get,
        .scan = disk_scan,
        .commit = disk_commit,
        .append = disk_append,
        .read = disk_read,
        .truncate = disk_truncate,
        .shrink = disk_shrink,
        .space = disk_space,
        .close = disk_close,
    };
    struct disk_backend *disk = NEW(struct disk_backend);
    disk->backend = (struct backend){&ops, UNCOMMITTED_MAX};
    pthread_mutex_init(&disk->lock, NULL);
    disk->file = file;
    int code = 0;
    for (size_t i = 0; code == 0 && i < QUERY_COUNT; i++) {
        int result = sqlite3_prepare_v2(disk->file.db, query_texts[i], -1, &disk->queries[i], NULL);
        code = disk_file_check(&disk->file, result, err);
    }
    if (code != 0) {
        disk_close(&disk->backend);
        return code;
    }
    *backend = &disk->backend;
    return 0;
}

int disk_backend_open(const char *path, enum store_mode mode, disk_consistent_fn *is_consistent,
                      struct backend **backend, struct error *err)
{
    struct disk_file file;
    int code = disk_file_open(path, mode, is_consistent, &file, err);
    return code != 0 ? code : backend_from_file(file, backend, err);
}

int disk_backend_inspect(const char *path, struct backend **backend, struct error *err)
{
    struct disk_file file;
    int code = disk_file_inspect(path, &file, err);
    return code != 0 ? code : backend_from_file(file, backend, err);
}
