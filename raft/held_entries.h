/* The data of every entry that a node's log holds, whether or not it is known to be committed. */
#pragma once

#include "raft/consensus.h"

/* Starts zeroed. Any thread may read the data, which stays valid however the log changes. */
struct held_entries {
    struct slice *data; /* oldest first */
    struct blob **owners;
    size_t count;
};

/* Replaces `held` with what the log holds at this moment. */
void held_entries_take(struct held_entries *held, const struct consensus *consensus);
void held_entries_clear(struct held_entries *held);
