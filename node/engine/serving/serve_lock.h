/* Serving requests for locks. Results are as in node/engine/serving/serve.h. */
#pragma once

#include "node/engine/sessions/server_session.h"

/* OP_LOCK or OP_TEST_LOCK. */
bool serve_lock(struct request *request, struct server_session *session);
/* Answers the request with EINTR if it is waiting, or when it would begin to. */
void serve_lock_cancel(struct connection *connection, uint64_t id);
