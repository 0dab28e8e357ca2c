#include "raft/member_levels.h"

#include "base/level.h"
#include "base/memory.h"
#include "raft/internal.h"

unsigned member_levels_lowest(const struct consensus *self, unsigned assumed)
{
    uint64_t lowest = LEVEL_OWN;
    for (const struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        const struct rpc *report = &peer->report;
        bool heard = report->from.id == peer->member.id &&
                     (report->cluster == 0 || report->cluster == self->log.state.cluster);
        lowest = MIN(lowest, heard ? report->level : assumed);
    }
    return (unsigned)lowest;
}
