/* The production runtime: one libuv loop, and a thread for each worker. */
#pragma once

#include <pthread.h>
#include <uv.h>

#include "base/error.h"
#include "base/runtime.h"

struct loop;

int loop_new(struct loop **loop, struct error *err);
/* Everything made on the loop must have been freed or closed; this lets the closes finish.
 * Posts that have not run are dropped. */
void loop_free(struct loop *loop);

struct runtime *loop_runtime(struct loop *loop);
/* For sockets, signals and descriptors. */
uv_loop_t *loop_uv(struct loop *loop);

/* Closes a libuv handle of any type, and frees `memory`, which may hold it, on a later turn. */
void loop_close_handle(void *handle, void *memory);

/* Runs callbacks on the calling thread until one calls loop_stop(). May be called again. */
void loop_run(struct loop *loop);
void loop_stop(struct loop *loop);
/* From any thread: runs `fn` on the loop, in the order of the calls. */
void loop_post(struct loop *loop, runtime_fn *fn, void *arg);

/* Starts a named thread that takes none of the process's signals. Like allocation, it ends the
 * process if it cannot. */
void loop_start_thread(pthread_t *thread, const char *name, void *(*run)(void *), void *arg);
