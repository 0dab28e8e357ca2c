/* The engine: serves clients from one store. It always serves the past; while it leads it also
 * holds each volume's live tree and serves the present. A cluster's node and a local store run
 * the same engine under different environments. Everything happens on the loop's thread. */
#pragma once

#include "base/runtime.h"
#include "net/link.h"
#include "node/engine/state/engine_env.h"
#include "store/store.h"

struct engine_settings {
    uint64_t flush_interval_ms; /* the longest that a change waits for its commit to start */
    size_t flush_bytes;       /* dirty bytes that start a commit; writers wait at four times this */
    uint64_t grace_ms;        /* how long a new leader waits for known sessions */
    uint64_t lock_timeout_ms; /* how long a silent session keeps its locks */
    uint64_t session_timeout_ms; /* how long it keeps its unlinked files and its views */
    size_t cache_bytes;          /* decoded pages and DNodes, for each open volume */
    bool read_only;              /* the store cannot be written: changes get EROFS */
    /* The owners of the root of a new cluster's first volume. */
    uint32_t root_uid;
    uint32_t root_gid;
};

struct engine_settings engine_default_settings(void);

struct engine;

/* The runtime, store and environment outlive the engine. It starts as a follower. */
struct engine *engine_new(struct runtime *runtime, struct store *store, struct engine_env *env,
                          const struct engine_settings *settings);
/* Closes every link, after which the engine asks nothing more of its environment. */
void engine_stop(struct engine *engine);
/* Stops it if need be. The environment must have made all of its callbacks. */
void engine_free(struct engine *engine);

/* Takes an accepted CHANNEL_CLIENT link. */
void engine_accept(struct engine *engine, struct link *link);

/* Starts serving the present. The store must hold everything committed before `term`. */
void engine_lead(struct engine *engine, uint64_t term);
/* Drops the live trees and sends their clients away. Does nothing on a follower. Not allowed
 * inside a call from the engine to its environment. */
void engine_follow(struct engine *engine);
/* Admits no more changes, commits those made, and calls `done` once, perhaps before it returns.
 * Follow it with engine_follow(), and with engine_lead() to resume. */
void engine_drain(struct engine *engine, runtime_fn *done, void *arg);

/* While set, the store's records are in flux (catch-up), and the engine serves nothing from it. */
void engine_set_unreadable(struct engine *engine, bool unreadable);
/* Closes the links whose keys the environment no longer admits. */
void engine_review_keys(struct engine *engine);

struct engine_stats {
    uint64_t connections;
    uint64_t sessions;
    uint64_t dirty_bytes;
    /* The rest count up from the engine's start. */
    uint64_t operations;
    uint64_t commits;
    uint64_t commit_nanos; /* from freezing to applied */
    uint64_t segment_bytes;
    uint64_t failed_replays;
};

struct engine_stats engine_stats(const struct engine *engine);
