/* A store's index: what its back end has committed, under the changes that wait in memory.
 *
 * Changes wait so that the index on disk never names bytes that are not on disk, without a sync
 * for every segment. Any thread may read; the store makes writers take turns. */
#pragma once

#include <pthread.h>

#include "store/backend/backend.h"
#include "store/key_filter.h"

/* The first byte of the keys that the filter is for. */
#define INDEX_FILTERED 'o'

struct index {
    struct backend *backend;
    struct backend_snapshot *snapshot; /* set in an index that shows the past and never changes */
    pthread_rwlock_t lock;             /* guards the next two against their one writer */
    struct sorted_map waiting;
    struct key_filter filter;
    atomic_bool damaged; /* the back end has found damage */
};

void index_init(struct index *index, struct backend *backend, struct backend_snapshot *snapshot);
void index_destroy(struct index *index);

/* Appends the key's value. ENOENT if it is absent, and then `err` is not filled. */
int index_get(struct index *index, struct slice key, struct buffer *value, struct error *err);
/* The same, but damage may make it give an older value, or none, without a word. It is for keys
 * that a signature or a digest vouches for. */
int index_get_quickly(struct index *index, struct slice key, struct buffer *value,
                      struct error *err);
/* As store_scan_records(). `prefix` has a byte below 0xff. */
int index_scan(struct index *index, struct slice prefix, struct slice from, enum scan_order order,
               store_record_fn *visit, void *arg, struct error *err);
/* Notes that a value makes no sense, fills `err` and returns ERROR_DAMAGED. */
int index_damaged(struct index *index, struct error *err);

/* Forgets what is not committed. No other thread is using the index. */
void index_forget(struct index *index);
/* Forgets everything, and that there was damage. */
int index_reset(struct index *index, struct error *err);

/* Shows the changes to readers, all at once, and leaves `changes` empty. */
void index_publish(struct index *index, struct sorted_map *changes);
/* Does a share of the filter's upkeep, in proportion to the keys that have just been `added`,
 * which are some. */
void index_tend_filter(struct index *index, uint64_t key_count, uint64_t added);
/* Makes the packs and then the waiting changes durable. */
int index_commit(struct index *index, struct error *err);
