/* The files whose locks an absent session may take back, because nobody has locked them since. This
 * is stored in the session's record, so that it outlasts the leader that saw the session go. */
#pragma once

#include "base/counter_map.h"
#include "base/cursor.h"

enum kept_locks_kind {
    KEPT_LOCKS_NONE = 0,
    KEPT_LOCKS_LISTED = 1,   /* those of the listed files */
    KEPT_LOCKS_UNLISTED = 2, /* those of all other files: no leader knew which it had locked */
};

/* Past this many files, the session keeps none. */
#define KEPT_LOCKS_LIST_MAX 1024

/* All zeros keeps none. */
struct kept_locks {
    enum kept_locks_kind kind;
    struct counter_map list; /* of inodes */
};

void kept_locks_clear(struct kept_locks *kept);
bool kept_locks_include(const struct kept_locks *kept, uint64_t ino);
/* Returns whether the file was included. */
bool kept_locks_exclude(struct kept_locks *kept, uint64_t ino);

void kept_locks_encode(struct buffer *out, const struct kept_locks *kept);
/* `kept` must be clear. False if the bytes are malformed. */
bool kept_locks_decode(struct cursor *cursor, struct kept_locks *kept);
