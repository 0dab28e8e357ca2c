/* The state that all layers of an engine (node/engine/engine.h) share. Only files below
 * node/engine/ include this. */
#pragma once

#include "base/runtime.h"
#include "node/engine/state/engine_env.h"
#include "node/engine/state/engine_settings.h"
#include "store/store.h"

#define ENGINE_READERS 2

/* See node/engine/state/space.h. */
struct space_account {
    uint64_t submitted; /* bytes that are in the log and not yet in the store */
    uint64_t overdrawn; /* bytes that commits have taken below the floor */
    uint64_t deletions; /* the store's count, when it was last looked at */
};

struct engine {
    struct runtime *runtime;
    struct store *store;
    struct engine_env *env;
    struct engine_settings settings;
    struct engine_stats stats;
    struct space_account space;

    bool leading;
    uint64_t term;
    uint64_t members_digest; /* of the addresses that clients were last told */
    bool unreadable;
    bool draining;
    runtime_fn *drained; /* NULL once it has been called */
    void *drained_arg;

    struct connection *connections;
    struct connection *waiting; /* those whose first request waits, longest first */
    struct live_volume *live_volumes;
    struct restart *restarts;
    struct view *views;
    struct catalogue *catalogue;

    struct command_table *tables;
    size_t table_count;
    struct leader_commit *leader_commit; /* a SCOPE_LEADER command's, under way */

    struct timer *tick;
    struct timer *wake;
    bool woken; /* nothing new is served until the waiting connections have had their turn */
    int64_t ticked_at;
    struct worker *readers[ENGINE_READERS]; /* made when first needed */
    size_t next_reader;
    struct worker *worker; /* for commands; likewise */
};

/* Something that queued requests may be waiting for has happened. */
void engine_wake(struct engine *engine);
void engine_tick_soon(struct engine *engine);
/* Whether it may answer about the present at this instant. */
bool engine_is_leased(struct engine *engine);
/* Returns `code`, or ERROR_NOT_LEADER for damage to this node's index: another node can answer. */
int engine_refer_damage(const struct engine *engine, int code);
