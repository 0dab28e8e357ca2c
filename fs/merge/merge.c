/* A merge plans in five passes, the first two over the patch and the rest over the draft:
 *
 * 1. Reserve the inodes that rows name, so that no other row takes one for its name's sake.
 * 2. Combine each row with the head's inode. Names that go are freed at once; new ones wait.
 * 3. Undo moves that, with the server's, would put a directory inside itself.
 * 4. Bring back deleted directories that are not empty after all.
 * 5. Enter the new names. By now the server's own are settled, so the disk's give way.
 *
 * Then it writes the draft. A failure leaves objects that nothing refers to, and no more. */
#include <stdlib.h>

#include "base/memory.h"
#include "fs/merge/state.h"

struct merge *merge_new(struct volume *volume, const struct head *head, const struct patch *patch,
                        const struct merge_settings *settings)
{
    struct scratch *scratch = patch->rows.scratch;
    struct merge *merge = NEW(struct merge);
    merge->volume = volume;
    merge->patch = patch;
    merge->settings = *settings;
    merge->outcome.next_ino = settings->next_ino;
    merge->draft = draft_new(volume, head, scratch);
    merge->owners = scratch_add_table(scratch, SCRATCH_PLAIN);
    merge->places = scratch_add_table(scratch, SCRATCH_PLAIN);
    merge->made = scratch_add_table(scratch, SCRATCH_PLAIN);
    merge->rooted = scratch_add_table(scratch, SCRATCH_PLAIN);
    merge->refused = scratch_add_table(scratch, SCRATCH_PLAIN);
    return merge;
}

void merge_free(struct merge *merge)
{
    if (merge != NULL) {
        draft_clear(&merge->draft);
        buffer_free(&merge->outcome.conflicts);
        free(merge);
    }
}

const struct merge_outcome *merge_outcome(const struct merge *merge)
{
    return &merge->outcome;
}

void merge_list_conflict(struct merge *merge, enum conflict_kind kind, uint64_t source,
                         uint64_t kept)
{
    struct merge_outcome *outcome = &merge->outcome;
    if (outcome->conflict_count++ < MERGE_CONFLICTS_LISTED) {
        buffer_put_u8(&outcome->conflicts, kind);
        buffer_put_varint(&outcome->conflicts, source);
        buffer_put_varint(&outcome->conflicts, kept);
    }
}

struct conflict conflict_read(struct cursor *cursor)
{
    struct conflict conflict = {.kind = cursor_u8(cursor)};
    conflict.source = cursor_varint(cursor);
    conflict.kept = cursor_varint(cursor);
    return conflict;
}

int merge_reject(struct merge *merge, const char *fault)
{
    return error_set(merge->err, ERROR_MALFORMED, "the changes to merge are malformed: %s", fault);
}

static void next_phase(struct merge *merge)
{
    merge->position = 0;
    if (++merge->phase == PHASE_PLANNED && merge->must_replan) {
        draft_reset(&merge->draft);
        scratch_clear(merge->made);
        scratch_clear(merge->rooted);
        buffer_free(&merge->outcome.conflicts);
        merge->outcome = (struct merge_outcome){.next_ino = merge->settings.next_ino};
        merge->must_replan = false;
        merge->attempts++;
        merge->phase = PHASE_COMBINE;
    }
}

static int plan_row(struct merge *merge)
{
    struct patch_row row = {.ino = merge->position};
    if (!patch_next(merge->patch, &row)) {
        next_phase(merge);
        return 0;
    }
    merge->position = row.ino;
    return merge->phase == PHASE_RESERVE ? targets_reserve(merge, &row) : combine_row(merge, &row);
}

static int plan_mark(struct merge *merge)
{
    struct draft_mark mark;
    if (!draft_next(&merge->draft, &merge->position, &mark)) {
        next_phase(merge);
        return 0;
    }
    switch (merge->phase) {
    case PHASE_UNLOOP:
        return shape_unloop(merge, merge->position, mark);
    case PHASE_SPARE:
        return shape_spare(merge, merge->position, mark);
    default:
        return shape_enter(merge, merge->position, mark);
    }
}

int merge_plan(struct merge *merge, size_t budget, bool *planned, struct error *err)
{
    int code = 0;
    merge->err = err;
    for (; code == 0 && budget > 0 && merge->phase != PHASE_PLANNED; budget--) {
        code = merge->phase <= PHASE_COMBINE ? plan_row(merge) : plan_mark(merge);
    }
    if (code == 0 && merge->settings.policy == MERGE_MIRROR && merge->outcome.conflict_count > 0) {
        code = merge_reject(merge, "they do not fit the tree");
    }
    merge->outcome.growth = merge->draft.growth;
    *planned = merge->phase == PHASE_PLANNED;
    return scratch_status(merge->owners.scratch, code, err);
}

int merge_write(struct merge *merge, struct revision *revision, size_t budget, bool *finished,
                struct error *err)
{
    return draft_write(&merge->draft, revision, budget, finished, err);
}
