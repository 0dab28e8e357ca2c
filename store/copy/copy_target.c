/* A copy has these stages, each made of batches:
 *
 * 1. Open: the source fixes a state and gives its digests. The target marks itself as mid-copy.
 * 2. Log: the source lists the objects in its packs that are newer than the target, and the target
 *    fetches those that it lacks. Both read and write in order, and it costs what was missed.
 * 3. Objects: if the digests still differ, the two compare all keys, which carries the deletions.
 * 4. Records: likewise.
 * 5. Mend: the target replaces damaged objects with those in its node's log. Once the copy has
 *    finished, those entries are never applied, and they may hold the last good copies.
 * 6. With equal digests, the target takes the source's applied index and drops the mark.
 *
 * The last two comparisons alone make the copy right, so the log's position is only a hint, and
 * any conversation can end at any point and go on with any source. A target with a damaged index
 * first rebuilds it from its own packs. One whose disk has filled up first carries the deletions
 * and compacts. */
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "store/copy/copy_compare.h"
#include "store/copy/copy_message.h"
#include "store/copy/copy_note.h"
#include "store/objects.h"
#include "store/rebuild.h"

#define MEND_BATCH_SIZE (4 * MIB)

enum stage {
    STAGE_OPEN,
    STAGE_REBUILD,
    STAGE_PURGE,
    STAGE_COMPACT,
    STAGE_LOG,
    STAGE_OBJECTS,
    STAGE_RECORDS,
    STAGE_FINISH,
};

struct copy_target {
    struct store *store;
    uint64_t required;
    bool short_of_room;
    struct copy_note note;
    const struct slice *lent;
    size_t lent_count; /* of the segments still to mend from */

    /* The state of the current conversation. */
    char *source_name;
    struct store_state goal; /* the applied index and the digests */
    enum stage stage;
    enum copy_request asked; /* 0 if no reply is due */
    struct position listed;  /* how far the log has been listed */
    struct comparison comparison;
    struct buffer wanted; /* keys still to fetch from the last listing */
    bool listing_ended;
};

struct copy_target *copy_target_new(struct store *store, uint64_t required)
{
    struct copy_target *target = NEW(struct copy_target);
    target->store = store;
    target->required = required;
    return target;
}

void copy_target_require(struct copy_target *target, uint64_t required)
{
    target->required = required;
}

void copy_target_lend(struct copy_target *target, const struct slice *segments, size_t count)
{
    target->lent = segments;
    target->lent_count = count;
}

void copy_target_free(struct copy_target *target)
{
    comparison_clear(&target->comparison);
    buffer_free(&target->wanted);
    free(target->source_name);
    free(target);
}

static void enter_stage(struct copy_target *target, enum stage stage)
{
    target->stage = stage;
    target->listing_ended = false;
    target->wanted.size = 0;
    comparison_clear(&target->comparison);
    target->comparison.space = stage == STAGE_RECORDS ? KEY_RECORD : KEY_OBJECT;
}

void copy_target_begin(struct copy_target *target, const char *name)
{
    free(target->source_name);
    target->source_name = memory_string(name);
    target->asked = 0;
    enter_stage(target, STAGE_OPEN);
}

static void begin_update(struct copy_target *target, struct update *update, struct error *err)
{
    update_begin(update, target->store, err);
    update->log_index = target->goal.applied;
}

/* Every update of a copy also saves its note. */
static int finish_update(struct copy_target *target, struct update *update)
{
    copy_note_put(update, &target->note);
    return update_finish(update);
}

static int replace_index(struct copy_target *target, struct error *err)
{
    struct store *store = target->store;
    int code = index_reset(&store->index, err);
    if (code != 0) {
        return code;
    }
    spill_clear(&store->spill);
    store->index_generation++;
    store->state = (struct store_state){0};
    store->compaction = (struct compaction){0};
    target->note.rebuilding = true;
    target->note.rebuilt = target->note.fetched = (struct position){0};
    struct update update;
    begin_update(target, &update, err);
    rebuild_begin(&update);
    code = finish_update(target, &update);
    if (code != 0) {
        store->index.damaged = true; /* it does not know its packs, and would write over them */
    }
    return code;
}

static int take_opening(struct copy_target *target, struct cursor *reply, struct error *err)
{
    target->goal.applied = cursor_u64(reply);
    target->goal.object_digest = cursor_u64(reply);
    target->goal.record_digest = cursor_u64(reply);
    if (!cursor_finished(reply) || target->goal.applied < target->required) {
        return copy_malformed(err);
    }
    target->store->copying = true;
    copy_note_set_source(&target->note, target->source_name);
    target->note.required = target->required;
    int code = 0;
    if (target->store->index.damaged) {
        code = replace_index(target, err);
    } else {
        struct update update;
        begin_update(target, &update, err);
        code = finish_update(target, &update);
    }
    target->listed = target->note.fetched;
    enter_stage(target, STAGE_REBUILD);
    return code != 0 ? code : store_commit(target->store, err);
}

