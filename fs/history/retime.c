#include "fs/history/retime.h"

#include <stdlib.h>

#include "base/memory.h"
#include "fs/history/setbacks.h"
#include "fs/history/snapshot.h"

/* Commits of unknown time are put a nanosecond apart, from this long before the setback. */
#define UNKNOWN_SPAN NANOS_PER_SECOND

struct pass {
    struct retime *retime;
    uint32_t volume;
    struct packer *packer;
    struct snapshot *snapshots; /* in the order of their commits */
    size_t snapshot_count;
    int64_t newest;
    size_t budget;
    struct head *present;
    int code;
    struct error *err;
};

static bool is_open(const struct setback *setback, const struct retime *retime)
{
    return setback->commit > retime->now;
}

int retime_begin(struct retime *retime, struct volume *volume, struct error *err)
{
    struct head head;
    int code = head_load(volume, &head, err);
    retime->ended = !setbacks_is_ahead(head.time, retime->now);
    retime->from = retime->ended ? INT64_MAX : retime->now;
    head_clear(&head);
    if (code != 0 || retime->ended) {
        return code;
    }
    struct setback *list = NULL;
    size_t count = 0;
    code = setbacks_list(volume, &list, &count, err);
    for (size_t i = 0; i < count; i++) {
        retime->from = is_open(&list[i], retime) ? MIN(retime->from, list[i].first) : retime->from;
    }
    free(list);
    code = code != 0 ? code : head_load_at(volume, retime->from, &head, err);
    retime->old_time = retime->new_time = head.time;
    head_clear(&head);
    return code == ENOENT ? 0 : code;
}

/* Replaces the open setbacks by one that spans the time in which commits have no known place. */
static int pack_doubt(const struct retime *retime, struct volume *volume, struct packer *packer,
                      const struct head *newest, struct error *err)
{
    struct setback *list = NULL;
    size_t count = 0;
    struct setback doubt = {retime->old_time + 1, retime->old_time + 1, retime->now};
    int code = setbacks_list(volume, &list, &count, err);
    for (size_t i = 0; i < count; i++) {
        if (is_open(&list[i], retime)) {
            setbacks_pack_deletion(packer, volume->id, &list[i]);
            doubt.last =
                list[i].last == newest->clock ? MIN(list[i].first - 1, retime->now) : doubt.last;
        }
    }
    setbacks_pack(packer, volume->id, &doubt);
    free(list);
    return code;
}

/* The new time is earlier than the old, so it passes no commit that has yet to move. Where commits
 * were pruned before this one, it leaves a nanosecond to stand for them. */
static void rename_head(const struct retime *retime, struct head *head)
{
    bool after_gap = head->previous != retime->old_time;
    bool has_reading = head->clock != 0 && head->clock <= retime->now;
    int64_t wanted = has_reading ? head->clock : retime->from - UNKNOWN_SPAN;
    head->time = MIN(MAX(wanted, retime->new_time + 1 + after_gap), head->time);
    head->previous = after_gap ? MIN(head->previous, head->time - 1) : retime->new_time;
    head->clock = 0;
}

static void pack_move(struct pass *pass, int64_t old_time, const struct head *head)
{
    struct record_key old = record_key_numbered(pass->volume, RECORD_COMMIT, (uint64_t)old_time);
    packer_delete_record(pass->packer, record_key_slice(&old));
    (old_time == pass->newest ? head_pack : head_pack_past)(pass->packer, pass->volume, head);
    for (; pass->snapshot_count > 0 && pass->snapshots->commit <= old_time; pass->snapshots++) {
        struct snapshot *snapshot = pass->snapshots;
        if (snapshot->commit == old_time) {
            snapshot->commit = head->time;
            snapshot->created = MIN(snapshot->created, pass->retime->now);
            snapshot_pack(pass->packer, pass->volume, snapshot);
        }
        pass->snapshot_count--;
    }
}

static bool move_commit(void *arg, int64_t time, struct slice record)
{
    struct pass *pass = arg;
    struct retime *retime = pass->retime;
    struct head head;
    pass->code = head_decode(record, &head, pass->err);
    if (pass->code != 0) {
        return false;
    }
    rename_head(retime, &head);
    if (pass->packer != NULL) {
        pack_move(pass, time, &head);
    }
    retime->old_time = time;
    retime->new_time = head.time;
    retime->moved++;
    retime->ended = time == pass->newest;
    if (retime->ended) {
        head_copy(pass->present, &head);
    }
    head_clear(&head);
    return !retime->ended && --pass->budget > 0;
}

int retime_step(struct retime *retime, struct volume *volume, struct packer *packer, size_t budget,
                struct head *present, struct error *err)
{
    struct pass pass = {retime,           volume->id,         packer,
                        .budget = budget, .present = present, .err = err};
    struct snapshot *snapshots = NULL;
    struct head newest;
    int code = head_load(volume, &newest, err);
    code = code != 0 ? code : snapshot_list(volume, &snapshots, &pass.snapshot_count, err);
    if (code == 0 && retime->moved == 0 && packer != NULL) {
        code = pack_doubt(retime, volume, packer, &newest, err);
    }
    pass.snapshots = snapshots;
    pass.newest = newest.time;
    if (code == 0) {
        code = head_scan(volume, retime->old_time + 1, SCAN_ASCENDING, move_commit, &pass, err);
    }
    code = code != 0 ? code : pass.code;
    if (code == 0 && !retime->ended && pass.budget > 0) {
        code = error_set(err, ERROR_DAMAGED, "the index of commits does not end at the present");
    }
    free(snapshots);
    head_clear(&newest);
    return code;
}
