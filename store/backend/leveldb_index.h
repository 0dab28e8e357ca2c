/* An index in a LevelDB database. The calls follow those of store/backend/backend.h. See also
 * leveldb_notes.h. */
#pragma once

#include "store/backend/backend.h"

struct leveldb_index;

/* It starts closed. While it is, every read fails as the last attempt to open it did. */
struct leveldb_index *leveldb_index_new(void);
/* Accepts NULL. Every snapshot has been freed. */
void leveldb_index_free(struct leveldb_index *index);

/* Closes whatever was open first; its snapshots then fail with ESTALE. Cuts off the writes that a
 * power cut has torn. */
int leveldb_index_open(struct leveldb_index *index, const char *path, bool create,
                       struct error *err);
/* From now on every read fails with `why`. */
void leveldb_index_close(struct leveldb_index *index, const struct error *why);

int leveldb_index_get(struct leveldb_index *index, struct backend_snapshot *snapshot,
                      struct slice key, struct buffer *value, struct error *err);
int leveldb_index_scan(struct leveldb_index *index, struct backend_snapshot *snapshot,
                       struct slice from, enum scan_order order, store_record_fn *visit, void *arg,
                       struct error *err);
/* Writes the changes and one more pair, atomically and durably. LevelDB's log cannot be trusted
 * after a failure, so the index must be opened again before the next write. */
int leveldb_index_write(struct leveldb_index *index, const struct sorted_map *changes,
                        struct slice key, struct slice value, struct error *err);
/* Rewrites the next stretch of keys without what has been deleted. It may fail as a write does. */
int leveldb_index_compact(struct leveldb_index *index, bool *finished, struct error *err);

struct backend_snapshot *leveldb_index_snapshot_new(struct leveldb_index *index);
void leveldb_index_snapshot_free(struct leveldb_index *index, struct backend_snapshot *snapshot);

/* Rearranges the damaged database at `path`, and visits all that can be read of it. */
int leveldb_index_scavenge(const char *path, store_record_fn *visit, void *arg, struct error *err);
