/* A merger loads the patch, checks that the store has all that it needs, plans and writes.
 *
 * Between two calls a sweep may have taken what was sent, as no commit reaches it. None runs inside
 * an exclusive job, so what is checked here is still there when the head is published. */
#include "node/sync/merger.h"

#include <stdlib.h>

#include "base/memory.h"
#include "base/units.h"
#include "node/sync/wire.h"

#define INODES_PER_STEP 4096
#define BATCHES_PER_STEP 16

enum merger_stage {
    MERGER_LOAD,
    MERGER_WANT,
    MERGER_VERIFY,
    MERGER_PLAN,
    MERGER_WRITE,
    MERGER_DONE,
};

struct merger {
    struct merger_order order;
    enum merger_stage stage;
    struct head head;
    struct lookup lookup;
    struct scratch *scratch;
    struct cursor pages;
    struct patch patch;
    struct patch_row row;
    struct frontier frontier;
    struct merge *merge;
    struct revision revision;
};

struct merger *merger_new(const struct job_step *step, const struct merger_order *order)
{
    struct merger *merger = NEW(struct merger);
    struct merge_settings settings = {order->policy, step->next_ino, order->base_next, step->time,
                                      step->change};
    merger->order = *order;
    head_copy(&merger->head, step->head);
    merger->revision = revision_start(step->volume, step->head);
    merger->lookup = lookup_at(step->volume, &merger->head);
    merger->scratch = scratch_new(step->volume->format.encrypted);
    merger->pages = cursor_of(order->pages);
    merger->patch = patch_new(merger->scratch);
    merger->frontier = frontier_new(step->volume, merger->scratch);
    frontier_want(&merger->frontier, order->source);
    frontier_have(&merger->frontier, order->whole);
    merger->merge = merge_new(step->volume, &merger->head, &merger->patch, &settings);
    return merger;
}

void merger_free(struct merger *merger)
{
    if (merger != NULL) {
        merge_free(merger->merge);
        frontier_clear(&merger->frontier);
        scratch_free(merger->scratch);
        lookup_clear(&merger->lookup);
        revision_clear(&merger->revision);
        head_clear(&merger->head);
        free(merger);
    }
}

const struct merge_outcome *merger_outcome(const struct merger *merger)
{
    return merge_outcome(merger->merge);
}

int merger_check_quota(uint64_t max_size, uint64_t used, int64_t growth, struct error *err)
{
    if (max_size != 0 && growth > 0 && used + (uint64_t)growth > max_size) {
        return error_set(err, ENOSPC,
                         "the merged tree takes %s, which is %s over its maximum size: raise that "
                         "with 'varve resize', or delete something",
                         units_format_size(used + (uint64_t)growth).text,
                         units_format_size(used + (uint64_t)growth - max_size).text);
    }
    return 0;
}

/* Reading an object that is missing would be taken for damage. */
static int require(const struct volume *volume, const struct signature *signature,
                   struct error *err)
{
    return signature->size == 0 || store_has_object(volume->store, volume->id, signature)
               ? 0
               : error_set(err, ENODATA, "a part of the changes has not been sent");
}

static int load_page(struct merger *merger, struct volume *volume, bool *done, struct error *err)
{
    *done = !cursor_more(&merger->pages);
    if (*done) {
        const struct pairing *pairing = merger->order.pairing;
        return pairing != NULL ? pairing_differences(pairing, &merger->patch, err) : 0;
    }
    struct signature signature = signature_read(&merger->pages);
    struct buffer page = {0};
    int code = signature.size == 0 || merger->pages.failed ? sync_wire_malformed(err)
                                                           : require(volume, &signature, err);
    code = code != 0 ? code : objects_read(volume->objects, &signature, &page, err);
    code = code != 0 ? code : patch_decode_page(&merger->patch, buffer_slice(&page), err);
    buffer_free(&page);
    return code;
}

static int want_rows(struct merger *merger, struct volume *volume, bool *done, struct error *err)
{
    int code = 0;
    *done = merger->order.source != NULL;
    for (size_t i = 0; code == 0 && !*done && i < INODES_PER_STEP; i++) {
        *done = !patch_next(&merger->patch, &merger->row);
        code = require(volume, &merger->row.after, err);
        if (code == 0 && !*done) {
            code = patch_want(&merger->row, &merger->lookup, &merger->frontier, err);
        }
    }
    return code;
}

static int verify(struct merger *merger, bool *done, struct error *err)
{
    int code = 0;
    for (size_t i = 0; code == 0 && !merger->frontier.ended && i < BATCHES_PER_STEP; i++) {
        code = frontier_verify(&merger->frontier, err);
    }
    *done = merger->frontier.ended;
    return code;
}

static int plan(struct merger *merger, const struct job_step *step, bool *done, struct error *err)
{
    int code = merge_plan(merger->merge, INODES_PER_STEP, done, err);
    return code != 0 || !*done ? code
                               : merger_check_quota(step->settings.max_size, merger->head.used,
                                                    merger_outcome(merger)->growth, err);
}

static int write_draft(struct merger *merger, struct job_step *step, bool *done, struct error *err)
{
    struct revision *revision = &merger->revision;
    revision->step = (struct revision_step){step->packer,    step->time,        step->change,
                                            &step->next_ino, step->held_inodes, step->held_count};
    step->next_ino = MAX(step->next_ino, merger_outcome(merger)->next_ino);
    int code = merge_write(merger->merge, revision, INODES_PER_STEP, done, err);
    if (code != 0 || !*done) {
        return code;
    }
    step->publish = revision->written + revision->removed > 0;
    head_copy(&step->next, &revision->head);
    return merger_check_quota(step->settings.max_size, merger->head.used,
                              (int64_t)(revision->head.used - merger->head.used), err);
}

static int run_stage(struct merger *merger, struct job_step *step, bool *done, struct error *err)
{
    switch (merger->stage) {
    case MERGER_LOAD:
        return load_page(merger, step->volume, done, err);
    case MERGER_WANT:
        return want_rows(merger, step->volume, done, err);
    case MERGER_VERIFY:
        return verify(merger, done, err);
    case MERGER_PLAN:
        return plan(merger, step, done, err);
    default:
        return write_draft(merger, step, done, err);
    }
}

int merger_step(struct merger *merger, struct job_step *step, struct error *err)
{
    int code = 0;
    for (bool done = true; code == 0 && done && merger->stage != MERGER_DONE;) {
        code = run_stage(merger, step, &done, err);
        merger->stage += done;
    }
    step->more = merger->stage != MERGER_DONE;
    return scratch_status(merger->scratch, code, err);
}
