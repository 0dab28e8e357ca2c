/* Views: read-only trees of past commits. The few that were used last stay open for a while. */
#pragma once

#include "fs/tree/tree.h"
#include "node/engine/state/engine_state.h"

/* The commit made at exactly `time`. The results are valid until the next call here. Fails with
 * ERROR_NOT_LEADER if this node may not have it yet, and ESTALE if it has been pruned. */
int views_get(struct engine *engine, struct volume *volume, int64_t time, const struct head **head,
              struct tree **tree, struct error *err);
/* Whether the store has that commit. */
bool views_exists(const struct volume *volume, int64_t time);

/* Closes those that have not been used lately. */
void views_tick(struct engine *engine, int64_t now);
void views_clear(struct engine *engine);
