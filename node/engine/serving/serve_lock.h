/* Serving requests for locks, and keeping those that wait for one. Waiters are granted their locks
 * in the order in which they came, at the moment when nothing is in their way. */
#pragma once

#include "node/engine/transport/connection.h"
#include "node/engine/volume/live_volume.h"

/* OP_LOCK or OP_TEST_LOCK; returns as the functions of node/engine/serving/serve.h do. */
bool locking_serve(struct request *request, struct server_session *session);
/* Answers the request with EINTR if it is waiting, or when it would begin to. */
void locking_cancel(struct connection *connection, uint64_t id);
/* Locks have been dropped: grants what can be granted. */
void locking_wake_all(struct live_volume *live);
