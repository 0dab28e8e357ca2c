/* What follows an attempt at an operation on a tree: an answer, or a wait and another attempt. */
#pragma once

#include "node/engine/sessions/server_session.h"

/* Arranges the wait for a commit or a repair if `code`, from tree_apply(), calls for one. */
bool attempts_must_retry(struct request *request, const struct attempt *attempt, int code);
/* The answer for an attempt that gave `code`. It points into `attempt` and `err`, whose code was 0
 * before the attempt. */
struct op_result attempts_result(const struct attempt *attempt, int code, const struct error *err);
/* Answers with `result` and the attributes of `ino`, if it still has any. False if the request must
 * wait for them, and be served again. */
bool attempts_answer_with_attributes(struct request *request, struct server_session *session,
                                     uint64_t ino, struct op_result result,
                                     const struct outcome *outcome);
