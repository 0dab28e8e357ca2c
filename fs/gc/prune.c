#include "fs/gc/prune.h"

#include <stdlib.h>

#include "base/memory.h"
#include "fs/gc/collection.h"
#include "fs/history/snapshot.h"

/* Commits, pins and snapshots all come in the order of time, so each list is passed once. */
struct pass {
    struct prune *prune;
    uint32_t volume;
    struct packer *packer;
    struct prune_limits limits;
    const struct snapshot *snapshots;
    size_t snapshot_count;
    size_t budget;
    int64_t waiting; /* the commit that is judged once its successor is known, or 0 */
};

static bool is_held(struct pass *pass, int64_t time)
{
    struct prune_limits *limits = &pass->limits;
    for (; limits->pin_count > 0 && limits->pins[0] < time; limits->pin_count--) {
        limits->pins++;
    }
    for (; pass->snapshot_count > 0 && pass->snapshots[0].commit < time; pass->snapshot_count--) {
        pass->snapshots++;
    }
    return (limits->pin_count > 0 && limits->pins[0] == time) ||
           (pass->snapshot_count > 0 && pass->snapshots[0].commit == time);
}

static void judge(struct pass *pass, int64_t time, int64_t successor)
{
    struct prune *prune = pass->prune;
    bool wanted = prune->policy.count > 0
                      ? retention_keeps(&prune->policy, prune->now, time, successor)
                      : successor > prune->before;
    bool held = !wanted && is_held(pass, time);
    if (wanted || held || time >= pass->limits.keep_from) {
        prune->kept++;
        prune->held += held;
        prune->in_gap = false;
        return;
    }
    prune->removed++;
    if (pass->packer != NULL) {
        struct record_key key = record_key_numbered(pass->volume, RECORD_COMMIT, (uint64_t)time);
        packer_delete_record(pass->packer, record_key_slice(&key));
    } else if (prune->in_gap) {
        prune->gaps[prune->gap_count - 1].last = time;
    } else {
        *ARRAY_PUSH(prune->gaps, prune->gap_count) = (struct commit_span){time, time};
        prune->in_gap = true;
    }
}

static bool visit_commit(void *arg, int64_t time, struct slice record)
{
    (void)record;
    struct pass *pass = arg;
    if (pass->waiting != 0) {
        judge(pass, pass->waiting, time);
        pass->budget--;
    }
    pass->waiting = time;
    return pass->budget > 0;
}

int prune_step(struct prune *prune, struct volume *volume, struct packer *packer,
               const struct prune_limits *limits, size_t budget, struct error *err)
{
    struct snapshot *snapshots = NULL;
    struct pass pass = {prune, volume->id, packer, *limits, .budget = budget};
    int code = snapshot_list(volume, &snapshots, &pass.snapshot_count, err);
    pass.snapshots = snapshots;
    if (code == 0) {
        code = head_scan(volume, prune->next, SCAN_ASCENDING, visit_commit, &pass, err);
    }
    free(snapshots);
    prune->next = pass.waiting;
    prune->ended = pass.budget > 0;
    prune->kept += prune->ended;
    if (packer != NULL && prune->removed > 0) {
        collection_pack_due(packer, volume->id, true);
    }
    return code;
}
