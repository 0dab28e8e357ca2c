#include "raft/rpc.h"

#include <stdlib.h>

#include "base/level.h"
#include "base/memory.h"

#define PROTOCOL_VERSION 1
#define PROMISE_MAX_MS 3600000
#define PADDING_SIZE 9216 /* a jumbo frame */

static void party_put(struct buffer *out, struct party party)
{
    buffer_put_varint(out, party.id);
    buffer_put_u64(out, party.disk);
}

static struct party party_read(struct cursor *cursor)
{
    struct party party = {.id = cursor_varint(cursor)};
    party.disk = cursor_u64(cursor);
    return party;
}

static void report_put(struct buffer *out, const struct rpc *message)
{
    const struct health *health = &message->health;
    buffer_put_varint(out, message->promise_ms);
    buffer_put_varint(out, health->leader);
    buffer_put_varint(out, health->committed);
    buffer_put_u8(out, health->candidate);
    buffer_put_u8(out, health->disowns);
    buffer_put_u64(out, (uint64_t)health->wall);
    buffer_put_varint(out, health->progress.applied);
    buffer_put_varint(out, health->progress.synced);
    buffer_put_varint(out, health->progress.available);
    buffer_put_varint(out, health->progress.room);
    buffer_put_slice(out, slice_of_string(health->progress.trouble));
}

static void report_read(struct cursor *cursor, struct rpc *message)
{
    struct health *health = &message->health;
    health->term = message->term;
    health->last_index = message->index;
    health->last_term = message->index_term;
    health->stalled = (message->flags & FLAG_STALLED) != 0;
    message->promise_ms = cursor_varint(cursor);
    health->leader = cursor_varint(cursor);
    health->committed = counter_read(cursor);
    health->candidate = cursor_u8(cursor) != 0;
    health->disowns = cursor_u8(cursor) != 0;
    health->wall = (int64_t)cursor_u64(cursor);
    health->progress.applied = counter_read(cursor);
    health->progress.synced = counter_read(cursor);
    health->progress.available = cursor_varint(cursor);
    health->progress.room = cursor_varint(cursor);
    cursor_string(cursor, health->progress.trouble, sizeof health->progress.trouble);
}

/* These types carry the sender's level where the others have `rejected`. Release 0.1 sends 0 there,
 * and ignores what it gets. */
static bool tells_level(const struct rpc *message)
{
    return message->type == RPC_PROBE || message->type == RPC_REPORT;
}

static bool is_padded(const struct rpc *message)
{
    return message->type == RPC_PROBE && (message->flags & FLAG_PADDED) != 0;
}

void rpc_send(struct link *link, const struct rpc *message)
{
    struct buffer head = {0};
    buffer_put_u8(&head, PROTOCOL_VERSION);
    buffer_put_u8(&head, (uint8_t)message->type);
    buffer_put_u8(&head, (uint8_t)message->flags);
    buffer_put_u64(&head, message->cluster);
    party_put(&head, message->from);
    party_put(&head, message->to);
    buffer_put_varint(&head, message->term);
    buffer_put_varint(&head, message->index);
    buffer_put_varint(&head, message->index_term);
    buffer_put_varint(&head, message->commit);
    buffer_put_varint(&head, tells_level(message) ? LEVEL_OWN : message->rejected);
    buffer_put_u64(&head, (uint64_t)message->stamp);
    if (message->type == RPC_REPORT) {
        report_put(&head, message);
    } else if (is_padded(message)) {
        static const uint8_t padding[PADDING_SIZE];
        buffer_put_slice(&head, slice_of(padding, sizeof padding));
    }
    struct slice *parts = entries_gather(&head, message->entries, message->count);
    link_send(link, parts, 1 + message->count);
    free(parts);
    buffer_free(&head);
}

static bool makes_sense(const struct rpc *message)
{
    if (message->type < RPC_APPEND || message->type > RPC_REPORT || message->from.id == 0 ||
        message->index_term > message->term || message->promise_ms > PROMISE_MAX_MS) {
        return false;
    }
    bool names_entry = message->index > 0 && message->index_term > 0;
    if (message->type == RPC_APPEND) {
        return names_entry && message->count <= RPC_ENTRIES_MAX;
    }
    if (message->type == RPC_SNAPSHOT) {
        return names_entry && message->count == 1 && message->entries[0].kind == ENTRY_CONFIG;
    }
    return message->count == 0;
}

int rpc_decode(struct blob *frame, struct rpc *message, struct error *err)
{
    struct cursor cursor = cursor_of(blob_slice(frame));
    unsigned version = cursor_u8(&cursor);
    if (version != PROTOCOL_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "it speaks version %u of the cluster's protocol, and this release "
                         "version %d: run the same release on all nodes",
                         version, PROTOCOL_VERSION);
    }
    *message = (struct rpc){.type = cursor_u8(&cursor)};
    message->flags = cursor_u8(&cursor);
    message->cluster = cursor_u64(&cursor);
    message->from = party_read(&cursor);
    message->to = party_read(&cursor);
    message->term = counter_read(&cursor);
    message->index = counter_read(&cursor);
    message->index_term = counter_read(&cursor);
    message->commit = counter_read(&cursor);
    if (tells_level(message)) {
        uint64_t level = counter_read(&cursor);
        message->level = MAX(level, LEVEL_0_1);
    } else {
        message->rejected = counter_read(&cursor);
    }
    message->stamp = (int64_t)cursor_u64(&cursor);
    if (message->type == RPC_REPORT) {
        report_read(&cursor, message);
    } else if (is_padded(message)) {
        cursor_slice(&cursor);
    }
    message->entries =
        entries_read(&cursor, frame, message->index_term, message->term, &message->count);
    if (!cursor_finished(&cursor) || !makes_sense(message)) {
        rpc_free(message);
        return error_set(err, ERROR_MALFORMED, "it sent a malformed message");
    }
    return 0;
}

void rpc_free(struct rpc *message)
{
    free((void *)message->entries);
    message->entries = NULL;
    message->count = 0;
}
