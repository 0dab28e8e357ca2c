/* Serving changes, each exactly once. Results are as in node/engine/serving/serve.h.
 *
 * A change that is in the reply cache is answered from there. Any other waits until its session is
 * registered, nobody is waiting for that session's commit and there is memory for it. Then, all at
 * once, it is applied to the live tree, its reply is cached, its commit is scheduled, and it is
 * answered. */
#pragma once

#include "node/engine/sessions/server_session.h"

bool serve_change(struct request *request, struct server_session *session);
/* Whether a request with a sequence number may start: it is the session's turn, and it has not been
 * done before. If not, `served` is what the caller returns. */
bool serve_in_sequence(struct request *request, struct server_session *session, bool *served);
