/* The sessions' records in the store: loading them for a new leader, and adding them to commits. */
#pragma once

#include "node/engine/sessions/server_session.h"
#include "store/packer.h"

/* Fills the empty table. With `clients_may_return` false the clients are known to be gone. */
int session_records_load(struct session_table *table, bool clients_may_return, struct error *err);
/* Empties the table. No session has a connection. */
void session_records_free(struct session_table *table);

/* Whether any session's record must be stored or deleted. */
bool session_records_dirty(const struct session_table *table);
/* Packs those changes of records for a commit that is starting. */
void session_records_freeze(struct session_table *table, struct packer *packer);
/* That commit is durable. */
void session_records_settle(struct session_table *table);
