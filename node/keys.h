/* The cluster's access keys: the commands key.create, key.list and key.revoke, and the list of
 * revoked keys. A key is good unless it is on that list, so a node that lags admits new keys. The
 * store holds no secret. Everything happens on the loop's thread. */
#pragma once

#include "net/key.h"
#include "node/engine/engine.h"

/* The administrator's key that comes with a new cluster. It needs no record to be listed. */
struct credential keys_founder(const struct key *cluster);

struct keys;

/* The store and the cluster key outlive it. */
struct keys *keys_new(struct store *store, const struct key *cluster);
/* After the engine. */
void keys_free(struct keys *keys);
void keys_add_commands(struct keys *keys, struct engine *engine);

/* Reads the list again. Returns true if more keys are revoked than before. */
bool keys_refresh(struct keys *keys);
bool keys_admit(const struct keys *keys, const struct credential *credential);
