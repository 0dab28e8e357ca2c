/* From what a user calls a moment to a commit, without blocking. On the session's loop; no callback
 * runs inside the call that asked for it, and each runs exactly once. Freeing the session ends a
 * question with ECANCELED.
 *
 * The node that the client named answers if its history reaches that far. Otherwise the leader
 * does; with no leader the question fails within seconds, and names the node's newest time. */
#pragma once

#include "client/session/session.h"
#include "fs/history/snapshot.h"

struct moment {
    int64_t commit; /* for the `view` of an operation */
    int64_t asked;  /* the time that the spelling stands for */
    /* Commits between the two may have been pruned. Say so, with moment_explain_thinning(). */
    bool thinned;
};

/* One of `moment` and `failure` is NULL. The codes are those of varve_find_moment(). */
typedef void moment_done_fn(void *arg, const struct moment *moment, const struct error *failure);
/* `spelling`, which is copied, is a time (base/moment.h), "now" or a snapshot's name. A snapshot
 * whose name reads as a phrase, such as "monday", wins over the phrase. */
void moment_find(struct session *session, struct runtime *runtime, const char *spelling,
                 moment_done_fn *done, void *arg);
/* moment_parse(), but "now" is later than every commit. */
int moment_parse_bound(const char *spelling, int64_t now, int64_t *time, struct error *err);

/* One line that says which commit stands in for a pruned moment. The caller frees it. */
char *moment_explain_thinning(int64_t asked, int64_t commit);

/* The snapshots, oldest commit first, are valid only during the call. */
typedef void moment_snapshots_fn(void *arg, const struct snapshot *snapshots, size_t count,
                                 const struct error *failure);
/* Asks the leader; with none, the named node. */
void moment_list_snapshots(struct session *session, moment_snapshots_fn *done, void *arg);
