#include "raft/craft_compat.h"

#include <assert.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

/* 0.15 does not give its version, and 0.18 gives it as 1.17, so only the minor number is of use. */
#ifndef RAFT_VERSION_MINOR
#define RAFT_VERSION_MINOR 15
#endif

#if RAFT_VERSION_MINOR < 22
#define RAFT_APPEND_ENTRIES RAFT_IO_APPEND_ENTRIES
#define RAFT_APPEND_ENTRIES_RESULT RAFT_IO_APPEND_ENTRIES_RESULT
#define RAFT_REQUEST_VOTE RAFT_IO_REQUEST_VOTE
#define RAFT_REQUEST_VOTE_RESULT RAFT_IO_REQUEST_VOTE_RESULT
#define RAFT_INSTALL_SNAPSHOT RAFT_IO_INSTALL_SNAPSHOT
#define RAFT_TIMEOUT_NOW RAFT_IO_TIMEOUT_NOW
#endif

/* c-raft frees with free(), as we never replace its heap. */
#define PLACEHOLDER_SIZE 8
#define PAST_SELF (UINT64_C(1) << 32) /* beyond every member's id */

void craft_require(int status)
{
    if (status != 0) {
        log_error("c-raft failed: %s", raft_strerror(status));
        abort();
    }
}

struct craft_address craft_address_of(uint64_t id)
{
    struct craft_address address;
    snprintf(address.text, sizeof address.text, "%" PRIu64, id);
    return address;
}

int craft_role_of(enum member_role role)
{
    if (role == MEMBER_VOTER) {
        return RAFT_VOTER;
    }
    return role == MEMBER_READER ? RAFT_STANDBY : RAFT_SPARE;
}

/* Two things differ from the configuration. A node that is not yet a voter is one in its own eyes:
 * c-raft would refuse to vote, so a node that missed its promotion could block every election. And
 * in the old configurations that a node reads after losing its disk, its id means somebody else. */
static struct raft_configuration configuration_of(const struct cluster_config *config,
                                                  struct party self)
{
    struct raft_configuration configuration;
    raft_configuration_init(&configuration);
    for (size_t i = 0; i < config->count; i++) {
        const struct member *member = &config->members[i];
        uint64_t id = member->id == self.id && member->disk != self.disk ? PAST_SELF : member->id;
        int role = id == self.id ? RAFT_VOTER : craft_role_of(member->role);
        if (member->role != MEMBER_VACANT) {
            craft_require(
                raft_configuration_add(&configuration, id, craft_address_of(id).text, role));
        }
    }
    return configuration;
}

static struct raft_configuration configuration_in(const struct log_entry *entry, struct party self)
{
    struct cluster_config config;
    entry_get_config(entry, &config);
    return configuration_of(&config, self);
}

void craft_let_vote(struct raft *raft)
{
    /* Add a second, made-up voter, so that c-raft does not take this node for the sole voter. */
    const uint64_t ids[] = {raft->id, PAST_SELF};
    for (size_t i = 0; i < COUNT_OF(ids); i++) {
        craft_require(raft_configuration_add(&raft->configuration, ids[i],
                                             craft_address_of(ids[i]).text, RAFT_VOTER));
    }
}

struct raft_buffer craft_placeholder(void)
{
    return (struct raft_buffer){memory_zeroed(1, PLACEHOLDER_SIZE), PLACEHOLDER_SIZE};
}

struct raft_snapshot *craft_snapshot_of(const struct memory_log *log)
{
    if (log->state.snapshot_index == 0) {
        return NULL;
    }
    struct raft_snapshot *snapshot = NEW(struct raft_snapshot);
    snapshot->index = log->state.snapshot_index;
    snapshot->term = log->state.snapshot_term;
    snapshot->configuration = configuration_of(&log->state.snapshot_config, memory_log_self(log));
    snapshot->configuration_index = snapshot->index;
    snapshot->bufs = NEW(struct raft_buffer);
    snapshot->bufs[0] = craft_placeholder();
    snapshot->n_bufs = 1;
    return snapshot;
}

static struct raft_entry entry_of(const struct log_entry *entry, struct party self)
{
    struct raft_entry result = {.term = entry->term};
    if (entry->kind == ENTRY_CONFIG) {
        struct raft_configuration configuration = configuration_in(entry, self);
        craft_require(raft_configuration_encode(&configuration, &result.buf));
        raft_configuration_close(&configuration);
        result.type = RAFT_CHANGE;
    } else {
        result.buf = craft_placeholder();
        result.type = entry->kind == ENTRY_DATA ? RAFT_COMMAND : RAFT_BARRIER;
    }
    return result;
}

struct raft_entry *craft_entries_of(const struct log_entry *entries, size_t count,
                                    struct party self, bool batched)
{
    if (count == 0) {
        return NULL;
    }
    struct raft_entry *result = memory_zeroed(count, sizeof *result);
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        result[i] = entry_of(&entries[i], self);
        size += result[i].buf.len;
    }
    if (batched) {
        uint8_t *batch = memory_alloc(size);
        size_t used = 0;
        for (size_t i = 0; i < count; i++) {
            void *own = result[i].buf.base;
            result[i].batch = batch;
            result[i].buf.base = memcpy(batch + used, own, result[i].buf.len);
            used += result[i].buf.len;
            free(own);
        }
    }
    return result;
}

