#include "fs/gc/reach.h"

#include <stdlib.h>

#include "base/memory.h"
#include "store/object/envelope.h"

struct reach_frame {
    struct signature signature; /* none for a root */
    struct signature *references;
    size_t count;
    size_t next;
    bool over_chunks;
    uint64_t reads_before;
};

struct reach reach_new(struct store *store, uint32_t volume, const struct reach_visitor *visitor)
{
    return (struct reach){.store = store, .volume = volume, .visitor = *visitor};
}

void reach_clear(struct reach *reach)
{
    while (reach->depth > 0) {
        free(reach->frames[--reach->depth].references);
    }
    free(reach->frames);
    reach->frames = NULL;
    buffer_free(&reach->envelope);
}

void reach_add(struct reach *reach, const struct page *root)
{
    if (root == NULL) {
        return;
    }
    struct signature *references = memory_zeroed(root->count, sizeof *references);
    *ARRAY_PUSH(reach->frames, reach->depth) = (struct reach_frame){
        .references = references,
        .count = page_references(root, references),
        .over_chunks = (page_object_kind(root, OBJECT_PAGE) & OBJECT_OVER_CHUNKS) != 0,
    };
}

static int enter(struct reach *reach, const struct signature *signature, struct error *err)
{
    struct envelope_info info = {0};
    reach->envelope.size = 0;
    int code = store_get_object(reach->store, reach->volume, signature, &reach->envelope, err);
    if (code == 0) {
        code = envelope_inspect(buffer_slice(&reach->envelope), signature, &info, err);
    } else if (code == ENOENT) {
        code = envelope_damaged(signature, "is missing", err);
    }
    if (code == ERROR_DAMAGED) {
        store_report_damage(reach->store, reach->volume, signature);
    }
    if (code != 0) {
        return code;
    }
    struct reach_frame frame = {
        .signature = *signature,
        .references = memory_zeroed(info.reference_count, sizeof *frame.references),
        .count = info.reference_count,
        .over_chunks = info.over_chunks,
        .reads_before = reach->reads++,
    };
    struct cursor cursor = cursor_of(info.references);
    for (size_t i = 0; i < frame.count; i++) {
        frame.references[i] = signature_read(&cursor);
    }
    *ARRAY_PUSH(reach->frames, reach->depth) = frame;
    return 0;
}

static void leave(struct reach *reach)
{
    struct reach_frame *frame = &reach->frames[--reach->depth];
    if (frame->signature.size > 0 && reach->visitor.leave != NULL) {
        reach->visitor.leave(reach->visitor.arg, &frame->signature,
                             reach->reads - frame->reads_before);
    }
    free(frame->references);
}

int reach_run(struct reach *reach, uint64_t budget, struct error *err)
{
    uint64_t start = reach->reads;
    while (reach->depth > 0 && reach->reads - start < budget) {
        size_t top = reach->depth - 1;
        const struct reach_frame *frame = &reach->frames[top];
        if (frame->next == frame->count) {
            leave(reach);
            continue;
        }
        const struct signature *signature = &frame->references[frame->next];
        if (reach->visitor.meet(reach->visitor.arg, signature, frame->over_chunks) &&
            !frame->over_chunks) {
            int code = enter(reach, signature, err);
            if (code != 0) {
                return code;
            }
        }
        reach->frames[top].next++;
    }
    return 0;
}
