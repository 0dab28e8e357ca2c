/* Compaction removes the packs in which nothing lives, which needs no room; then moves the live
 * objects out of each wasteful pack and removes that, which needs room for one pack; then lets the
 * back end shrink.
 *
 * A pack goes only after the index that no longer names it is durable, and its usage only after
 * the pack, so a crash at any point leaves work for the next compaction and nothing worse. A pack
 * stays while a snapshot holds it, and while a damaged object in it waits for repair. */
#include "base/memory.h"
#include "store/pack.h"
#include "store/update.h"

/* A pack or an index is worth rewriting when more than one part in this many is waste. */
#define WASTE_PARTS 20
#define PACKS_PER_STEP 256
#define REMOVALS_PER_STEP 16
#define ROOM_TO_SPARE MIB

static int remove_pack(struct store *store, uint32_t number, struct error *err)
{
    struct update update;
    if (number == store->state.end.pack) {
        update_begin(&update, store, err);
        update_close_pack(&update);
        int code = update_finish(&update);
        code = code != 0 ? code : store_commit(store, err);
        if (code != 0) {
            return code;
        }
    }
    update_begin(&update, store, err);
    if (update.code == 0) {
        struct index_key key = key_of_number(KEY_PACK, number);
        sorted_map_put_tombstone(&update.changes, key_slice(&key));
        store->compaction.made_room = true;
        update.code =
            store->backend->ops->truncate(store->backend, (struct position){number, 0}, err);
    }
    return update_finish(&update);
}

static void enter_stage(struct store *store, enum compaction_stage stage)
{
    store->compaction.stage = stage;
    store->compaction.at = (struct position){0};
}

static void pass_pack(struct store *store, const struct pack *pack)
{
    store->compaction.at = (struct position){pack->number + 1, 0};
}

static int sweep(struct store *store, struct error *err)
{
    int code = store_commit(store, err);
    for (size_t seen = 0, removed = 0;
         code == 0 && seen < PACKS_PER_STEP && removed < REMOVALS_PER_STEP; seen++) {
        struct pack pack;
        code = pack_find(&store->index, store->compaction.at.pack, &pack, err);
        if (code == 0 && pack.usage.objects == 0) {
            code = remove_pack(store, pack.number, err);
            removed++;
        }
        if (code == 0) {
            pass_pack(store, &pack);
        }
    }
    if (code == ENOENT) {
        enter_stage(store, COMPACTION_REWRITE);
        return 0;
    }
    return code;
}

struct survivors {
    struct store *store;
    struct buffer segment;
};

static int gather_if_live(void *arg, const struct change *object, struct position at,
                          struct error *err)
{
    struct survivors *survivors = arg;
    bool live = false;
    int code = pack_holds_live(&survivors->store->index, object, at, &live, err);
    if (live) {
        buffer_append(&survivors->segment, object->encoded.data, object->encoded.size);
    }
    return code;
}

static int move_survivors(struct store *store, const struct pack *pack, struct error *err)
{
    struct survivors survivors = {.store = store};
    struct buffer window = {0};
    struct position at = store->compaction.at;
    struct update update;
    update_begin(&update, store, err);
    update.moving = true;
    update.log_index = pack->usage.last_index;
    if (pack->number == store->state.end.pack) {
        update_close_pack(&update);
    }
    if (update.code == 0) {
        update.code = pack_advance(store, pack, &at, &window, gather_if_live, &survivors, err);
    }
    struct cursor objects = cursor_of(buffer_slice(&survivors.segment));
    struct change object;
    while (segment_next(&objects, &object)) {
        update_change(&update, &object);
    }
    int code = update_finish(&update);
    if (code == 0) {
        store->compaction.at = at;
    }
    buffer_free(&survivors.segment);
    buffer_free(&window);
    return code;
}

static bool is_worth_rewriting(struct store *store, const struct usage *usage)
{
    if (usage->written - usage->bytes <= usage->written / WASTE_PARTS) {
        return false;
    }
    struct store_space space = store_host_space(store);
    bool fits =
        space.total == 0 || space.available > usage->bytes + usage->bytes / 8 + ROOM_TO_SPARE;
    store->compaction.lacked_room |= !fits;
    return fits;
}

static int rewrite_pack(struct store *store, const struct pack *pack, struct error *err)
{
    int code = move_survivors(store, pack, err);
    if (code != 0 || store->compaction.at.pack == pack->number) {
        return code;
    }
    struct index_key key = key_of_number(KEY_PACK, pack->number);
    struct usage left;
    code = store_commit(store, err);
    code = code != 0 ? code : usage_load(&store->index, key_slice(&key), &left, err);
    return code != 0 || left.objects > 0 ? code : remove_pack(store, pack->number, err);
}

static int rewrite(struct store *store, struct error *err)
{
    for (size_t seen = 0; seen < PACKS_PER_STEP; seen++) {
        struct position at = store->compaction.at;
        struct pack pack;
        int code = pack_find(&store->index, at.pack, &pack, err);
        if (code == ENOENT) {
            enter_stage(store, COMPACTION_SHRINK);
            return 0;
        }
        if (code != 0) {
            return code;
        }
        if (at.offset > 0 || is_worth_rewriting(store, &pack.usage)) {
            return rewrite_pack(store, &pack, err);
        }
        pass_pack(store, &pack);
    }
    return 0;
}

static int shrink(struct store *store, struct error *err)
{
    bool stale = store->state.stale_keys > store->state.objects / WASTE_PARTS;
    bool finished = true;
    int code = store_commit(store, err);
    if (code == 0 && store->backend->ops->shrink != NULL) {
        code = store->backend->ops->shrink(store->backend, stale, &finished, err);
    }
    if (code != 0 || !finished) {
        return code;
    }
    struct compaction *compaction = &store->compaction;
    bool again = compaction->deletions != store->deletions ||
                 (compaction->lacked_room && compaction->made_room);
    *compaction = (struct compaction){.stage = again ? COMPACTION_SWEEP : COMPACTION_IDLE,
                                      .deletions = store->deletions};
    if (!stale) {
        return 0;
    }
    struct update update;
    update_begin(&update, store, err);
    update.state.stale_keys = 0;
    return update_finish(&update);
}

int store_compact_locked(struct store *store, bool *finished, struct error *err)
{
    struct compaction *compaction = &store->compaction;
    if (compaction->stage == COMPACTION_IDLE) {
        *compaction = (struct compaction){.stage = COMPACTION_SWEEP, .deletions = store->deletions};
    }
    int code = 0;
    if (store->pack_holds > 0) {
        compaction->held_back = true;
        enter_stage(store, COMPACTION_IDLE);
    } else if (compaction->stage == COMPACTION_SWEEP) {
        code = sweep(store, err);
    } else if (compaction->stage == COMPACTION_REWRITE) {
        code = rewrite(store, err);
    } else {
        code = shrink(store, err);
    }
    *finished = compaction->stage == COMPACTION_IDLE;
    return code;
}

int store_compact(struct store *store, bool *finished, struct error *err)
{
    *finished = false;
    int code = store_lock(store, err);
    if (code != 0) {
        return code;
    }
    code = store_check_whole(store, err);
    return store_unlock(store, code != 0 ? code : store_compact_locked(store, finished, err));
}
