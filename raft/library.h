/* c-raft's types, and translation between them and ours. Whatever differs among its releases is
 * settled here. */
#pragma once

#include <raft.h>

#include "raft/logbook.h"
#include "raft/rpc.h"

/* For calls whose preconditions hold, which can fail only for lack of memory: ends the process. */
void library_require(int status);

/* c-raft ignores addresses, as long as they differ. */
struct library_address {
    char text[24];
};

struct library_address library_address_of(uint64_t id);
/* RAFT_SPARE, RAFT_STANDBY or RAFT_VOTER. A vacant member is not in c-raft's configuration. */
int library_role_of(enum member_role role);

/* Lets a started c-raft that has no configuration answer candidates. */
void library_let_vote(struct raft *raft);

/* The results of these belong to c-raft once it is given them. */

/* The stand-in for an entry's bytes, and for a snapshot's. */
struct raft_buffer library_placeholder(void);
/* NULL if the logbook has none. */
struct raft_snapshot *library_snapshot_of(const struct logbook *logbook);
/* For the node `self`; NULL if `count` is 0. With `batched`, their buffers share one allocation. */
struct raft_entry *library_entries_of(const struct entry *entries, size_t count, struct party self,
                                      bool batched);
/* `from` is the sender's address, which outlives the result. */
struct raft_message library_message_of(const struct rpc *message, const char *from);

/* Leaves out the entries. */
struct rpc library_read_message(const struct raft_message *message);
/* Whether a leader looks for a majority only at the last entry that it has written. */
bool library_can_starve(void);
/* Sets what a release wants from an I/O back end beyond its functions. */
void library_prepare_io(struct raft_io *io);
