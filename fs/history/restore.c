/* A restore is two depth-first walks, which pause whenever a step is full:
 *
 * 1. of the path in the past, to write each inode that the present lacks or has otherwise;
 * 2. of the path in the present, to unlink each inode that the first walk did not keep.
 *
 * Both read only the two heads, never the revision; fs/history/restore_plan.h decides what becomes
 * of each inode. A failure, such as a damaged DNode, leaves objects that nothing refers to, and no
 * more. */
#include "fs/history/restore.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "base/moment.h"
#include "fs/history/restore_plan.h"

#define STEP_BYTES_MAX (8 * MIB)

enum phase {
    PHASE_START,
    PHASE_WRITE,
    PHASE_UNLINK,
    PHASE_END,
};

/* A directory that a walk is in. */
struct frame {
    struct frame *above;
    uint64_t ino; /* in the head that is walked */
    struct map_cursor cursor;
    /* State of the first walk, which goes through the past. */
    struct placement placement;
    struct page *map;
    struct map_edit *renumbered; /* not yet in `map`; the keys are owned */
    size_t renumbered_count;
};

struct restore {
    struct restore_plan plan;
    enum phase phase;
    struct frame *frame;
    struct stored_dnode present_top;
};

static void side_init(struct restore_side *side, struct volume *volume, const struct head *head,
                      struct slice path)
{
    head_copy(&side->head, head);
    side->paths = paths_at(volume, &side->head);
    paths_normalise(&side->top, path);
}

static void side_clear(struct restore_side *side)
{
    paths_clear(&side->paths);
    head_clear(&side->head);
    buffer_free(&side->top);
}

struct restore *restore_new(struct revision *revision, const struct head *past, struct slice path,
                            struct slice destination)
{
    struct restore *restore = NEW(struct restore);
    struct restore_plan *plan = &restore->plan;
    plan->revision = revision;
    plan->elsewhere = destination.size > 0;
    side_init(&plan->past, revision->volume, past, path);
    side_init(&plan->present, revision->volume, &revision->head,
              plan->elsewhere ? destination : path);
    return restore;
}

static void drop_renumbered(struct frame *frame)
{
    while (frame->renumbered_count > 0) {
        free((void *)frame->renumbered[--frame->renumbered_count].entry.key.data);
    }
    free(frame->renumbered);
    frame->renumbered = NULL;
}

static void pop(struct restore *restore)
{
    struct frame *frame = restore->frame;
    restore->frame = frame->above;
    drop_renumbered(frame);
    map_cursor_close(&frame->cursor);
    placement_clear(&frame->placement);
    page_unref(frame->map);
    free(frame);
}

void restore_free(struct restore *restore)
{
    if (restore == NULL) {
        return;
    }
    while (restore->frame != NULL) {
        pop(restore);
    }
    side_clear(&restore->plan.past);
    side_clear(&restore->plan.present);
    buffer_free(&restore->plan.scratch);
    dnode_clear(&restore->present_top.dnode);
    free(restore);
}

static int push(struct restore *restore, const struct dnode *directory, struct error *err)
{
    struct frame *frame = NEW(struct frame);
    frame->above = restore->frame;
    frame->ino = directory->attributes.ino;
    frame->map = page_ref(directory->map);
    restore->frame = frame;
    return map_seek_key(&frame->cursor, restore->plan.revision->volume, directory->map,
                        slice_of(NULL, 0), err);
}

static int apply_renumbered(const struct revision *revision, struct frame *frame, struct error *err)
{
    struct page *old = frame->map;
    int code = map_apply(revision->volume, revision->step.packer, MAP_CHILDREN, old,
                         frame->renumbered, frame->renumbered_count, &frame->map, err);
    page_unref(old);
    drop_renumbered(frame);
    return code;
}

static uint64_t new_parent(const struct restore *restore, const struct frame *above)
{
    return above != NULL ? above->placement.ino : restore->plan.top_parent;
}

/* Writes a file, or enters a directory, which is written when the walk leaves it. A directory takes
 * `placement` over. */
static int write_or_enter(struct restore *restore, struct placement *placement, struct error *err)
{
    const struct dnode *past = &placement->past.dnode;
    if (!S_ISDIR(past->attributes.mode)) {
        return restore_write(&restore->plan, placement, new_parent(restore, restore->frame),
                             past->map, err);
    }
    int code = push(restore, past, err);
    restore->frame->placement = *placement;
    *placement = (struct placement){0};
    return code;
}

static int write_entry(struct restore *restore, struct frame *frame, struct error *err)
{
    struct restore_plan *plan = &restore->plan;
    const struct map_entry *entry = frame->cursor.entry;
    struct placement placement;
    bool first = false;
    int code = restore_place(plan, child_ino(entry->value), &placement, err);
    if (code == 0) {
        code = restore_is_first_name(plan, &plan->past, &placement.past.dnode, frame->ino,
                                     entry->key, &first, err);
    }
    if (code == 0 && placement.ino != child_ino(entry->value)) {
        *ARRAY_PUSH(frame->renumbered, frame->renumbered_count) = (struct map_edit){
            .entry.key = slice_of(memory_copy(entry->key.data, entry->key.size), entry->key.size),
            .entry.value = child_value(placement.ino, child_type(entry->value)),
        };
    }
    if (code == 0 && first) {
        code = write_or_enter(restore, &placement, err);
    }
    placement_clear(&placement);
    return code;
}

