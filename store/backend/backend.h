/* A back end keeps two things for a store: packs, which are numbered runs of bytes that only grow,
 * and the index, an ordered map. Everything else is common to all back ends.
 *
 * Any thread may call get, scan and read at any time; the store makes the other calls take turns.
 * A failed call changes nothing and may be tried again. */
#pragma once

#include "store/backend/sorted_map.h"

/* An implementation embeds this as its first member. */
struct backend {
    const struct backend_ops *ops;
    /* How many appended bytes may wait for a commit. */
    size_t uncommitted_max;
};

/* A snapshot of the index. NULL stands for the present index. */
struct backend_snapshot;

struct position {
    uint32_t pack;
    uint32_t offset;
};

struct backend_ops {
    /* Appends the key's value. ENOENT if it is absent. */
    int (*get)(struct backend *backend, struct backend_snapshot *snapshot, struct slice key,
               struct buffer *value, struct error *err);
    /* Visits from the key `from`, or the nearest beyond it. The visitor calls no back end. */
    int (*scan)(struct backend *backend, struct backend_snapshot *snapshot, struct slice from,
                enum scan_order order, store_record_fn *visit, void *arg, struct error *err);
    /* Makes all appends durable, and then applies the changes to the index, atomically and durably.
     */
    int (*commit)(struct backend *backend, const struct sorted_map *changes, struct error *err);

    /* Writes at the end of the last pack, replacing anything past `at`, or starts a later one. */
    int (*append)(struct backend *backend, struct position at, struct slice bytes,
                  struct error *err);
    /* Appends `size` bytes to `out`. ERROR_DAMAGED if they are not all there. After a failure it
     * has appended the first few, or none. */
    int (*read)(struct backend *backend, struct position at, size_t size, struct buffer *out,
                struct error *err);
    /* Discards a pack from `at` on, or the whole of it if the offset is 0. It may be absent. */
    int (*truncate)(struct backend *backend, struct position at, struct error *err);
    /* Optional. Returns unused room to the host, a bounded amount at a call. `index_is_stale` says
     * that much of the index has been deleted or rewritten. */
    int (*shrink)(struct backend *backend, bool index_is_stale, bool *finished, struct error *err);

    /* Optional, as a pair. */
    struct backend_snapshot *(*snapshot_new)(struct backend *backend);
    void (*snapshot_free)(struct backend *backend, struct backend_snapshot *snapshot);

    /* Optional, as a pair. The first lists where each pack from number `first` on ends, in an array
     * that the caller frees. The second replaces a damaged index with an empty one. */
    int (*list_packs)(struct backend *backend, uint32_t first, struct position **ends,
                      size_t *count, struct error *err);
    int (*reset_index)(struct backend *backend, struct error *err);

    struct store_space (*space)(struct backend *backend);
    void (*close)(struct backend *backend);
};

/* Says whether the disk at `path` is consistent as it is, without its journal. */
typedef bool disk_consistent_fn(const char *path);

/* These follow store_open() and store_destroy(). */
int directory_backend_open(const char *path, enum store_mode mode, struct backend **backend,
                           struct error *err);
int directory_backend_destroy(const char *path, struct error *err);
int disk_backend_open(const char *path, enum store_mode mode, disk_consistent_fn *is_consistent,
                      struct backend **backend, struct error *err);
int disk_backend_destroy(const char *path, struct error *err);
/* For a disk_consistent_fn: opens the disk for reading, with no lock and no recovery. Fails if
 * SQLite's structure in it is unsound. */
int disk_backend_inspect(const char *path, struct backend **backend, struct error *err);

/* Opens a directory's packs under a new, empty index, which takes the old one's place only at
 * directory_backend_keep_salvage(). The old one is then set aside. */
int directory_backend_open_salvage(const char *path, struct backend **backend, struct error *err);
/* Visits all that can still be read of the old index. */
int directory_backend_scan_old(struct backend *backend, store_record_fn *visit, void *arg,
                               struct error *err);
int directory_backend_keep_salvage(struct backend *backend, struct error *err);

struct backend *memory_backend_new(void);
/* Forgets what is not committed. */
void memory_backend_crash(struct backend *backend);
void memory_backend_fail(struct backend *backend, int code);
