#include "raft/memory_log.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

void memory_log_init(struct memory_log *log)
{
    *log = (struct memory_log){.state.first = 1, .unsaved = 1};
}

static void drop_newest(struct memory_log *log, size_t kept)
{
    while (log->count > kept) {
        blob_unref(log->entries[--log->count].owner);
    }
}

static void drop_oldest(struct memory_log *log, uint64_t first)
{
    if (first <= log->state.first) {
        return;
    }
    size_t dropped = MIN(first - log->state.first, log->count);
    for (size_t i = 0; i < dropped; i++) {
        blob_unref(log->entries[i].owner);
    }
    uint64_t dropped_weight = dropped > 0 ? log->weights[dropped - 1] : 0;
    log->count -= dropped;
    for (size_t i = 0; i < log->count; i++) {
        log->entries[i] = log->entries[i + dropped];
        log->weights[i] = log->weights[i + dropped] - dropped_weight;
    }
    log->state.first = first;
    log->unsaved = MAX(log->unsaved, first);
}

void memory_log_free(struct memory_log *log)
{
    drop_newest(log, 0);
    free(log->entries);
    free(log->weights);
}

struct party memory_log_self(const struct memory_log *log)
{
    return (struct party){log->state.id, log->state.disk};
}

bool memory_log_is_voter(const struct memory_log *log)
{
    const struct member *member = cluster_config_find(&log->config, log->state.id);
    return member != NULL && member->role == MEMBER_VOTER && member->disk == log->state.disk;
}

uint64_t memory_log_last(const struct memory_log *log)
{
    return log->state.first + log->count - 1;
}

const struct log_entry *memory_log_entry(const struct memory_log *log, uint64_t index)
{
    bool held = index >= log->state.first && index <= memory_log_last(log);
    return held ? &log->entries[index - log->state.first] : NULL;
}

uint64_t memory_log_term_at(const struct memory_log *log, uint64_t index)
{
    if (index == log->state.snapshot_index) {
        return log->state.snapshot_term;
    }
    const struct log_entry *entry = memory_log_entry(log, index);
    return entry != NULL ? entry->term : 0;
}

static uint64_t weight_until(const struct memory_log *log, uint64_t index)
{
    index = MIN(index, memory_log_last(log));
    return index >= log->state.first ? log->weights[index - log->state.first] : 0;
}

uint64_t memory_log_weight(const struct memory_log *log, uint64_t after, uint64_t until)
{
    return after < until ? weight_until(log, until) - weight_until(log, after) : 0;
}

/* Sets `config` to the one in force at `index`, and returns where that comes from. */
static uint64_t config_at(const struct memory_log *log, uint64_t index,
                          struct cluster_config *config)
{
    for (; index > log->state.snapshot_index && index >= log->state.first; index--) {
        const struct log_entry *entry = &log->entries[index - log->state.first];
        if (entry->kind == ENTRY_CONFIG) {
            entry_get_config(entry, config);
            return index;
        }
    }
    *config = log->state.snapshot_config;
    return log->state.snapshot_index;
}

static void find_config(struct memory_log *log)
{
    log->config_index = config_at(log, memory_log_last(log), &log->config);
}

void memory_log_set_identity(struct memory_log *log, uint64_t id, uint64_t disk, uint64_t cluster)
{
    log->state.id = id;
    log->state.disk = disk;
    log->state.cluster = cluster;
    log->version++;
}

void memory_log_raise_term(struct memory_log *log, uint64_t term)
{
    if (term > log->state.term) {
        log->state.term = term;
        log->state.vote = 0;
        log->version++;
    }
}

void memory_log_vote(struct memory_log *log, uint64_t id)
{
    assert(log->state.vote == 0 || log->state.vote == id);
    log->state.vote = id;
    log->version++;
}

void memory_log_append(struct memory_log *log, const struct log_entry *entry)
{
    uint64_t weight = weight_until(log, memory_log_last(log)) + entry->bytes.size + BLOCK_SIZE;
    log->weights = memory_grow(log->weights, log->count, sizeof *log->weights);
    log->weights[log->count] = weight;
    *ARRAY_PUSH(log->entries, log->count) = *entry;
    blob_ref(entry->owner);
    if (entry->kind == ENTRY_CONFIG) {
        entry_get_config(entry, &log->config);
        log->config_index = memory_log_last(log);
    }
    log->version++;
}

void memory_log_truncate(struct memory_log *log, uint64_t index)
{
    assert(index > log->state.snapshot_index);
    if (index > memory_log_last(log)) {
        return;
    }
    drop_newest(log, index - log->state.first);
    if (index <= log->config_index) {
        find_config(log);
    }
    log->unsaved = MIN(log->unsaved, index);
    log->version++;
}

void memory_log_compact(struct memory_log *log, uint64_t index, uint64_t first)
{
    assert(memory_log_entry(log, index) != NULL && first <= index);
    /* The snapshot takes the configuration at its own index. The latest one may never be
     * committed. */
    struct cluster_config config;
    config_at(log, index, &config);
    log->state.snapshot_config = config;
    log->state.snapshot_term = memory_log_term_at(log, index);
    log->state.snapshot_index = index;
    drop_oldest(log, first);
    log->version++;
}

void memory_log_install(struct memory_log *log, uint64_t index, uint64_t term,
                        const struct cluster_config *config)
{
    drop_newest(log, 0);
    log->state.snapshot_config = *config;
    log->state.snapshot_term = term;
    log->state.snapshot_index = index;
    log->state.first = index + 1;
    log->unsaved = index + 1;
    find_config(log);
    log->version++;
}

void memory_log_replay(struct memory_log *log, const struct hard_state *state, uint64_t from,
                       const struct log_entry *entries, size_t count)
{
    bool joins = from >= log->state.first && from <= memory_log_last(log) + 1;
    bool config_moves =
        !joins || from <= log->config_index || state->snapshot_index != log->state.snapshot_index;
    uint64_t first = joins ? log->state.first : from;
    drop_newest(log, from - first);
    log->state = *state;
    log->state.first = first;
    for (size_t i = 0; i < count; i++) {
        struct log_entry copy = entries[i];
        copy.owner = blob_copy(copy.bytes);
        copy.bytes = blob_slice(copy.owner);
        memory_log_append(log, &copy);
        blob_unref(copy.owner);
    }
    drop_oldest(log, state->first);
    if (config_moves) {
        find_config(log);
    }
    log->unsaved = memory_log_last(log) + 1;
}

bool memory_log_is_whole(const struct memory_log *log)
{
    uint64_t index = log->state.snapshot_index;
    return log->state.first <= index + 1 && index <= memory_log_last(log);
}