static int unlink_and_enter(struct restore *restore, const struct stored_dnode *present,
                            struct error *err)
{
    int code = restore_unlink(&restore->plan, present, err);
    if (code == 0 && S_ISDIR(present->dnode.attributes.mode)) {
        code = push(restore, &present->dnode, err);
    }
    return code;
}

static int unlink_entry(struct restore *restore, const struct frame *frame, struct error *err)
{
    struct restore_plan *plan = &restore->plan;
    const struct map_entry *entry = frame->cursor.entry;
    struct stored_dnode present;
    bool first = false;
    int code = head_load_dnode(plan->revision->volume, &plan->present.head, child_ino(entry->value),
                               &present.dnode, &present.signature, err);
    if (code == 0) {
        code = restore_is_first_name(plan, &plan->present, &present.dnode, frame->ino, entry->key,
                                     &first, err);
    }
    if (code == 0 && first) {
        code = unlink_and_enter(restore, &present, err);
    }
    dnode_clear(&present.dnode);
    return code;
}

static int leave(struct restore *restore, struct error *err)
{
    struct frame *frame = restore->frame;
    int code = apply_renumbered(restore->plan.revision, frame, err);
    if (code == 0 && restore->phase == PHASE_WRITE) {
        code = restore_write(&restore->plan, &frame->placement, new_parent(restore, frame->above),
                             frame->map, err);
    }
    pop(restore);
    return code;
}

static int find_tops(struct restore *restore, uint64_t *past_ino, struct error *err)
{
    struct restore_plan *plan = &restore->plan;
    struct volume *volume = plan->revision->volume;
    uint32_t type = 0;
    int code =
        paths_lookup(volume, &plan->past.head, buffer_slice(&plan->past.top), past_ino, &type, err);
    if (code == 0 && *past_ino == 0) {
        return error_set(err, ENOENT, "%s did not exist at %s; `varve log` tells when it did",
                         (const char *)plan->past.top.data,
                         moment_format(plan->past.head.time).text);
    }
    uint64_t ino = 0;
    if (code == 0) {
        code = paths_lookup(volume, &plan->present.head, buffer_slice(&plan->present.top), &ino,
                            &type, err);
    }
    if (code == 0 && ino != 0 && plan->elsewhere) {
        return error_set(err, EEXIST, "%s exists already; name a new path",
                         (const char *)plan->present.top.data);
    }
    return code != 0 || ino == 0
               ? code
               : stored_dnode_load(volume, &plan->present.head, ino, &restore->present_top, err);
}

static int start(struct restore *restore, struct error *err)
{
    uint64_t ino = 0;
    struct placement top = {0};
    int code = find_tops(restore, &ino, err);
    if (code == 0) {
        code = restore_place(&restore->plan, ino, &top, err);
    }
    if (code == 0) {
        code = restore_attach(&restore->plan, &top, err);
    }
    if (code == 0) {
        code = write_or_enter(restore, &top, err);
    }
    placement_clear(&top);
    return code;
}

static int next_phase(struct restore *restore, struct error *err)
{
    restore->phase++;
    if (restore->phase == PHASE_WRITE) {
        return start(restore, err);
    }
    if (restore->phase == PHASE_UNLINK && stored_dnode_exists(&restore->present_top)) {
        return unlink_and_enter(restore, &restore->present_top, err);
    }
    return 0;
}

/* When the whole volume is restored, a file that has one DNode in both heads stays as it is. That
 * needs no reading; after an error, the long way will report it. */
static bool is_untouched(const struct restore_plan *plan, const struct map_entry *entry)
{
    struct volume *volume = plan->revision->volume;
    uint64_t ino = child_ino(entry->value);
    struct signature then;
    struct signature now;
    return plan->present.top.size == 1 && !S_ISDIR(child_type(entry->value)) &&
           head_find_inode(volume, &plan->past.head, ino, &then, NULL) == 0 &&
           head_find_inode(volume, &plan->present.head, ino, &now, NULL) == 0 &&
           signature_equal(&then, &now);
}

static int advance(struct restore *restore, struct error *err)
{
    struct frame *frame = restore->frame;
    if (frame == NULL) {
        return next_phase(restore, err);
    }
    if (frame->cursor.entry == NULL) {
        return leave(restore, err);
    }
    int code = 0;
    if (!is_untouched(&restore->plan, frame->cursor.entry)) {
        code = restore->phase == PHASE_WRITE ? write_entry(restore, frame, err)
                                             : unlink_entry(restore, frame, err);
    }
    return code != 0 ? code : map_next(&frame->cursor, err);
}

int restore_step(struct restore *restore, size_t budget, bool *finished, struct error *err)
{
    struct revision *revision = restore->plan.revision;
    int code = 0;
    for (; code == 0 && restore->phase != PHASE_END && budget > 0 &&
           packer_size(revision->step.packer) < STEP_BYTES_MAX;
         budget--) {
        code = advance(restore, err);
    }
    for (struct frame *frame = restore->frame; code == 0 && frame != NULL; frame = frame->above) {
        code = apply_renumbered(revision, frame, err);
    }
    *finished = restore->phase == PHASE_END;
    if (code != 0) {
        return code;
    }
    return *finished ? revision_finish(revision, err) : revision_flush(revision, err);
}
