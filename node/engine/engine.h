/* The engine serves clients from one store. It always serves the past; while it leads it also
 * holds each volume's live tree and serves the present. A cluster's node and a local store run
 * the same engine in different environments. Everything happens on the loop's thread.
 *
 * Its layers, from the top. Each calls only those below it, and tells those above it of events
 * through a struct of callbacks:
 *
 *   serving/    decides what a request needs, and runs it or leaves it waiting
 *   volume/     the present of one volume: its tree, commits, jobs and collection
 *   sessions/   clients' sessions, with their locks, open files and cached replies
 *   flush/      decides when to commit, and carries segments from a worker to the log
 *   transport/  a client's link and its queue of requests
 *   state/      what all layers share */
#pragma once

#include "base/runtime.h"
#include "net/link.h"
#include "node/engine/state/engine_env.h"
#include "node/engine/state/engine_settings.h"
#include "store/store.h"

struct engine;

/* The runtime, store and environment outlive the engine. It starts as a follower, with the commands
 * of the catalogue of volumes. */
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
/* Looks again, soon, at the requests that wait. */
void engine_resume(struct engine *engine);
/* Closes the links whose keys the environment no longer admits. */
void engine_review_keys(struct engine *engine);

struct engine_stats engine_stats(const struct engine *engine);