static int take_log_listing(struct copy_target *target, struct cursor *reply, struct error *err)
{
    target->listing_ended = cursor_u8(reply) != 0;
    target->listed = copy_read_position(reply);
    int code = 0;
    while (code == 0 && cursor_more(reply)) {
        struct slice key = cursor_slice(reply);
        struct change change;
        struct pack_location location;
        if (!key_parse_change(key, &change) || change.kind != CHANGE_PUT_OBJECT) {
            return copy_malformed(err);
        }
        code = store_locate(&target->store->index, key, &location, err);
        if (code == ENOENT) {
            buffer_put_slice(&target->wanted, key);
            code = 0;
        }
    }
    return reply->failed ? copy_malformed(err) : code;
}

static int take_key_listing(struct copy_target *target, struct cursor *reply, struct error *err)
{
    struct update update;
    begin_update(target, &update, err);
    comparison_take(&target->comparison, reply, &update, &target->wanted, &target->listing_ended);
    if (target->stage == STAGE_PURGE) {
        target->wanted.size = 0;
    }
    return finish_update(target, &update);
}

static void report_damaged(struct store *store, struct slice segment)
{
    struct cursor changes;
    struct change change;
    struct envelope_info info;
    segment_open(segment, &changes, NULL);
    while (segment_next(&changes, &change)) {
        if (change.kind == CHANGE_PUT_OBJECT &&
            envelope_inspect(change.value, &change.signature, &info, NULL) == ERROR_DAMAGED) {
            store_report_damage(store, change.volume, &change.signature);
        }
    }
}

static int take_fetched(struct copy_target *target, struct cursor *reply, struct error *err)
{
    uint64_t count = cursor_varint(reply);
    struct cursor wanted = cursor_of(buffer_slice(&target->wanted));
    for (uint64_t i = 0; i < count && !wanted.failed; i++) {
        cursor_slice(&wanted);
    }
    if (count == 0 || wanted.failed) {
        return copy_malformed(err);
    }
    memmove(target->wanted.data, wanted.rest.data, wanted.rest.size);
    target->wanted.size = wanted.rest.size;

    struct update update;
    begin_update(target, &update, err);
    update_apply(&update, reply->rest);
    if (update.code == 0 && target->stage == STAGE_LOG && target->wanted.size == 0) {
        target->note.fetched = target->listed;
    }
    int code = finish_update(target, &update);
    if (code == 0) {
        report_damaged(target->store, reply->rest);
    }
    return code;
}

static int take_reply(struct copy_target *target, struct slice bytes, struct error *err)
{
    struct cursor reply;
    int code = copy_open_reply(bytes, &reply, err);
    if (code != 0) {
        return code;
    }
    switch (target->asked) {
    case COPY_OPEN:
        return take_opening(target, &reply, err);
    case COPY_LIST_LOG:
        return take_log_listing(target, &reply, err);
    case COPY_LIST_KEYS:
        return take_key_listing(target, &reply, err);
    default:
        return take_fetched(target, &reply, err);
    }
}

static void ask(struct copy_target *target, enum copy_request type, struct buffer *request)
{
    target->asked = type;
    copy_put_request(request, type);
}

static int ask_to_open(struct copy_target *target, struct buffer *request, struct error *err)
{
    int code = copy_note_load(&target->store->index, &target->note, err);
    ask(target, COPY_OPEN, request);
    buffer_put_u64(request, target->required);
    return target->store->index.damaged ? 0 : code;
}

static int rebuild(struct copy_target *target, struct error *err)
{
    if (!target->note.rebuilding) {
        enter_stage(target, target->short_of_room ? STAGE_PURGE : STAGE_LOG);
        return 0;
    }
    struct update update;
    bool finished = false;
    begin_update(target, &update, err);
    rebuild_step(&update, &target->note.rebuilt, &finished);
    target->note.rebuilding = !finished;
    return finish_update(target, &update);
}

static int compact(struct copy_target *target, struct error *err)
{
    bool finished = false;
    int code = store_compact_locked(target->store, &finished, err);
    if (code == 0 && finished) {
        target->short_of_room = false;
        enter_stage(target, STAGE_LOG);
    }
    return code;
}

static void list_log(struct copy_target *target, struct buffer *request)
{
    const struct store_state *state = &target->store->state;
    if (target->listing_ended || state->object_digest == target->goal.object_digest) {
        enter_stage(target, STAGE_OBJECTS);
        return;
    }
    ask(target, COPY_LIST_LOG, request);
    buffer_put_u64(request, state->applied);
    copy_put_position(request, target->listed);
}

