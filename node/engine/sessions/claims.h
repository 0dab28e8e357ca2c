/* What sessions claim: holds on open files, pins on past commits, and locks.
 *
 * Claims are not stored. A client declares them again in each HELLO, and loses the locks that
 * another session has taken while it was away. A later leader learns which those are from the
 * session's record (node/engine/sessions/kept_locks.h). */
#pragma once

#include "node/engine/sessions/server_session.h"

/* Replaces the session's claims by those of its HELLO, and appends the inodes whose locks it has
 * lost to `lost`. False if they are malformed. */
bool claims_take(struct server_session *session, const struct message *hello, struct buffer *lost);
/* Whether some session holds the inode, or may. */
bool claims_hold(const struct session_table *table, uint64_t ino);
/* Whether a late session's replay must leave the inode alone, as another has locked it since. */
bool claims_is_fenced(const struct server_session *session, uint64_t ino);

/* Takes the locks from a session that has become absent, and notes which it may take back. */
void claims_suspend_locks(struct server_session *session);
/* Rewrites the session's record without the locks that it may take back, if a node of release 0.1.0
 * has become a member since. That node could not serve the volume with such a record. */
void claims_follow_level(struct server_session *session);
/* Whether the log says of every absent session that it cannot take this lock back. If it does not,
 * starts the commit that will. */
bool claims_may_grant(struct session_table *table, const struct op_lock *lock);
/* Gives the request's session the lock, with which no other conflicts. */
void claims_grant(struct request *request, const struct op_lock *lock);
/* Grants the locks that nothing blocks any more, in the order in which they were asked for. */
void claims_grant_waiters(struct session_table *table);
