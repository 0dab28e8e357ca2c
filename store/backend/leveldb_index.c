#include "store/backend/leveldb_index.h"

#include <leveldb/c.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "store/backend/leveldb_log.h"

/* LevelDB maps the tables that it has open, ten fewer than this, into memory. */
#define OPEN_FILES_MAX 90
#define TABLE_SIZE (2 * MIB)
#define WRITE_BUFFER_SIZE (4 * MIB)
/* Every lookup verifies the checksum of a whole block. */
#define BLOCK_SIZE (2 * KIB)
#define BLOOM_BITS_PER_KEY 10
#define KEYS_PER_COMPACTION 200000

struct backend_snapshot {
    const leveldb_snapshot_t *snapshot; /* NULL once its database has closed */
    leveldb_readoptions_t *reading;
    struct backend_snapshot *prev, *next;
};

struct leveldb_index {
    leveldb_options_t *options;
    leveldb_filterpolicy_t *filter;
    leveldb_readoptions_t *reading;
    leveldb_writeoptions_t *writing;

    pthread_rwlock_t lock; /* shared to use the database; held alone to change what follows */
    leveldb_t *db;
    struct error why_closed;
    struct backend_snapshot *snapshots;

    struct buffer compacted; /* the key that compaction has reached */
};

static int code_of(const char *failure)
{
    static const int likely[] = {ENOSPC, EDQUOT, EFBIG, EROFS, EACCES, EMFILE, ENFILE, ENOMEM};
    for (size_t i = 0; i < COUNT_OF(likely); i++) {
        if (strstr(failure, strerror(likely[i])) != NULL) {
            return likely[i];
        }
    }
    /* The other kinds are corruption, and files that should be there and are not. */
    bool input_output = slice_starts_with(slice_of_string(failure), slice_of_string("IO error"));
    return input_output ? EIO : ERROR_DAMAGED;
}

/* Turns LevelDB's message, which may be NULL, into an error, and frees it. */
static int take_failure(char *failure, struct error *err)
{
    if (failure == NULL) {
        return 0;
    }
    int code = code_of(failure);
    struct buffer line = {0};
    for (const char *c = failure; *c != '\0'; c++) {
        buffer_put_u8(&line, *c >= ' ' && *c <= '~' ? (uint8_t)*c : '?');
    }
    error_format(err, code, "the store's index %s (%.*s)",
                 code == ERROR_DAMAGED ? "is damaged" : "failed", SLICE_ARGS(buffer_slice(&line)));
    buffer_free(&line);
    leveldb_free(failure);
    return code;
}

static leveldb_readoptions_t *verified_reading(void)
{
    leveldb_readoptions_t *reading = leveldb_readoptions_create();
    leveldb_readoptions_set_verify_checksums(reading, 1);
    return reading;
}

struct leveldb_index *leveldb_index_new(void)
{
    struct leveldb_index *index = NEW(struct leveldb_index);
    index->filter = leveldb_filterpolicy_create_bloom(BLOOM_BITS_PER_KEY);
    index->options = leveldb_options_create();
    leveldb_options_set_filter_policy(index->options, index->filter);
    leveldb_options_set_paranoid_checks(index->options, 1);
    leveldb_options_set_max_open_files(index->options, OPEN_FILES_MAX);
    leveldb_options_set_max_file_size(index->options, TABLE_SIZE);
    leveldb_options_set_write_buffer_size(index->options, WRITE_BUFFER_SIZE);
    leveldb_options_set_block_size(index->options, BLOCK_SIZE);
    index->reading = verified_reading();
    index->writing = leveldb_writeoptions_create();
    leveldb_writeoptions_set_sync(index->writing, 1);
    pthread_rwlock_init(&index->lock, NULL);
    error_format(&index->why_closed, EIO, "the store's index is not open");
    return index;
}

static void close_database(struct leveldb_index *index)
{
    if (index->db == NULL) {
        return;
    }
    struct backend_snapshot *snapshot = NULL;
    DL_FOREACH(index->snapshots, snapshot) {
        if (snapshot->snapshot != NULL) {
            leveldb_release_snapshot(index->db, snapshot->snapshot);
            snapshot->snapshot = NULL;
        }
    }
    leveldb_close(index->db);
    index->db = NULL;
}

void leveldb_index_free(struct leveldb_index *index)
{
    if (index == NULL) {
        return;
    }
    close_database(index);
    leveldb_options_destroy(index->options);
    leveldb_filterpolicy_destroy(index->filter);
    leveldb_readoptions_destroy(index->reading);
    leveldb_writeoptions_destroy(index->writing);
    pthread_rwlock_destroy(&index->lock);
    buffer_free(&index->compacted);
    free(index);
}

