/* The inside of a libvarve handle, for code within the project.
 *
 * A handle runs a loop on a thread of its own, with every signal blocked. Its session, and the
 * engine of a local store, live on that loop. The calls that block are for all other threads. */
#pragma once

#include "base/json.h"
#include "base/loop.h"
#include "client/session/session.h"
#include "client/varve.h"
#include "fs/format/volume.h"

/* A flag for opening, beyond those of enum varve_open_flags. While no node can be reached, calls
 * wait for their timeout instead of failing at once. */
#define HANDLE_AWAIT_NODES (UINT64_C(1) << 63)

/* Any thread may call these, and what they give lasts until varve_close(). */

struct loop *handle_loop(struct varve *handle);
/* To be used on the loop's thread. */
struct session *handle_session(struct varve *handle);
/* For dialling nodes with the handle's key, on the loop's thread. */
struct network *handle_network(struct varve *handle);
/* NULL for a cluster. Only read it: the engine applies. */
struct store *handle_store(struct varve *handle);
/* The store as the user spelled it, for messages. */
const char *handle_name(const struct varve *handle);
/* As of opening, or of the handle's own last change to them. Zero with VARVE_NO_VOLUME. */
struct volume_settings handle_settings(struct varve *handle);
/* VOLUME_KEY_SIZE bytes, or NULL if the volume is locked or not encrypted. */
const uint8_t *handle_key(const struct varve *handle);

/* varve_unlock() for a caller that has the volume's key. */
void handle_set_key(struct varve *handle, const uint8_t key[VOLUME_KEY_SIZE]);

/* Runs `fn` on the loop, and blocks until it has returned. */
void handle_call(struct varve *handle, runtime_fn *fn, void *arg);
/* On the loop's thread, in place of session_watch(). Needs VARVE_WATCH. NULL stops. */
void handle_watch(struct varve *handle, session_notice_fn *notify, void *arg);

/* What an operation gave. All zeros is an empty one. */
struct reply {
    struct attributes attributes;
    uint64_t number;
    struct buffer text;
    struct buffer data;
};

void reply_free(struct reply *reply);

/* Runs one operation and blocks for its outcome. `reply` may be NULL; otherwise it is initialised
 * here, and needs reply_free() only after success. A failure's message is only the cause, for the
 * caller to put the thing before it. */
int handle_run(struct varve *handle, const struct op *op, struct reply *reply, struct error *err);

/* The same, with failures that read "PATH: CAUSE". */
int handle_run_on(struct varve *handle, const char *path, const struct op *op, struct reply *reply,
                  struct error *err);

/* The two halves of handle_run(). Operations take effect in the order submitted. `op` is copied,
 * and each ticket is waited for exactly once, which frees it. */
struct ticket *handle_submit(struct varve *handle, const struct op *op);
int ticket_wait(struct ticket *ticket, struct reply *reply, struct error *err);
/* Ends one OP_HOLD, after all that was submitted before. Does not block. */
void handle_release(struct varve *handle, uint64_t ino);

/* A command (node/engine/serving/command.h), as a client asks for it. */
struct client_request {
    const char *name;
    cJSON *args; /* may be NULL; handle_command() frees it */
    struct slice data;
    uint32_t flags; /* OP_ANY_NODE, OP_ONCE */
    int64_t view;
    struct session *session; /* in place of the handle's own; on the same loop */
};

/* Runs a command and blocks for its outcome. On success the caller frees `result`, and the
 * answer's bytes are appended to `data`. Either may be NULL. */
int handle_command(struct varve *handle, const struct client_request *request, cJSON **result,
                   struct buffer *data, struct error *err);

/* varve_create() with settings given whole, but for the name; for a copy of another volume. `key`
 * is the raw key of an encrypted one, else NULL. */
int handle_create_volume(const char *store, const struct varve_options *options,
                         const struct volume_settings *settings, const uint8_t *key,
                         struct error *err);

/* varve_reset(), which also gives the time of the new commit, or 0 if nothing changed. */
int handle_reset(struct varve *handle, int64_t *commit, struct error *err);
