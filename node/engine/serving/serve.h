/* Serving one request: the checks that it must pass, and what it may have to wait for.
 *
 * Each function here returns true if the request has left its queue, answered or set aside; and
 * false if it has done nothing and is to be tried again. */
#pragma once

#include "node/engine/volume/live_volume.h"

struct request;

/* The first request of its queue. */
bool serve_request(struct request *request);

/* A read of the present or of a view. */
bool serve_read(struct request *request, struct tree *tree, struct volume *volume);
bool serve_statfs(struct request *request, const struct head *head, uint64_t used,
                  uint64_t max_size);
/* A change to the present. */
bool serve_change(struct request *request, struct server_session *session);

/* Whether a request with a sequence number may start: it is the session's turn, and it has not been
 * done before. If not, `served` is what the caller returns. */
bool serve_in_sequence(struct request *request, struct server_session *session, bool *served);
/* Answers with `result` and the attributes of `ino`, if it still has any. */
bool serve_with_attributes(struct request *request, struct server_session *session, uint64_t ino,
                           struct op_result result, const struct outcome *outcome);

/* Arranges the wait for a commit or a repair if `code`, from tree_apply(), calls for one. */
bool serve_must_retry(struct request *request, const struct attempt *attempt, int code);
/* The answer for an attempt that gave `code`. It points into `attempt` and `err`, whose code was 0
 * before the attempt. */
struct op_result serve_result(const struct attempt *attempt, int code, const struct error *err);