static int leave(struct leveldb_index *index, int code)
{
    pthread_rwlock_unlock(&index->lock);
    return code;
}

static int check_open(const struct leveldb_index *index, struct error *err)
{
    if (index->db != NULL) {
        return 0;
    }
    return error_set(err, error_nonzero(index->why_closed.code), "%s", index->why_closed.message);
}

static int open_database(struct leveldb_index *index, const char *path)
{
    char *failure = NULL;
    index->db = leveldb_open(index->options, path, &failure);
    return take_failure(failure, &index->why_closed);
}

int leveldb_index_open(struct leveldb_index *index, const char *path, bool create,
                       struct error *err)
{
    pthread_rwlock_wrlock(&index->lock);
    close_database(index);
    leveldb_options_set_create_if_missing(index->options, create);
    if (leveldb_log_check_unmixed(path, &index->why_closed) == 0 &&
        leveldb_log_cut_manifest(path, &index->why_closed) == 0 &&
        open_database(index, path) == ERROR_DAMAGED && leveldb_log_cut_tear(path)) {
        open_database(index, path);
    }
    return leave(index, check_open(index, err));
}

void leveldb_index_close(struct leveldb_index *index, const struct error *why)
{
    pthread_rwlock_wrlock(&index->lock);
    close_database(index);
    index->why_closed = *why;
    leave(index, 0);
}

/* Takes the lock, whether or not it fails. */
static int enter(struct leveldb_index *index, const struct backend_snapshot *snapshot,
                 struct error *err)
{
    pthread_rwlock_rdlock(&index->lock);
    if (snapshot != NULL && snapshot->snapshot == NULL) {
        return error_set(err, ESTALE, "the store's index was reopened");
    }
    return check_open(index, err);
}

int leveldb_index_get(struct leveldb_index *index, struct backend_snapshot *snapshot,
                      struct slice key, struct buffer *value, struct error *err)
{
    int code = enter(index, snapshot, err);
    if (code != 0) {
        return leave(index, code);
    }
    char *failure = NULL;
    size_t size = 0;
    char *found = leveldb_get(index->db, snapshot != NULL ? snapshot->reading : index->reading,
                              (const char *)key.data, key.size, &size, &failure);
    if (found == NULL) {
        return leave(index, failure != NULL ? take_failure(failure, err) : ENOENT);
    }
    buffer_append(value, found, size);
    leveldb_free(found);
    return leave(index, 0);
}

static struct slice key_at(const leveldb_iterator_t *iterator)
{
    size_t size = 0;
    const char *key = leveldb_iter_key(iterator, &size);
    return slice_of(key, size);
}

static struct slice value_at(const leveldb_iterator_t *iterator)
{
    size_t size = 0;
    const char *value = leveldb_iter_value(iterator, &size);
    return slice_of(value, size);
}

static void seek(leveldb_iterator_t *iterator, struct slice key, enum scan_order order)
{
    leveldb_iter_seek(iterator, key.size > 0 ? (const char *)key.data : "", key.size);
    if (order == SCAN_ASCENDING) {
        return;
    }
    if (!leveldb_iter_valid(iterator)) {
        leveldb_iter_seek_to_last(iterator);
    } else if (!slice_equal(key_at(iterator), key)) {
        leveldb_iter_prev(iterator);
    }
}

int leveldb_index_scan(struct leveldb_index *index, struct backend_snapshot *snapshot,
                       struct slice from, enum scan_order order, store_record_fn *visit, void *arg,
                       struct error *err)
{
    int code = enter(index, snapshot, err);
    if (code != 0) {
        return leave(index, code);
    }
    leveldb_iterator_t *iterator =
        leveldb_create_iterator(index->db, snapshot != NULL ? snapshot->reading : index->reading);
    char *failure = NULL;
    seek(iterator, from, order);
    for (;;) {
        /* An iterator steps over a damaged block, and would show the older values beneath it. */
        leveldb_iter_get_error(iterator, &failure);
        if (failure != NULL || !leveldb_iter_valid(iterator) ||
            !visit(arg, key_at(iterator), value_at(iterator))) {
            break;
        }
        (order == SCAN_ASCENDING ? leveldb_iter_next : leveldb_iter_prev)(iterator);
    }
    leveldb_iter_destroy(iterator);
    return leave(index, take_failure(failure, err));
}

