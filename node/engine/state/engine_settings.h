/* What an engine is told at its start, and what it counts. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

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

struct engine_stats {
    uint64_t connections;
    uint64_t sessions;
    uint64_t dirty_bytes;
    uint64_t unstored_bytes; /* of those, what has yet to take space in the store */
    /* The rest count up from the engine's start. */
    uint64_t operations;
    uint64_t commits;
    uint64_t commit_nanos; /* from freezing to applied */
    uint64_t segment_bytes;
    uint64_t failed_replays;
};
