#include "raft/log_mark.h"

#include "base/memory.h"

static uint64_t reach_of(struct log_mark mark)
{
    return MAX(mark.index, mark.applied);
}

/* What a store has applied is committed, so a node that lacks some of it is behind, whatever its
 * term. Otherwise this is Raft's rule for votes. */
bool log_mark_is_ahead(struct log_mark a, struct log_mark b)
{
    if (a.applied > reach_of(b) || b.applied > reach_of(a)) {
        return a.applied > reach_of(b);
    }
    return a.term != b.term ? a.term > b.term : reach_of(a) > reach_of(b);
}