static void batch_put(leveldb_writebatch_t *batch, struct slice key, struct slice value)
{
    leveldb_writebatch_put(batch, (const char *)key.data, key.size, (const char *)value.data,
                           value.size);
}

int leveldb_index_write(struct leveldb_index *index, const struct sorted_map *changes,
                        struct slice key, struct slice value, struct error *err)
{
    int code = enter(index, NULL, err);
    if (code != 0) {
        return leave(index, code);
    }
    leveldb_writebatch_t *batch = leveldb_writebatch_create();
    SORTED_MAP_FOREACH(change, changes) {
        if (change->tombstone) {
            leveldb_writebatch_delete(batch, (const char *)change->key.data, change->key.size);
        } else {
            batch_put(batch, change->key, change->value);
        }
    }
    batch_put(batch, key, value);
    char *failure = NULL;
    leveldb_write(index->db, index->writing, batch, &failure);
    leveldb_writebatch_destroy(batch);
    return leave(index, take_failure(failure, err));
}

struct stretch {
    size_t keys;
    struct buffer end; /* empty if the stretch is the last */
};

static bool measure_stretch(void *arg, struct slice key, struct slice value)
{
    (void)value;
    struct stretch *stretch = arg;
    if (++stretch->keys == KEYS_PER_COMPACTION) {
        buffer_append(&stretch->end, key.data, key.size);
    }
    return stretch->end.size == 0;
}

/* Forces LevelDB to rewrite its lowest level, by deleting two unused keys that span all others. A
 * young index may be flushed straight to that level with its deletions, and is rewritten only if a
 * higher level overlaps it. */
static int compact_lowest_level(struct leveldb_index *index, struct error *err)
{
    leveldb_writebatch_t *batch = leveldb_writebatch_create();
    leveldb_writebatch_delete(batch, "\x01", 1);
    leveldb_writebatch_delete(batch, "\xff", 1);
    char *failure = NULL;
    leveldb_write(index->db, index->writing, batch, &failure);
    leveldb_writebatch_destroy(batch);
    if (failure == NULL) {
        leveldb_compact_range(index->db, NULL, 0, NULL, 0);
    }
    return take_failure(failure, err);
}

int leveldb_index_compact(struct leveldb_index *index, bool *finished, struct error *err)
{
    struct buffer *start = &index->compacted;
    struct stretch stretch = {0};
    int code = leveldb_index_scan(index, NULL, buffer_slice(start), SCAN_ASCENDING, measure_stretch,
                                  &stretch, err);
    if (code == 0) {
        leveldb_compact_range(index->db, (const char *)start->data, start->size,
                              (const char *)stretch.end.data, stretch.end.size);
    }
    *finished = stretch.end.size == 0;
    if (code == 0 && *finished && start->size == 0) {
        code = compact_lowest_level(index, err);
    }
    buffer_free(start);
    *start = stretch.end;
    return code;
}

struct backend_snapshot *leveldb_index_snapshot_new(struct leveldb_index *index)
{
    struct backend_snapshot *snapshot = NEW(struct backend_snapshot);
    snapshot->reading = verified_reading();
    leveldb_readoptions_set_fill_cache(snapshot->reading, 0);
    pthread_rwlock_wrlock(&index->lock);
    if (index->db != NULL) {
        snapshot->snapshot = leveldb_create_snapshot(index->db);
        leveldb_readoptions_set_snapshot(snapshot->reading, snapshot->snapshot);
    }
    DL_APPEND(index->snapshots, snapshot);
    leave(index, 0);
    return snapshot;
}

void leveldb_index_snapshot_free(struct leveldb_index *index, struct backend_snapshot *snapshot)
{
    pthread_rwlock_wrlock(&index->lock);
    if (snapshot->snapshot != NULL) {
        leveldb_release_snapshot(index->db, snapshot->snapshot);
    }
    DL_DELETE(index->snapshots, snapshot);
    leave(index, 0);
    leveldb_readoptions_destroy(snapshot->reading);
    free(snapshot);
}

int leveldb_index_scavenge(const char *path, store_record_fn *visit, void *arg, struct error *err)
{
    struct leveldb_index *index = leveldb_index_new();
    char *failure = NULL;
    /* With paranoid checks, the repair leaves out damaged blocks rather than trusting them. */
    leveldb_repair_db(index->options, path, &failure);
    int code = take_failure(failure, err);
    if (code == 0) {
        code = leveldb_index_open(index, path, false, err);
    }
    if (code == 0) {
        code = leveldb_index_scan(index, NULL, slice_of("", 0), SCAN_ASCENDING, visit, arg, err);
    }
    leveldb_index_free(index);
    return code;
}
