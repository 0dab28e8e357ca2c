/* A session's reply cache: what the log remembers of it, so that each of its changes happens
 * exactly once whichever leader it is sent to. Stored under RECORD_SESSION with every commit that
 * has a change of the session. It is stored in the clear, so it holds no name and no attribute. */
#pragma once

#include "fs/tree/tree.h"
#include "node/engine/sessions/kept_locks.h"

enum session_record_state {
    SESSION_RECORD_PRESENT = 1, /* a new leader waits for it */
    SESSION_RECORD_ABSENT = 2,  /* it has lost its locks */
    SESSION_RECORD_EXPIRED = 3, /* and its holds and pins; only the reply cache is left */
};

/* The answer to one change, kept until the client is known to have it. */
struct cached_reply {
    uint64_t sequence;
    int code;
    uint64_t ino; /* whose attributes go with the answer, or 0 */
    uint64_t number;
    struct outcome outcome;
    struct slice text; /* a command's result */
};

struct reply_cache {
    enum session_record_state state;
    int64_t expired_at; /* wall time */
    uint64_t applied;   /* the last change */
    struct kept_locks kept_locks;
    struct kept_reply *entries;
    size_t reply_count;
};

void reply_cache_clear(struct reply_cache *replies);

/* Copies the reply, whose sequence becomes `applied`. */
void reply_cache_add(struct reply_cache *replies, const struct cached_reply *reply);
/* NULL if it has been forgotten, or never was. */
const struct cached_reply *reply_cache_find(const struct reply_cache *replies, uint64_t sequence);
/* Whether the reply of a change later than `after` has that inode. */
bool reply_cache_names(const struct reply_cache *replies, uint64_t after, uint64_t ino);
/* Forgets the replies up to `sequence`. */
void reply_cache_forget(struct reply_cache *replies, uint64_t sequence);

/* The most bytes that encoding takes. */
size_t reply_cache_size_bound(const struct reply_cache *replies);
size_t reply_cache_reply_size_bound(const struct cached_reply *reply);
void reply_cache_encode(struct buffer *out, const struct reply_cache *replies);
/* Extends an encoded reply cache as reply_cache_add() would have. */
void reply_cache_encode_reply(struct buffer *out, const struct cached_reply *reply);
/* Leaves `replies` empty on failure. */
int reply_cache_decode(struct slice bytes, struct reply_cache *replies, struct error *err);
