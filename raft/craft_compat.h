/* c-raft's types, and translation between them and ours. Whatever differs among its releases is
 * settled here. */
#pragma once

#include <raft.h>

#include "raft/memory_log.h"
#include "raft/rpc.h"

/* For calls whose preconditions hold, which can fail only for lack of memory: ends the process. */
void craft_require(int status);

/* c-raft ignores addresses, as long as they differ. */
struct craft_address {
    char text[24];
};

struct craft_address craft_address_of(uint64_t id);
/* RAFT_SPARE, RAFT_STANDBY or RAFT_VOTER. A vacant member is not in c-raft's configuration. */
int craft_role_of(enum member_role role);

/* Lets a started c-raft that has no configuration answer candidates. */
void craft_let_vote(struct raft *raft);

/* The results of these belong to c-raft once it is given them. */

/* The stand-in for an entry's bytes, and for a snapshot's. */
struct raft_buffer craft_placeholder(void);
/* NULL if the memory log has none. */
struct raft_snapshot *craft_snapshot_of(const struct memory_log *log);
/* For the node `self`; NULL if `count` is 0. With `batched`, their buffers share one allocation. */
struct raft_entry *craft_entries_of(const struct log_entry *entries, size_t count,
                                    struct party self, bool batched);
/* `from` is the sender's address, which outlives the result. */
struct raft_message craft_message_of(const struct rpc *message, const char *from);

/* Leaves out the entries. */
struct rpc craft_read_message(const struct raft_message *message);
/* Whether a leader looks for a majority only at the last entry that it has written. */
bool craft_can_starve(void);
/* Sets what a release wants from an I/O back end beyond its functions. */
void craft_prepare_io(struct raft_io *io);
