/* The memory log: all that a node must remember for Raft, in memory. Changes take effect here at
 * once; the journal follows behind and makes them durable.
 *
 * The entries' bytes live only here. c-raft is given each entry's term and kind, so it can neither
 * copy nor pin them. */
#pragma once

#include "raft/entry.h"

/* Everything but the entries. */
struct hard_state {
    uint64_t id;
    uint64_t disk;
    uint64_t cluster; /* 0 while the node is blank */
    uint64_t term;
    uint64_t vote;
    uint64_t first; /* the index of the oldest entry, or of the next one if there is none */
    /* The store durably has everything up to this index. That is the whole of a snapshot. */
    uint64_t snapshot_index;
    uint64_t snapshot_term;
    struct cluster_config snapshot_config;
};

/* Read the fields freely; change them through the functions. */
struct memory_log {
    struct hard_state state;
    struct log_entry *entries;
    uint64_t *weights; /* for each entry, the sum of the weights up to and including it */
    size_t count;
    struct cluster_config config; /* the latest */
    uint64_t config_index;
    uint64_t version; /* counts changes */
    uint64_t unsaved; /* the lowest index that changed since the journal last took a batch */
};

void memory_log_init(struct memory_log *log);
void memory_log_free(struct memory_log *log);

struct party memory_log_self(const struct memory_log *log);
/* Whether the latest configuration has this node, with this disk, as a voter. */
bool memory_log_is_voter(const struct memory_log *log);

uint64_t memory_log_last(const struct memory_log *log);
/* NULL if it is not held. Valid, and followed by the later ones, until the next change. */
const struct log_entry *memory_log_entry(const struct memory_log *log, uint64_t index);
/* 0 if it is not known. */
uint64_t memory_log_term_at(const struct memory_log *log, uint64_t index);
/* What the held entries past `after`, up to and including `until`, cost: their bytes, and a block
 * each. */
uint64_t memory_log_weight(const struct memory_log *log, uint64_t after, uint64_t until);

void memory_log_set_identity(struct memory_log *log, uint64_t id, uint64_t disk, uint64_t cluster);
/* Does nothing unless `term` is higher; then it clears the vote. */
void memory_log_raise_term(struct memory_log *log, uint64_t term);
/* No other vote has been cast in this term. */
void memory_log_vote(struct memory_log *log, uint64_t id);
/* Takes a reference of its own. */
void memory_log_append(struct memory_log *log, const struct log_entry *entry);
/* Drops the entries from `index` on, which is past the snapshot. */
void memory_log_truncate(struct memory_log *log, uint64_t index);
/* Moves the snapshot up to a held entry, and drops the entries before `first`. */
void memory_log_compact(struct memory_log *log, uint64_t index, uint64_t first);
/* Drops all entries, and goes on from this snapshot. */
void memory_log_install(struct memory_log *log, uint64_t index, uint64_t term,
                        const struct cluster_config *config);

/* For loading: sets the state, and replaces the entries from `from` on with copies of `entries`.
 * The oldest batches may be gone, so the result can start later than `state` says. */
void memory_log_replay(struct memory_log *log, const struct hard_state *state, uint64_t from,
                       const struct log_entry *entries, size_t count);
/* After the last replay: whether the entries join on to the snapshot. */
bool memory_log_is_whole(const struct memory_log *log);
