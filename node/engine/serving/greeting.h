/* The first messages of a connection: who leads, and HELLO. */
#pragma once

#include "node/engine/transport/connection.h"

void greeting_send_members(struct connection *connection);
/* Binds the connection to its volume and its session, and sends WELCOME. After a failure the
 * connection can only be closed. */
int greeting_accept(struct connection *connection, const struct message *hello, struct error *err);