static struct raft_request_vote vote_of(const struct rpc *message)
{
    return (struct raft_request_vote)
    {
#if RAFT_VERSION_MINOR >= 17
        .version = 2,
#endif
        .term = message->term, .candidate_id = message->from.id, .last_log_index = message->index,
        .last_log_term = message->index_term,
        .disrupt_leader = (message->flags & FLAG_HAND_OVER) != 0,
        .pre_vote = (message->flags & FLAG_PRE_VOTE) != 0,
    };
}

static struct raft_request_vote_result voted_of(const struct rpc *message)
{
    bool pre_vote = (message->flags & FLAG_PRE_VOTE) != 0;
    return (struct raft_request_vote_result)
    {
#if RAFT_VERSION_MINOR >= 17
        .version = 2, .pre_vote = pre_vote,
#else
        .pre_vote = pre_vote ? raft_tribool_true : raft_tribool_false,
#endif
        .term = message->term, .vote_granted = (message->flags & FLAG_GRANTED) != 0,
    };
}

struct raft_message craft_message_of(const struct rpc *message, const char *from)
{
    struct raft_message result = {.server_id = message->from.id, .server_address = from};
    if (message->type == RPC_APPEND) {
        result.type = RAFT_APPEND_ENTRIES;
        result.append_entries = (struct raft_append_entries){
            .term = message->term,
            .prev_log_index = message->index,
            .prev_log_term = message->index_term,
            .leader_commit = message->commit,
            .entries = craft_entries_of(message->entries, message->count, message->to, true),
            .n_entries = (unsigned)message->count,
        };
    } else if (message->type == RPC_SNAPSHOT) {
        result.type = RAFT_INSTALL_SNAPSHOT;
        result.install_snapshot = (struct raft_install_snapshot){
            .term = message->term,
            .last_index = message->index,
            .last_term = message->index_term,
            .conf = configuration_in(message->entries, message->to),
            .conf_index = message->index,
            .data = craft_placeholder(),
        };
    } else if (message->type == RPC_APPEND_RESULT) {
        result.type = RAFT_APPEND_ENTRIES_RESULT;
        result.append_entries_result = (struct raft_append_entries_result){
            .term = message->term, .rejected = message->rejected, .last_log_index = message->index};
    } else if (message->type == RPC_VOTE) {
        result.type = RAFT_REQUEST_VOTE;
        result.request_vote = vote_of(message);
    } else if (message->type == RPC_VOTE_RESULT) {
        result.type = RAFT_REQUEST_VOTE_RESULT;
        result.request_vote_result = voted_of(message);
    } else {
        result.type = RAFT_TIMEOUT_NOW;
        result.timeout_now = (struct raft_timeout_now){.term = message->term,
                                                       .last_log_index = message->index,
                                                       .last_log_term = message->index_term};
    }
    return result;
}

static struct rpc read_vote(const struct raft_request_vote *vote)
{
    return (struct rpc){
        .type = RPC_VOTE,
        .flags = (vote->pre_vote ? FLAG_PRE_VOTE : 0) | (vote->disrupt_leader ? FLAG_HAND_OVER : 0),
        .term = vote->term,
        .index = vote->last_log_index,
        .index_term = vote->last_log_term,
    };
}

static struct rpc read_voted(const struct raft_request_vote_result *voted)
{
#if RAFT_VERSION_MINOR >= 17
    bool pre_vote = voted->pre_vote;
#else
    bool pre_vote = voted->pre_vote == raft_tribool_true;
#endif
    return (struct rpc){
        .type = RPC_VOTE_RESULT,
        .flags = (pre_vote ? FLAG_PRE_VOTE : 0) | (voted->vote_granted ? FLAG_GRANTED : 0),
        .term = voted->term,
    };
}

struct rpc craft_read_message(const struct raft_message *message)
{
    struct rpc result = {0};
    if (message->type == RAFT_APPEND_ENTRIES) {
        result.type = RPC_APPEND;
        result.term = message->append_entries.term;
        result.index = message->append_entries.prev_log_index;
    } else if (message->type == RAFT_INSTALL_SNAPSHOT) {
        result.type = RPC_SNAPSHOT;
        result.term = message->install_snapshot.term;
    } else if (message->type == RAFT_APPEND_ENTRIES_RESULT) {
        result.type = RPC_APPEND_RESULT;
        result.term = message->append_entries_result.term;
        result.index = message->append_entries_result.last_log_index;
        result.rejected = message->append_entries_result.rejected;
    } else if (message->type == RAFT_REQUEST_VOTE) {
        result = read_vote(&message->request_vote);
    } else {
        /* c-raft sends TimeoutNow only for raft_transfer(), which we never call. */
        assert(message->type == RAFT_REQUEST_VOTE_RESULT);
        result = read_voted(&message->request_vote_result);
    }
    result.to.id = message->server_id;
    return result;
}

bool craft_can_starve(void)
{
    return RAFT_VERSION_MINOR < 17;
}

void craft_prepare_io(struct raft_io *io)
{
    io->version = 1;
#if RAFT_VERSION_MINOR >= 22
    io->capacity = USHRT_MAX; /* we watch free space ourselves */
#endif
}
