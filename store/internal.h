/* What the files that make up a store share. */
#pragma once

#include "store/schema.h"
#include "store/segment.h"
#include "store/spill.h"
#include "store/store.h"

/* A pack is closed once it reaches this size. Compaction rewrites one at a time. */
#define PACK_TARGET_SIZE ((uint32_t)16 << 20)

enum compaction_stage {
    COMPACTION_IDLE,
    COMPACTION_SWEEP,   /* removes the packs in which nothing lives */
    COMPACTION_REWRITE, /* moves what lives out of wasteful packs */
    COMPACTION_SHRINK,  /* the back end's own work */
};

struct compaction {
    enum compaction_stage stage;
    struct position at;
    uint64_t deletions; /* when it began */
    bool lacked_room;   /* it has passed over a wasteful pack */
    bool made_room;     /* it has removed a pack */
    bool held_back;     /* it gave up because packs were held */
};

struct store {
    struct backend *backend;
    struct index index;
    struct spill spill;
    bool read_only;
    atomic_uint_least64_t reserve; /* see store_set_reserve() */
    atomic_uint_least64_t applied;
    atomic_uint_least64_t objects;
    atomic_bool copying;
    atomic_uint_least64_t deletions;
    atomic_uint_least64_t updates;

    pthread_mutex_t writer; /* held by every call that writes; guards the next group */
    struct store_state state;
    size_t uncommitted_bytes;
    bool must_commit;          /* a commit has failed, and may have left the index closed */
    uint64_t index_generation; /* how often the index has been replaced */
    unsigned pack_holds;       /* while there are any, no pack is removed */
    struct compaction compaction;

    store_damage_fn *report_damage;
    void *report_arg;
    pthread_mutex_t suspects_lock;
    struct sorted_map suspects; /* the keys of objects that were reported damaged */
};

/* Opens a store on the back end, which it owns from then on, also on failure. */
int store_from_backend(struct backend *backend, enum store_mode mode, struct store **store,
                       struct error *err);
/* Reads the store's state from its index. */
int store_load(struct store *store, struct error *err);

/* Finds where an object lies. ENOENT if it is absent, and then `err` is not filled. */
int store_locate(struct index *index, struct slice key, struct pack_location *location,
                 struct error *err);
/* Fills `err`, and returns ENOENT. */
int store_no_object(const struct signature *signature, struct error *err);
int store_read_at(struct store *store, const struct pack_location *location,
                  struct buffer *envelope, struct error *err);
void store_clear_suspect(struct store *store, struct slice key);

/* Fails if store_needs_copy(). */
int store_check_whole(struct store *store, struct error *err);

/* Takes the writer's lock, or fails with EROFS. */
int store_lock(struct store *store, struct error *err);
/* Releases the writer's lock and returns `code`. */
int store_unlock(struct store *store, int code);
/* store_sync() with the lock held. */
int store_commit(struct store *store, struct error *err);
/* store_compact() with the lock held, also in the middle of a copy. */
int store_compact_locked(struct store *store, bool *finished, struct error *err);