static int compare(struct copy_target *target, struct buffer *request, struct error *err)
{
    struct store *store = target->store;
    bool records = target->stage == STAGE_RECORDS;
    uint64_t goal = records ? target->goal.record_digest : target->goal.object_digest;
    uint64_t reached = records ? store->state.record_digest : store->state.object_digest;
    if (reached == goal || (target->listing_ended && target->stage == STAGE_PURGE)) {
        enter_stage(target, target->stage + 1);
        return 0;
    }
    if (!target->listing_ended) {
        ask(target, COPY_LIST_KEYS, request);
        comparison_ask(&target->comparison, request);
        return 0;
    }
    /* Both stores hold the same keys but their digests differ, so one of the two indexes is
     * damaged. */
    return target->comparison.listed_digest == goal
               ? index_damaged(&store->index, err)
               : error_set(err, EREMOTEIO, "its index is damaged");
}

/* Leaves out an object that the store lacks, since the source lacks it too. */
static void mend_object(struct update *update, const struct change *object, struct buffer *stored)
{
    struct index_key key = key_of_object(object->volume, &object->signature);
    struct pack_location location;
    struct envelope_info info;
    int code = store_locate(&update->store->index, key_slice(&key), &location, update->err);
    if (code != 0) {
        update->code = code == ENOENT ? 0 : code;
        return;
    }
    stored->size = 0;
    if (store_read_at(update->store, &location, stored, NULL) != 0 ||
        envelope_inspect(buffer_slice(stored), &object->signature, &info, NULL) == ERROR_DAMAGED) {
        update_change(update, object);
    }
}

static int mend_from(struct copy_target *target, struct slice segment, struct error *err)
{
    struct cursor changes;
    if (segment_open(segment, &changes, NULL) != 0) {
        return 0; /* a segment of an unknown format has nothing to offer */
    }
    struct update update;
    struct change change;
    struct buffer stored = {0};
    begin_update(target, &update, err);
    while (update.code == 0 && segment_next(&changes, &change)) {
        if (change.kind == CHANGE_PUT_OBJECT) {
            mend_object(&update, &change, &stored);
        }
    }
    buffer_free(&stored);
    return finish_update(target, &update);
}

/* Takes the newest segments first, because an object that is put again may have gained references.
 */
static int mend(struct copy_target *target, struct error *err)
{
    int code = 0;
    for (size_t bytes = 0; code == 0 && target->lent_count > 0 && bytes < MEND_BATCH_SIZE;) {
        struct slice segment = target->lent[target->lent_count - 1];
        code = mend_from(target, segment, err);
        target->lent_count -= code == 0;
        bytes += segment.size;
    }
    return code;
}

static int finish(struct copy_target *target, struct error *err)
{
    struct store *store = target->store;
    struct update update;
    begin_update(target, &update, err);
    update.state.applied = target->goal.applied;
    copy_note_put(&update, NULL);
    int code = update_finish(&update);
    code = code != 0 ? code : store_commit(store, err);
    if (code == 0 && store->index.damaged) {
        return index_damaged(&store->index, err);
    }
    if (code == 0) {
        store->copying = false;
        store->deletions++;
    }
    return code;
}

static int advance(struct copy_target *target, struct buffer *request, bool *finished,
                   struct error *err)
{
    int code = 0;
    if (target->wanted.size > 0) {
        ask(target, COPY_FETCH, request);
        buffer_append(request, target->wanted.data, target->wanted.size);
        return 0;
    }
    switch (target->stage) {
    case STAGE_OPEN:
        return ask_to_open(target, request, err);
    case STAGE_REBUILD:
        return rebuild(target, err);
    case STAGE_COMPACT:
        return compact(target, err);
    case STAGE_LOG:
        list_log(target, request);
        return 0;
    case STAGE_FINISH:
        code = mend(target, err);
        if (code == 0 && target->lent_count == 0) {
            code = finish(target, err);
            *finished = code == 0;
        }
        return code;
    default:
        return compare(target, request, err);
    }
}

int copy_target_step(struct copy_target *target, struct slice reply, struct buffer *request,
                     bool *finished, struct error *err)
{
    *finished = false;
    int code = store_lock(target->store, err);
    if (code != 0) {
        return code;
    }
    if (target->asked != 0) {
        code = take_reply(target, reply, err);
        target->asked = 0;
    }
    code = code != 0 ? code : advance(target, request, finished, err);
    target->short_of_room |= code == ENOSPC;
    return store_unlock(target->store, code);
}
