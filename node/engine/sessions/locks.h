/* A table of flock() and POSIX range locks. The leader keeps one for each volume; a client keeps
 * one of its own locks, to claim them again after a failover. An owner is a session and a number
 * that the session chooses. */
#pragma once

#include "base/counter_map.h"
#include "fs/tree/op.h"

/* All zeros is empty. */
struct locks {
    struct locked_file *files;
    struct counter_map counts; /* locks by session */
};

/* The lock that an OP_LOCK or OP_TEST_LOCK describes. False if it is not a valid one. */
bool lock_from_op(const struct op *op, struct op_lock *lock);

/* Whether another owner's lock is in the way. `other`, if not NULL, is set to the first such. */
bool locks_conflict(const struct locks *locks, uint64_t session, const struct op_lock *lock,
                    struct op_lock *other);
/* Makes the owner's lock on the range be `lock->mode`, whatever else is there. */
void locks_set(struct locks *locks, uint64_t session, const struct op_lock *lock);
/* Does only the part of locks_set() that gives something up. flock() gives up a shared lock before
 * it waits for an exclusive one, so that two upgrades cannot deadlock. */
void locks_yield(struct locks *locks, uint64_t session, const struct op_lock *lock);

/* Whether the range lies strictly inside one of the owner's, so that unlocking it leaves two. */
bool locks_would_split(const struct locks *locks, uint64_t session, const struct op_lock *lock);
bool locks_any_of_others(const struct locks *locks, uint64_t session, uint64_t ino);

/* Adds the inodes on which the session has a lock to `files`. */
void locks_list_files(const struct locks *locks, uint64_t session, struct counter_map *files);

void locks_drop_file(struct locks *locks, uint64_t session, uint64_t ino);
void locks_drop_session(struct locks *locks, uint64_t session);
void locks_clear(struct locks *locks);

/* Every lock, with op_put_lock(). */
void locks_encode(struct buffer *out, const struct locks *locks);
