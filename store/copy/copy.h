/* Copying from one store to another, as a conversation of requests and replies. The caller carries
 * them; nothing here knows of networks. Each call does a bounded amount of work, and one thread at
 * a time uses a source or a target. A message is under 8 MiB. */
#pragma once

#include "store/store.h"

/* The side that has the data. */
struct copy_source;

struct copy_source *copy_source_new(struct store *store);
/* Frees the source, and releases its snapshot of the store. */
void copy_source_free(struct copy_source *source);
/* Appends the reply, which may tell of a failure. */
void copy_source_answer(struct copy_source *source, struct slice request, struct buffer *reply);

/* The side that is to become equal to a source whose applied index is at least `required`. */
struct copy_target;

struct copy_target *copy_target_new(struct store *store, uint64_t required);
/* Replaces `required`, between conversations. A source may be older than the target has been. */
void copy_target_require(struct copy_target *target, uint64_t required);
void copy_target_free(struct copy_target *target);
/* Begins a conversation, and abandons any earlier one. What has been copied stays. If the source
 * has the same `name` as before, so does the position in its packs. */
void copy_target_begin(struct copy_target *target, const char *name);
/* Lends the target the segments of the node's own log, oldest first, in place of any lent before.
 * Before the copy finishes, their objects replace those that are damaged in the store. */
void copy_target_lend(struct copy_target *target, const struct slice *segments, size_t count);
/* Takes the reply to the last request, or nothing if there was none. It then sets `finished`, once
 * the copy is durable; or appends the next request; or does neither, and is to be called again. A
 * failure ends the conversation. */
int copy_target_step(struct copy_target *target, struct slice reply, struct buffer *request,
                     bool *finished, struct error *err);

/* Repair needs no conversation: one request, one reply. */

struct object_name {
    uint32_t volume;
    struct signature signature;
};

#define REPAIR_BATCH_MAX 512

/* Appends a request for good copies of up to REPAIR_BATCH_MAX objects. */
void object_repair_request(const struct object_name *names, size_t count, struct buffer *request);
/* Stores the good copies in the reply, durably, and sets `mended` for each of them. `answered` is
 * how many of the names, from the first on, the source had room to consider. */
int object_repair_accept(struct store *store, struct slice reply, const struct object_name *names,
                         size_t count, bool *mended, size_t *answered, struct error *err);
