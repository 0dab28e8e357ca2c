#include "fs/gc/reach.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fs/format/object_form.h"
#include "store/object/envelope.h"

struct reach_frame {
    struct signature signature; /* none for a root */
    struct signature *references;
    size_t count;
    size_t next;
    bool over_chunks;
    uint64_t reads_before;
};

struct reach reach_new(struct volume *volume, const struct reach_visitor *visitor)
{
    return (struct reach){.volume = volume, .visitor = *visitor};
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

/* Takes the references from the plain bytes of the envelope in hand. */
static int enter_disguised(struct reach *reach, const struct signature *signature,
                           struct error *err)
{
    if (reach->volume->locked) {
        return error_set(err, ERROR_LOCKED,
                         "a part of the tree is stored as file data, and only the volume's key "
                         "tells what it needs: prune once with --passphrase-file");
    }
    struct buffer plain = {0};
    int code = objects_open(reach->volume->objects, signature, buffer_slice(&reach->envelope),
                            &plain, err);
    if (code == 0) {
        struct object_form form;
        object_form_of(buffer_slice(&plain), &form);
        struct signature *references = memory_zeroed(form.reference_count, sizeof *references);
        memcpy(references, form.references, form.reference_count * sizeof *references);
        *ARRAY_PUSH(reach->frames, reach->depth) = (struct reach_frame){
            .signature = *signature,
            .references = references,
            .count = form.reference_count,
            .over_chunks = (form.kind & OBJECT_OVER_CHUNKS) != 0,
            .reads_before = reach->reads++,
        };
    }
    if (code == 0 && reach->visitor.disguised != NULL) {
        reach->visitor.disguised(reach->visitor.arg, signature);
    }
    buffer_free(&plain);
    return code;
}

static int enter(struct reach *reach, const struct signature *signature, struct error *err)
{
    struct envelope_info info = {0};
    reach->envelope.size = 0;
    const struct volume *volume = reach->volume;
    int code = store_get_object(volume->store, volume->id, signature, &reach->envelope, err);
    if (code == 0) {
        code = envelope_inspect(buffer_slice(&reach->envelope), signature, &info, err);
    } else if (code == ENOENT) {
        code = envelope_damaged(signature, "is missing", err);
    }
    bool disguised = code == 0 && info.kind == OBJECT_CHUNK;
    code = disguised ? enter_disguised(reach, signature, err) : code;
    if (code == ERROR_DAMAGED) {
        store_report_damage(volume->store, volume->id, signature);
    }
    if (code != 0 || disguised) {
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
                reach->frames[top].next += code == ERROR_LOCKED;
                return code;
            }
        }
        reach->frames[top].next++;
    }
    return 0;
}
