/* The first messages of a connection: who leads, and HELLO. */
#pragma once

#include "node/engine/transport/connection.h"

void greeting_send_members(struct connection *connection);
/* Tells every client the members' addresses if those have changed. A client that stays with one
 * leader would otherwise not know where to look for the next. */
void greeting_announce_members(struct engine *engine);
/* Binds the connection to its volume and its session, and sends WELCOME. After a failure the
 * connection can only be closed. */
int greeting_accept(struct connection *connection, const struct message *hello, struct error *err);
