/* The inside of the engine (node/engine/engine.h), shared by its parts:
 *
 *   connection  a client's link and its queue of requests
 *   serve       decides what a request needs, and runs it or leaves it waiting
 *   live        the present of one volume: its tree, sessions, locks and flusher
 *   views       trees of the past
 *   calls       commands */
#pragma once

#include "fs/format/volume.h"
#include "node/engine/engine.h"

#define ENGINE_READERS 2

struct command_table {
    const struct engine_command *commands;
    void *arg;
};

struct engine {
    struct runtime *runtime;
    struct store *store;
    struct engine_env *env;
    struct engine_settings settings;
    struct engine_stats stats;

    bool leading;
    uint64_t term;
    bool unreadable;
    bool draining;
    runtime_fn *drained; /* NULL once it has been called */
    void *drained_arg;

    struct connection *connections;
    struct connection *stalled; /* those whose first request waits, longest first */
    struct live_volume *live_volumes;
    struct restart *restarts;
    struct view *views;
    struct catalogue *catalogue;

    struct command_table *tables;
    size_t table_count;
    struct leader_commit *leader_commit; /* a SCOPE_LEADER command's, under way */

    struct timer *tick;
    struct timer *wake;
    bool woken; /* nothing new is served until the stalled have had their turn */
    int64_t ticked_at;
    struct worker *readers[ENGINE_READERS]; /* made when first needed */
    size_t next_reader;
    struct worker *worker; /* for commands; likewise */
};

/* Something that stalled requests may be waiting for has happened. */
void engine_wake(struct engine *engine);
void engine_tick_soon(struct engine *engine);
/* Whether it may answer about the present at this instant. */
bool engine_is_leased(struct engine *engine);
/* Returns `code`, or ERROR_NOT_LEADER for damage to this node's index: another node can answer. */
int engine_refer_damage(const struct engine *engine, int code);

/* As volume_open(), but shares the volume, and so its cache, with whoever has it open. */
int engine_open_volume(struct engine *engine, const struct volume_settings *settings,
                       const uint8_t *key, struct volume **volume, struct error *err);
/* The memory that all live trees' uncommitted changes take. */
size_t engine_dirty_bytes(const struct engine *engine);
