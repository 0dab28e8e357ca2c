#include "raft/logbook.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

void logbook_init(struct logbook *logbook)
{
    *logbook = (struct logbook){.state.first = 1, .unsaved = 1};
}

static void drop_newest(struct logbook *logbook, size_t kept)
{
    while (logbook->count > kept) {
        blob_unref(logbook->entries[--logbook->count].owner);
    }
}

static void drop_oldest(struct logbook *logbook, uint64_t first)
{
    if (first <= logbook->state.first) {
        return;
    }
    size_t dropped = MIN(first - logbook->state.first, logbook->count);
    for (size_t i = 0; i < dropped; i++) {
        blob_unref(logbook->entries[i].owner);
    }
    uint64_t dropped_weight = dropped > 0 ? logbook->weights[dropped - 1] : 0;
    logbook->count -= dropped;
    for (size_t i = 0; i < logbook->count; i++) {
        logbook->entries[i] = logbook->entries[i + dropped];
        logbook->weights[i] = logbook->weights[i + dropped] - dropped_weight;
    }
    logbook->state.first = first;
    logbook->unsaved = MAX(logbook->unsaved, first);
}

void logbook_free(struct logbook *logbook)
{
    drop_newest(logbook, 0);
    free(logbook->entries);
    free(logbook->weights);
}

struct party logbook_self(const struct logbook *logbook)
{
    return (struct party){logbook->state.id, logbook->state.disk};
}

bool logbook_is_voter(const struct logbook *logbook)
{
    const struct member *member = roster_find(&logbook->roster, logbook->state.id);
    return member != NULL && member->role == MEMBER_VOTER && member->disk == logbook->state.disk;
}

uint64_t logbook_last(const struct logbook *logbook)
{
    return logbook->state.first + logbook->count - 1;
}

const struct entry *logbook_entry(const struct logbook *logbook, uint64_t index)
{
    bool held = index >= logbook->state.first && index <= logbook_last(logbook);
    return held ? &logbook->entries[index - logbook->state.first] : NULL;
}

uint64_t logbook_term_at(const struct logbook *logbook, uint64_t index)
{
    if (index == logbook->state.snapshot_index) {
        return logbook->state.snapshot_term;
    }
    const struct entry *entry = logbook_entry(logbook, index);
    return entry != NULL ? entry->term : 0;
}

static uint64_t weight_until(const struct logbook *logbook, uint64_t index)
{
    index = MIN(index, logbook_last(logbook));
    return index >= logbook->state.first ? logbook->weights[index - logbook->state.first] : 0;
}

uint64_t logbook_weight(const struct logbook *logbook, uint64_t after, uint64_t until)
{
    return after < until ? weight_until(logbook, until) - weight_until(logbook, after) : 0;
}

/* Sets `roster` to the one in force at `index`, and returns where that comes from. */
static uint64_t roster_at(const struct logbook *logbook, uint64_t index, struct roster *roster)
{
    for (; index > logbook->state.snapshot_index && index >= logbook->state.first; index--) {
        const struct entry *entry = &logbook->entries[index - logbook->state.first];
        if (entry->kind == ENTRY_ROSTER) {
            entry_get_roster(entry, roster);
            return index;
        }
    }
    *roster = logbook->state.snapshot_roster;
    return logbook->state.snapshot_index;
}

static void find_roster(struct logbook *logbook)
{
    logbook->roster_index = roster_at(logbook, logbook_last(logbook), &logbook->roster);
}

void logbook_set_identity(struct logbook *logbook, uint64_t id, uint64_t disk, uint64_t cluster)
{
    logbook->state.id = id;
    logbook->state.disk = disk;
    logbook->state.cluster = cluster;
    logbook->version++;
}

void logbook_raise_term(struct logbook *logbook, uint64_t term)
{
    if (term > logbook->state.term) {
        logbook->state.term = term;
        logbook->state.vote = 0;
        logbook->version++;
    }
}

void logbook_vote(struct logbook *logbook, uint64_t id)
{
    assert(logbook->state.vote == 0 || logbook->state.vote == id);
    logbook->state.vote = id;
    logbook->version++;
}

void logbook_append(struct logbook *logbook, const struct entry *entry)
{
    uint64_t weight = weight_until(logbook, logbook_last(logbook)) + entry->bytes.size + BLOCK_SIZE;
    logbook->weights = memory_grow(logbook->weights, logbook->count, sizeof *logbook->weights);
    logbook->weights[logbook->count] = weight;
    *ARRAY_PUSH(logbook->entries, logbook->count) = *entry;
    blob_ref(entry->owner);
    if (entry->kind == ENTRY_ROSTER) {
        entry_get_roster(entry, &logbook->roster);
        logbook->roster_index = logbook_last(logbook);
    }
    logbook->version++;
}

void logbook_truncate(struct logbook *logbook, uint64_t index)
{
    assert(index > logbook->state.snapshot_index);
    if (index > logbook_last(logbook)) {
        return;
    }
    drop_newest(logbook, index - logbook->state.first);
    if (index <= logbook->roster_index) {
        find_roster(logbook);
    }
    logbook->unsaved = MIN(logbook->unsaved, index);
    logbook->version++;
}

void logbook_compact(struct logbook *logbook, uint64_t index, uint64_t first)
{
    assert(logbook_entry(logbook, index) != NULL && first <= index);
    /* Not the latest roster, which may never be committed. */
    struct roster roster;
    roster_at(logbook, index, &roster);
    logbook->state.snapshot_roster = roster;
    logbook->state.snapshot_term = logbook_term_at(logbook, index);
    logbook->state.snapshot_index = index;
    drop_oldest(logbook, first);
    logbook->version++;
}

void logbook_install(struct logbook *logbook, uint64_t index, uint64_t term,
                     const struct roster *roster)
{
    drop_newest(logbook, 0);
    logbook->state.snapshot_roster = *roster;
    logbook->state.snapshot_term = term;
    logbook->state.snapshot_index = index;
    logbook->state.first = index + 1;
    logbook->unsaved = index + 1;
    find_roster(logbook);
    logbook->version++;
}

void logbook_replay(struct logbook *logbook, const struct logbook_state *state, uint64_t from,
                    const struct entry *entries, size_t count)
{
    bool joins = from >= logbook->state.first && from <= logbook_last(logbook) + 1;
    bool roster_moves = !joins || from <= logbook->roster_index ||
                        state->snapshot_index != logbook->state.snapshot_index;
    uint64_t first = joins ? logbook->state.first : from;
    drop_newest(logbook, from - first);
    logbook->state = *state;
    logbook->state.first = first;
    for (size_t i = 0; i < count; i++) {
        struct entry copy = entries[i];
        copy.owner = blob_copy(copy.bytes);
        copy.bytes = blob_slice(copy.owner);
        logbook_append(logbook, &copy);
        blob_unref(copy.owner);
    }
    drop_oldest(logbook, state->first);
    if (roster_moves) {
        find_roster(logbook);
    }
    logbook->unsaved = logbook_last(logbook) + 1;
}

bool logbook_is_whole(const struct logbook *logbook)
{
    uint64_t index = logbook->state.snapshot_index;
    return logbook->state.first <= index + 1 && index <= logbook_last(logbook);
}
