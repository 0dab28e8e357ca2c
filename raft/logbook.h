/* The logbook: all that a node must remember for Raft, in memory. Changes take effect here at once;
 * the journal follows behind and makes them durable.
 *
 * The entries' bytes live only here. c-raft is given each entry's term and kind, so it can neither
 * copy nor pin them. */
#pragma once

#include "raft/entry.h"

/* Everything but the entries. */
struct logbook_state {
    uint64_t id;
    uint64_t disk;
    uint64_t cluster; /* 0 while the node is blank */
    uint64_t term;
    uint64_t vote;
    uint64_t first; /* the index of the oldest entry, or of the next one if there is none */
    /* The store durably has everything up to this index. That is the whole of a snapshot. */
    uint64_t snapshot_index;
    uint64_t snapshot_term;
    struct roster snapshot_roster;
};

/* Read the fields freely; change them through the functions. */
struct logbook {
    struct logbook_state state;
    struct entry *entries;
    uint64_t *weights; /* for each entry, the sum of the weights up to and including it */
    size_t count;
    struct roster roster; /* the latest */
    uint64_t roster_index;
    uint64_t version; /* counts changes */
    uint64_t unsaved; /* the lowest index that changed since the journal last took a batch */
};

void logbook_init(struct logbook *logbook);
void logbook_free(struct logbook *logbook);

struct party logbook_self(const struct logbook *logbook);
/* Whether the latest roster has this node, with this disk, as a voter. */
bool logbook_is_voter(const struct logbook *logbook);

uint64_t logbook_last(const struct logbook *logbook);
/* NULL if it is not held. Valid, and followed by the later ones, until the next change. */
const struct entry *logbook_entry(const struct logbook *logbook, uint64_t index);
/* 0 if it is not known. */
uint64_t logbook_term_at(const struct logbook *logbook, uint64_t index);
/* What the held entries past `after`, up to and including `until`, cost: their bytes, and a block
 * each. */
uint64_t logbook_weight(const struct logbook *logbook, uint64_t after, uint64_t until);

void logbook_set_identity(struct logbook *logbook, uint64_t id, uint64_t disk, uint64_t cluster);
/* Does nothing unless `term` is higher; then it clears the vote. */
void logbook_raise_term(struct logbook *logbook, uint64_t term);
/* No other vote has been cast in this term. */
void logbook_vote(struct logbook *logbook, uint64_t id);
/* Takes a reference of its own. */
void logbook_append(struct logbook *logbook, const struct entry *entry);
/* Drops the entries from `index` on, which is past the snapshot. */
void logbook_truncate(struct logbook *logbook, uint64_t index);
/* Moves the snapshot up to a held entry, and drops the entries before `first`. */
void logbook_compact(struct logbook *logbook, uint64_t index, uint64_t first);
/* Drops all entries, and goes on from this snapshot. */
void logbook_install(struct logbook *logbook, uint64_t index, uint64_t term,
                     const struct roster *roster);

/* For loading: sets the state, and replaces the entries from `from` on with copies of `entries`.
 * The oldest batches may be gone, so the result can start later than `state` says. */
void logbook_replay(struct logbook *logbook, const struct logbook_state *state, uint64_t from,
                    const struct entry *entries, size_t count);
/* After the last replay: whether the entries join on to the snapshot. */
bool logbook_is_whole(const struct logbook *logbook);
