/* The spill: the end of the packs, kept in memory while the host has no room for it. It lets a
 * replica apply its log, and so serve reads, on a full disk. Nothing in it is durable, and a commit
 * writes it out first.
 *
 * Any thread may read. The other calls are made under the store's writer lock. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "store/backend/backend.h"

struct spill {
    struct backend *backend;
    pthread_rwlock_t lock;
    struct spill_run *runs; /* at most one for each pack, in their order */
    atomic_size_t count;
};

void spill_init(struct spill *spill, struct backend *backend);
void spill_destroy(struct spill *spill);
/* Drops what it holds. */
void spill_clear(struct spill *spill);

/* As the back end's append. With `may_keep`, bytes that the host has no room for stay in memory, up
 * to the back end's `uncommitted_max`. */
int spill_append(struct spill *spill, struct position at, struct slice bytes, bool may_keep,
                 struct error *err);
/* As the back end's read. */
int spill_read(struct spill *spill, struct position at, size_t size, struct buffer *out,
               struct error *err);
/* Hands all that it holds to the back end. ENOSPC if there is no room yet. */
int spill_drain(struct spill *spill, struct error *err);
