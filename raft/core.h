/* The core: c-raft, which decides elections, matches logs and commits, over a memory log.
 *
 * A follower's c-raft sees a disk that never fails and takes no time; the caller holds its answers
 * back until the journal has caught up. A leader's is told of a write only when it is durable. */
#pragma once

#include "raft/memory_log.h"
#include "raft/rpc.h"

enum core_role {
    CORE_FOLLOWER,
    CORE_CANDIDATE,
    CORE_LEADER,
    CORE_STOPPED, /* a leader has contradicted a committed entry */
};

/* Called inside any function below; it must not call back. Of the parties, only `to.id` is set, and
 * no message has entries. */
typedef void core_send_fn(void *arg, struct rpc *message);

struct core;

/* All three outlive the core. */
struct core *core_new(struct runtime *runtime, struct memory_log *log,
                      const struct consensus_settings *settings, core_send_fn *send, void *arg);
void core_free(struct core *core);
/* Starts c-raft afresh from the memory log, as a follower; a sole voter leads again, in a new term.
 * This is how a leader steps down, and must follow any change to the memory log made from outside.
 */
void core_restart(struct core *core);

/* How often core_tick() and heartbeats are due. */
uint64_t core_tick_ms(const struct consensus_settings *settings);
uint64_t core_heartbeat_ms(const struct consensus_settings *settings);

enum core_role core_role(const struct core *core);
/* It falls back to the snapshot at a restart. */
uint64_t core_committed(const struct core *core);

void core_tick(struct core *core);
/* Starts the wait for the next election again, unless this node leads. */
void core_put_off_election(struct core *core);
/* Any but PROBE and REPORT. A SNAPSHOT must be one that the memory log already covers, or of an old
 * term. */
void core_receive(struct core *core, const struct rpc *message);
/* The memory log is on disk up to version `durable`, and the store up to index `synced`. */
void core_advance(struct core *core, uint64_t durable, uint64_t synced);
/* The index of the snapshot that waits for the store, or 0. */
uint64_t core_snapshot_wanted(const struct core *core);

/* For a leader. These add an entry to the memory log. */
void core_submit(struct core *core, struct blob *data);
void core_barrier(struct core *core);
/* `config` differs from the memory log's in the member `id` alone, and the last change is
 * committed. A new voter is entered only once it has caught up. */
void core_change(struct core *core, const struct cluster_config *config, uint64_t id);
bool core_promoting(const struct core *core);
