/* What an engine needs from the process around it: a cluster's node, or the program that opened a
 * local store or a disk. Everything happens on the loop's thread, and no callback runs inside the
 * call that asked for it. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"
#include "base/level.h"
#include "net/credential.h"

/* `failure` is NULL on success. */
typedef void engine_env_done_fn(void *arg, const struct error *failure);

/* In bytes. node/engine/state/space.h says what follows from them. */
struct disk_space {
    uint64_t available; /* free on a majority of the disks */
    uint64_t room;      /* the part that new data may take, there and on this node's */
    uint64_t reserve;   /* what new data leaves free */
    uint64_t floor;     /* what pruning needs; less than the reserve */
    uint64_t set_aside; /* what the log can still take once nothing is free */
    /* While a voter is down, what `available` would be if it came back with as much as this node
     * has; or 0. */
    uint64_t if_all_return;
    bool awaits_return; /* it has not been down for long */
};

struct engine_env {
    const struct engine_env_ops *ops;
    uint64_t replica; /* this node's id; 0 without a cluster */
    bool replicated;  /* clients can outlive the engine, so sessions are kept in the store */
    bool stalled;     /* the segments that were submitted make no progress; clients are told */
    unsigned level;   /* read it through engine_env_reaches() */
    uint64_t copy_progress; /* rises while part of a peer's store is slowly coming in */
};

/* Whether every node that will read the store has reached `level`, so that the engine may write
 * what came with that level. The answer can change from one turn of the loop to the next. */
static inline bool engine_env_reaches(const struct engine_env *env, enum level level)
{
    return !env->replicated || env->level >= level;
}

struct engine_env_ops {
    /* Adds a segment to the log, taking the reference. Segments take effect in the order given,
     * and none after one that failed. `done` is called exactly once, in that order: with success
     * when the segment is in the local store and, if `durable`, on the disks of a majority with
     * all before it; with a failure if its fate is unknown. Called only while the engine leads. */
    void (*submit)(struct engine_env *env, struct blob *segment, bool durable,
                   engine_env_done_fn *done, void *arg);
    /* Whether no other engine can be leading at this instant. Cheap. */
    bool (*leased)(struct engine_env *env);
    /* Optional, as a pair, for an environment that may not trust its lease. The first is called
     * when a request arrives. Unless it returns 0, a leader holds the request until the second
     * accepts that result, and the environment then calls engine_resume(). */
    int64_t (*confirm)(struct engine_env *env);
    bool (*confirmed)(struct engine_env *env, int64_t confirmation);
    /* Nanoseconds since 1970, by its peers' clocks if this machine's is far from theirs. */
    int64_t (*wall)(struct engine_env *env);
    /* Cheap while there is room. */
    struct disk_space (*space)(struct engine_env *env);
    /* Appends the members' addresses, each with buffer_put_slice(), the leader's first if known. */
    void (*members)(struct engine_env *env, struct buffer *addresses);
    /* Whether the key is still good. */
    bool (*admits)(struct engine_env *env, const struct credential *credential);
    /* Calls `done` exactly once, when the damage reported by the store so far has been mended
     * from other replicas, or with a failure if some could not be. */
    void (*repair)(struct engine_env *env, engine_env_done_fn *done, void *arg);
};
