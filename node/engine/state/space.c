#include "node/engine/state/space.h"

#include "base/memory.h"
#include "store/segment.h"

/* Changes that add no data get one part in this many of the space between reserve and floor. */
#define METADATA_PARTS 6
/* These are parts of the floor. Commits may overdraw it by a quarter, and deletions are admitted up
 * to a sixteenth: the difference is for estimates that prove too low. */
#define OVERDRAFT_PARTS 4
#define DELETING_PARTS 16
#define EXHAUSTED_PARTS 8
/* Stored data takes up to this part more than its bytes, in a disk's rows and journal. A node's
 * reserve covers such errors, but that of a local store on a small host does not. */
#define LOCAL_OVERHEAD_PARTS 4
/* A segment this small that adds no object is never refused: it ends a session, say. */
#define TRIFLE_SIZE (4 * KIB)

static bool is_exhausted(const struct disk_space *space)
{
    return space->room == 0 && space->available < space->floor / EXHAUSTED_PARTS;
}

/* The overdraft is forgiven once the space is back, or a collection has deleted something. */
static struct disk_space measure(struct engine *engine)
{
    struct disk_space space = engine->env->ops->space(engine->env);
    struct space_account *account = &engine->space;
    uint64_t deletions = store_deletions(engine->store);
    bool recovered = space.room > 0 || space.available > space.floor + account->overdrawn;
    if ((recovered && account->submitted == 0) ||
        (deletions != account->deletions && !is_exhausted(&space))) {
        account->overdrawn = 0;
    }
    account->deletions = deletions;
    return space;
}

bool space_is_exhausted(struct engine *engine)
{
    struct disk_space space = engine->env->ops->space(engine->env);
    return is_exhausted(&space);
}

bool space_admits(struct engine *engine, enum space_use use, uint64_t unstored)
{
    struct disk_space space = measure(engine);
    if (!engine->env->replicated) {
        unstored += unstored / LOCAL_OVERHEAD_PARTS;
    }
    if (space.room > unstored || use == SPACE_FOR_DATA) {
        return space.room > unstored;
    }
    if (use == SPACE_FOR_METADATA) {
        uint64_t share = (space.reserve - space.floor) / METADATA_PARTS;
        return space.available > unstored + space.reserve - share;
    }
    return space.available > unstored + space.floor ||
           (!is_exhausted(&space) &&
            engine->space.overdrawn + unstored < space.floor / DELETING_PARTS);
}

bool space_may_return(struct engine *engine, enum space_use use, uint64_t unstored)
{
    struct disk_space space = engine->env->ops->space(engine->env);
    uint64_t limit = use == SPACE_FOR_DELETING ? space.floor : space.reserve;
    return space.awaits_return && space.if_all_return > limit + unstored;
}

bool space_admits_reaping(struct engine *engine)
{
    struct disk_space space = measure(engine);
    return !is_exhausted(&space) && engine->space.overdrawn < space.floor / OVERDRAFT_PARTS / 2;
}

static bool adds_objects(struct slice segment)
{
    struct cursor changes = {0};
    struct change change = {0};
    segment_open(segment, &changes, NULL);
    while (change.kind != CHANGE_PUT_OBJECT && segment_next(&changes, &change)) {
    }
    return change.kind == CHANGE_PUT_OBJECT;
}

static bool overdraw(struct space_account *account, const struct disk_space *space,
                     struct slice segment)
{
    if (!adds_objects(segment) && (!is_exhausted(space) || segment.size <= TRIFLE_SIZE)) {
        return true;
    }
    /* A refused segment counts too, so that its changes are not admitted again at once. */
    account->overdrawn += segment.size;
    return account->overdrawn <=
           (is_exhausted(space) ? space->set_aside : space->floor / OVERDRAFT_PARTS);
}

bool space_admits_segment(struct engine *engine, struct slice segment)
{
    struct disk_space space = measure(engine);
    struct space_account *account = &engine->space;
    uint64_t needed = account->submitted + segment.size;
    /* A refusal drops answered changes. If a voter that is down may have the space, the segment
     * goes to the log and waits there. */
    bool admitted = space.room > needed || space.available > space.floor + needed ||
                    overdraw(account, &space, segment) ||
                    space.if_all_return > space.floor + needed;
    account->submitted += admitted ? segment.size : 0;
    return admitted;
}

void space_note_applied(struct engine *engine, size_t size)
{
    engine->space.submitted -= size;
}

int space_refuse(struct error *err)
{
    return error_set(err, ENOSPC, "the store's disk is full: free some space, or prune");
}
