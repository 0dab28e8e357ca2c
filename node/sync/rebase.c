/* A rebase runs three mergers, and publishes the result of the second:
 *
 * 1. Merge the disk's changes into the volume's present, as the volume would.
 * 2. Make the disk's tree equal to that, under the disk's own inode numbers.
 * 3. Make a copy of the new tree equal to the volume's present. That copy is the link's new base,
 *    so the disk's changes are again exactly what its tree has beyond its base. */
#include "node/sync/rebase.h"

#include <stdlib.h>

#include "base/memory.h"

enum rebase_stage {
    REBASE_MERGE,
    REBASE_PRESENT,
    REBASE_BASE,
    REBASE_DONE,
};

struct rebase {
    struct rebase_order order;
    enum rebase_stage stage;
    struct merger *merger; /* of that stage, once it has begun */
    struct pairing pairing;
    struct head present; /* the disk's new tree */
    struct rebase_outcome outcome;
};

struct rebase *rebase_new(const struct rebase_order *order)
{
    struct rebase *rebase = NEW(struct rebase);
    rebase->order = *order;
    return rebase;
}

void rebase_free(struct rebase *rebase)
{
    if (rebase != NULL) {
        merger_free(rebase->merger);
        head_clear(&rebase->present);
        head_clear(&rebase->outcome.merged);
        head_clear(&rebase->outcome.base);
        buffer_free(&rebase->outcome.conflicts);
        free(rebase);
    }
}

const struct rebase_outcome *rebase_outcome(const struct rebase *rebase)
{
    return &rebase->outcome;
}

static int stop_if_cancelled(void *cancelled, struct error *err)
{
    return *(const atomic_bool *)cancelled ? error_set(err, ECANCELED, "the store is closing") : 0;
}

static struct merger *start_stage(struct rebase *rebase, const struct job_step *step)
{
    const struct rebase_order *order = &rebase->order;
    if (rebase->stage == REBASE_MERGE) {
        return merger_new(step, &order->changes);
    }
    const struct head *source =
        rebase->stage == REBASE_PRESENT ? &rebase->outcome.merged : order->remote;
    rebase->pairing = (struct pairing){
        .volume = step->volume,
        .source = {order->remote_base, source},
        .target = {order->local_base, step->head},
        .tick = stop_if_cancelled,
        .arg = (void *)step->cancelled,
    };
    struct merger_order mirror = {.policy = MERGE_MIRROR, .pairing = &rebase->pairing};
    mirror.source = source->inodes;
    mirror.whole = order->remote->inodes; /* the first merger has checked it */
    return merger_new(step, &mirror);
}

/* Takes the stage's result, which is `tree`. */
static void end_stage(struct rebase *rebase, struct head tree)
{
    struct rebase_outcome *outcome = &rebase->outcome;
    if (rebase->stage == REBASE_MERGE) {
        const struct merge_outcome *merge = merger_outcome(rebase->merger);
        outcome->merged = tree;
        outcome->conflict_count = merge->conflict_count;
        buffer_append(&outcome->conflicts, merge->conflicts.data, merge->conflicts.size);
    } else if (rebase->stage == REBASE_PRESENT) {
        rebase->present = tree;
    } else {
        outcome->base = tree;
    }
    merger_free(rebase->merger);
    rebase->merger = NULL;
    rebase->stage++;
}

int rebase_step(struct rebase *rebase, struct job_step *step, struct error *err)
{
    /* An open file that went would need its orphan's record before the commit that removes it. */
    if (step->held_count > 0) {
        return error_set(err, EBUSY, "it has changes that cannot be sent; close its files first");
    }
    /* A merger works on the head of its step and publishes there, so it gets a step of its own. */
    struct job_step inner = *step;
    bool on_remote = rebase->stage == REBASE_MERGE;
    if (on_remote) {
        inner.head = rebase->order.remote;
        inner.next_ino = inner.head->next_ino;
    } else if (rebase->stage == REBASE_BASE) {
        inner.head = &rebase->present;
    }
    if (rebase->merger == NULL) {
        rebase->merger = start_stage(rebase, &inner);
    }
    int code = merger_step(rebase->merger, &inner, err);
    step->next_ino = on_remote ? step->next_ino : inner.next_ino;
    if (code != 0) {
        head_clear(&inner.next);
        return code;
    }
    if (!inner.more) {
        inner.next.next_ino = inner.next_ino;
        end_stage(rebase, inner.next);
    }
    step->more = rebase->stage != REBASE_DONE;
    if (!step->more) {
        /* Even an unchanged tree is published, since the disk's changes must follow their base. */
        head_copy(&step->next, &rebase->present);
        step->publish = true;
    }
    return 0;
}
