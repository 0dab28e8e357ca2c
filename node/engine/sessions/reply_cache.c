#include "node/engine/sessions/reply_cache.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"

#define REPLY_CACHE_VERSION 1
/* Only a record that keeps locks has this version. */
#define REPLY_CACHE_VERSION_WITH_LOCKS 2

/* The most bytes that the numbers of one encoded reply take, or the numbers before the first
 * reply. */
#define NUMBERS_SIZE_MAX 40

struct kept_reply {
    struct cached_reply reply;
    struct kept_reply *prev;
    struct kept_reply *next;
    uint8_t text[];
};

void reply_cache_clear(struct reply_cache *replies)
{
    reply_cache_forget(replies, UINT64_MAX);
    kept_locks_clear(&replies->kept_locks);
    *replies = (struct reply_cache){0};
}

void reply_cache_add(struct reply_cache *replies, const struct cached_reply *reply)
{
    struct kept_reply *kept = memory_alloc(sizeof *kept + reply->text.size);
    kept->reply = *reply;
    if (reply->text.size > 0) {
        kept->reply.text.data = memcpy(kept->text, reply->text.data, reply->text.size);
    }
    DL_APPEND(replies->entries, kept);
    replies->reply_count++;
    replies->applied = MAX(replies->applied, reply->sequence);
}

const struct cached_reply *reply_cache_find(const struct reply_cache *replies, uint64_t sequence)
{
    const struct kept_reply *kept = replies->entries;
    while (kept != NULL && kept->reply.sequence != sequence) {
        kept = kept->next;
    }
    return kept != NULL ? &kept->reply : NULL;
}

bool reply_cache_names(const struct reply_cache *replies, uint64_t after, uint64_t ino)
{
    const struct kept_reply *kept = after < replies->applied ? replies->entries : NULL;
    while (kept != NULL && (kept->reply.sequence <= after || kept->reply.ino != ino)) {
        kept = kept->next;
    }
    return kept != NULL;
}

void reply_cache_forget(struct reply_cache *replies, uint64_t sequence)
{
    while (replies->entries != NULL && replies->entries->reply.sequence <= sequence) {
        struct kept_reply *oldest = replies->entries;
        DL_DELETE(replies->entries, oldest);
        replies->reply_count--;
        free(oldest);
    }
}

size_t reply_cache_reply_size_bound(const struct cached_reply *reply)
{
    return NUMBERS_SIZE_MAX + reply->text.size;
}

size_t reply_cache_size_bound(const struct reply_cache *replies)
{
    size_t size = NUMBERS_SIZE_MAX;
    for (const struct kept_reply *kept = replies->entries; kept != NULL; kept = kept->next) {
        size += reply_cache_reply_size_bound(&kept->reply);
    }
    return size;
}

void reply_cache_encode_reply(struct buffer *out, const struct cached_reply *reply)
{
    buffer_put_varint(out, reply->sequence);
    buffer_put_varint(out, (uint64_t)reply->code);
    buffer_put_varint(out, reply->ino);
    buffer_put_varint(out, reply->number);
    buffer_put_slice(out, reply->text);
}

void reply_cache_encode(struct buffer *out, const struct reply_cache *replies)
{
    bool keeps_locks = replies->kept_locks.kind != KEPT_LOCKS_NONE;
    buffer_put_u8(out, keeps_locks ? REPLY_CACHE_VERSION_WITH_LOCKS : REPLY_CACHE_VERSION);
    buffer_put_u8(out, (uint8_t)replies->state);
    buffer_put_u64(out, (uint64_t)replies->expired_at);
    buffer_put_varint(out, replies->applied);
    if (keeps_locks) {
        kept_locks_encode(out, &replies->kept_locks);
    }
    for (const struct kept_reply *kept = replies->entries; kept != NULL; kept = kept->next) {
        reply_cache_encode_reply(out, &kept->reply);
    }
}

/* Outcomes are not stored: a change whose reply is in the store is never replayed. */
int reply_cache_decode(struct slice bytes, struct reply_cache *replies, struct error *err)
{
    *replies = (struct reply_cache){0};
    struct cursor cursor = cursor_of(bytes);
    uint8_t version = cursor_u8(&cursor);
    if (version != REPLY_CACHE_VERSION && version != REPLY_CACHE_VERSION_WITH_LOCKS) {
        return error_set(err, ERROR_FORMAT,
                         "a session's record has format %u, which this release does not know",
                         version);
    }
    uint8_t state = cursor_u8(&cursor);
    replies->expired_at = (int64_t)cursor_u64(&cursor);
    replies->applied = cursor_varint(&cursor);
    bool valid = state >= SESSION_RECORD_PRESENT && state <= SESSION_RECORD_EXPIRED &&
                 replies->expired_at >= 0;
    if (valid && version == REPLY_CACHE_VERSION_WITH_LOCKS) {
        valid = state != SESSION_RECORD_PRESENT && kept_locks_decode(&cursor, &replies->kept_locks);
    }
    while (valid && cursor_more(&cursor)) {
        struct cached_reply reply = {.sequence = cursor_varint(&cursor)};
        uint64_t code = cursor_varint(&cursor);
        valid = code <= INT_MAX;
        reply.code = valid ? (int)code : EIO;
        reply.ino = cursor_varint(&cursor);
        reply.number = cursor_varint(&cursor);
        reply.text = cursor_slice(&cursor);
        reply_cache_add(replies, &reply);
    }
    if (!valid || cursor.failed) {
        reply_cache_clear(replies);
        return error_set(err, ERROR_MALFORMED, "a session's record is malformed");
    }
    replies->state = (enum session_record_state)state;
    return 0;
}
