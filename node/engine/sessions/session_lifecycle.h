/* The events that move a session between the states of node/engine/sessions/server_session.h. */
#pragma once

#include "node/engine/sessions/server_session.h"

/* Binds the session that `hello` names to the connection, takes its claims, and sends WELCOME. */
int session_lifecycle_arrive(struct session_table *table, struct connection *connection,
                             const struct message *hello, struct error *err);
/* The client has replayed all that it had. */
void session_lifecycle_ready(struct server_session *session);
/* Its connection has closed. May free it. */
void session_lifecycle_detach(struct server_session *session);
/* Ends the session, and returns the number of the commit that records this. */
uint64_t session_lifecycle_leave(struct server_session *session);

/* Applies the timeouts to the silent sessions. */
void session_lifecycle_tick(struct session_table *table, int64_t now);
/* Does not count the last `nanos` as silence: the leader could not hear or serve anyone. */
void session_lifecycle_discount_pause(struct session_table *table, int64_t nanos, int64_t now);
/* The grace period is over: awaited sessions with no link become absent. */
void session_lifecycle_end_grace(struct session_table *table);
/* Whether any session is AWAITED. */
bool session_lifecycle_awaited(const struct session_table *table);
