/* A store: immutable objects under (volume, signature), and small mutable records under ordered
 * keys. It changes only by applying log segments, knows nothing of files and needs no volume key.
 *
 * Any thread may read at any time. Calls that write take turns. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"
#include "store/backend/types.h"
#include "store/object/signature.h"

struct store;

enum store_kind {
    STORE_LEVELDB, /* a directory */
    STORE_DISK,    /* a single file */
};

/* Fails with ENOENT if there is nothing at `path`, EBUSY if the store is in use, ERROR_FORMAT if
 * it is newer, and another code if it is no store; then it has changed nothing. */
int store_open(const char *path, enum store_kind kind, enum store_mode mode, struct store **store,
               struct error *err);
/* Deletes a store that is not in use. Refuses anything else, and a directory that holds anything
 * else too. */
int store_destroy(const char *path, enum store_kind kind, struct error *err);
/* The last resort for a directory whose index is damaged and that has no replica: builds a new
 * index from the packs and the records that can still be read. Records may be lost or out of date.
 */
int store_salvage(const char *path, struct error *err);
/* Syncs the store if it can, and closes it. */
void store_close(struct store *store);

/* Applies a segment (store/segment.h) atomically and sets the applied index to `index`. Readers
 * see it on return. After a crash the store opens, whole, at some applied index no lower than
 * that of the last sync. An empty `segment` only moves the index.
 *
 * After a failure of either call (ENOSPC, say) nothing has changed, reads go on, and the call may
 * be tried again. */
int store_apply(struct store *store, struct slice segment, uint64_t index, struct error *err);
int store_sync(struct store *store, struct error *err);
uint64_t store_applied(struct store *store);
/* True in the middle of a copy from a peer, also after a crash, and once the index has been found
 * damaged. Then the store's contents and applied index mean nothing until a copy has finished. */
bool store_needs_copy(struct store *store);
/* True once the index has been found damaged. */
bool store_index_damaged(struct store *store);

/* Appends the object's envelope, unverified. ENOENT if it is absent. */
int store_get_object(struct store *store, uint32_t volume, const struct signature *signature,
                     struct buffer *envelope, struct error *err);
/* Whether the store has the object. False also if it cannot tell, since storing an object twice is
 * harmless. */
bool store_has_object(struct store *store, uint32_t volume, const struct signature *signature);

/* Return false to end a scan. A visitor may read from the store. */
typedef bool store_object_fn(void *arg, const struct signature *signature, size_t stored_size);
/* Visits a volume's objects in the order of their signatures, from the first one past `after`
 * (NULL for all). */
int store_scan_objects(struct store *store, uint32_t volume, const struct signature *after,
                       store_object_fn *visit, void *arg, struct error *err);

/* Appends the record's value. ENOENT if it is absent. */
int store_get_record(struct store *store, struct slice key, struct buffer *value,
                     struct error *err);

/* Visits the records whose keys start with `prefix`, beginning at the key `from` or the nearest
 * one beyond it (empty for all). Reaching the first costs O(log n). */
int store_scan_records(struct store *store, struct slice prefix, struct slice from,
                       enum scan_order order, store_record_fn *visit, void *arg, struct error *err);

struct store_usage {
    uint64_t objects;
    uint64_t bytes; /* of their envelopes */
};

/* Counts a volume's objects and their bytes, in O(1). */
struct store_usage store_volume_usage(struct store *store, uint32_t volume);
/* Of all volumes. */
uint64_t store_object_count(struct store *store);

/* The size and free space of the file system that holds the store. */
struct store_space store_host_space(struct store *store);

/* How much of the host's disk a store leaves free unless it is told otherwise. */
uint64_t store_default_reserve(struct store_space space);
/* Makes store_apply() refuse objects that would leave the host less than this, or half of it for a
 * small segment. With 0 it refuses none: what the host has no room for waits in memory, within
 * bounds, and store_sync() fails with ENOSPC until it is written. */
void store_set_reserve(struct store *store, uint64_t bytes);

/* Gives the space of deleted objects back to the host, a bounded amount at a call, so that
 * segments can be applied in between. Call it until it sets `finished`. */
int store_compact(struct store *store, bool *finished, struct error *err);

/* A count that moves whenever the store changes. */
uint64_t store_updates(struct store *store);
/* A count that moves whenever compaction has new work. */
uint64_t store_deletions(struct store *store);

/* Called, on the thread that was reading, for an object that is missing or fails verification. */
typedef void store_damage_fn(void *arg, uint32_t volume, const struct signature *signature);
/* Sets the function that hears of damaged objects. Call it before other threads use the store. */
void store_watch_damage(struct store *store, store_damage_fn *report, void *arg);
/* Tells the watcher. Until the object is put again, store_has_object() denies having it, so that
 * a writer with the same bytes mends it. */
void store_report_damage(struct store *store, uint32_t volume, const struct signature *signature);
