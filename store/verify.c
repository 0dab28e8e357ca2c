/* First the packs are read in order, which is what disks do best, counting the live objects that
 * are sound. Damage cannot be trusted to say what it hit, so a pack that comes up short is only
 * noted. Then the index is read and summed, and its objects in those packs are read one by one. */
#include "store/verify.h"

#include <stdlib.h>

#include "base/memory.h"
#include "store/index_snapshot.h"
#include "store/object/envelope.h"
#include "store/pack.h"
#include "store/update.h"

#define STEP_SIZE MIB

enum stage {
    STAGE_START,
    STAGE_PACKS,
    STAGE_OBJECTS,
    STAGE_RECORDS,
};

struct verifier {
    struct store *store;
    struct verify_visitor visitor;
    enum stage stage;
    struct buffer bytes;

    uint32_t last_pack;
    struct position at;
    struct pack pack; /* as it was when its walk began */
    uint64_t sound_count;
    struct sorted_map short_packs;

    struct index_snapshot *snapshot;
    struct buffer reached; /* the last key that was summed */
    uint64_t digest;
    size_t step_size;
    int code;
    struct error *err;
};

struct verifier *verifier_new(struct store *store, const struct verify_visitor *visitor)
{
    struct verifier *verifier = NEW(struct verifier);
    verifier->store = store;
    verifier->visitor = *visitor;
    return verifier;
}

void verifier_free(struct verifier *verifier)
{
    if (verifier != NULL) {
        index_snapshot_close(verifier->snapshot);
        sorted_map_clear(&verifier->short_packs);
        buffer_free(&verifier->bytes);
        buffer_free(&verifier->reached);
        free(verifier);
    }
}

static void visit_sound(const struct verifier *verifier, const struct change *object)
{
    if (verifier->visitor.sound != NULL) {
        verifier->visitor.sound(verifier->visitor.arg, object->volume, &object->signature,
                                object->value);
    }
}

static int count_if_live(void *arg, const struct change *object, struct position at,
                         struct error *err)
{
    struct verifier *verifier = arg;
    bool live = false;
    int code = pack_holds_live(&verifier->store->index, object, at, &live, err);
    if (live) {
        verifier->sound_count++;
        visit_sound(verifier, object);
    }
    return code;
}

static int step_packs(struct verifier *verifier, struct error *err)
{
    struct store *store = verifier->store;
    struct pack *pack = &verifier->pack;
    if (verifier->at.offset == 0) {
        int code = pack_find(&store->index, verifier->at.pack, pack, err);
        if (code == ENOENT || (code == 0 && pack->number > verifier->last_pack)) {
            verifier->stage = STAGE_OBJECTS;
            return index_snapshot_open(store, false, &verifier->snapshot, err);
        }
        if (code != 0) {
            return code;
        }
        verifier->sound_count = 0;
    }
    int code =
        pack_advance(store, pack, &verifier->at, &verifier->bytes, count_if_live, verifier, err);
    verifier->step_size = verifier->bytes.size;
    if (verifier->at.offset == 0 && verifier->sound_count != pack->usage.objects) {
        sorted_map_put(&verifier->short_packs, slice_of(&pack->number, sizeof pack->number),
                       slice_of(NULL, 0));
    }
    return code;
}

/* Stores the object again if its header in the pack is damaged. Such an object can still be read,
 * but compaction, catch-up and a rebuild would miss it. */
static void mend_header(struct store *store, const struct change *object)
{
    if (store_lock(store, NULL) != 0) {
        return;
    }
    struct buffer segment = {0};
    struct buffer stored = {0};
    struct index_key key = key_of_object(object->volume, &object->signature);
    struct pack_location location;
    segment_put_object(&segment, object->volume, &object->signature, object->value);
    if (!store_needs_copy(store) &&
        store_locate(&store->index, key_slice(&key), &location, NULL) == 0 &&
        location.envelope_size == object->value.size &&
        spill_read(&store->spill, location.at, location.header_size, &stored, NULL) == 0 &&
        !slice_starts_with(slice_of(segment.data + 1, segment.size - 1), buffer_slice(&stored))) {
        struct update update;
        update_begin(&update, store, NULL);
        update_apply(&update, buffer_slice(&segment));
        update_finish(&update);
    }
    store_unlock(store, 0);
    buffer_free(&segment);
    buffer_free(&stored);
}

static int verify_object(struct verifier *verifier, struct change *object)
{
    struct store *store = verifier->store;
    struct envelope_info info;
    verifier->bytes.size = 0;
    int code = store_get_object(store, object->volume, &object->signature, &verifier->bytes,
                                verifier->err);
    object->value = buffer_slice(&verifier->bytes);
    verifier->step_size += object->value.size;
    if (code == 0) {
        code = envelope_inspect(object->value, &object->signature, &info, verifier->err);
    }
    if (code == 0) {
        visit_sound(verifier, object);
        mend_header(store, object);
    } else if (code == ERROR_DAMAGED && !store->index.damaged) {
        verifier->visitor.damaged(verifier->visitor.arg, object->volume, &object->signature);
        return 0;
    }
    return code == ENOENT ? 0 : code;
}

static bool sum_entry(void *arg, struct slice key, struct slice value)
{
    struct verifier *verifier = arg;
    if (slice_equal(key, buffer_slice(&verifier->reached))) {
        return true;
    }
    verifier->reached.size = 0;
    buffer_append(&verifier->reached, key.data, key.size);
    verifier->digest += digest_of_entry(key, value);
    verifier->step_size += key.size + value.size;

    struct change object;
    struct pack_location location;
    if (verifier->stage == STAGE_OBJECTS) {
        if (!key_parse_change(key, &object) || !location_decode(value, &location)) {
            verifier->code = index_damaged(&verifier->snapshot->index, verifier->err);
        } else if (sorted_map_find(&verifier->short_packs,
                                   slice_of(&location.at.pack, sizeof location.at.pack)) != NULL) {
            verifier->code = verify_object(verifier, &object);
        }
    }
    return verifier->code == 0 && verifier->step_size < STEP_SIZE;
}

static int step_index(struct verifier *verifier, bool *finished, struct error *err)
{
    struct index_snapshot *snapshot = verifier->snapshot;
    bool records = verifier->stage == STAGE_RECORDS;
    struct index_key prefix = key_of_space(records ? KEY_RECORD : KEY_OBJECT);
    verifier->err = err;
    int code = index_scan(&snapshot->index, key_slice(&prefix), buffer_slice(&verifier->reached),
                          SCAN_ASCENDING, sum_entry, verifier, err);
    code = code != 0 ? code : verifier->code;
    if (code != 0 || verifier->step_size >= STEP_SIZE) {
        return code;
    }
    uint64_t expected = records ? snapshot->state.record_digest : snapshot->state.object_digest;
    if (verifier->digest != expected && index_snapshot_is_exact(snapshot)) {
        return index_damaged(&snapshot->index, err);
    }
    verifier->stage = STAGE_RECORDS;
    verifier->digest = 0;
    *finished = records;
    return 0;
}

int verifier_step(struct verifier *verifier, uint64_t *bytes, bool *finished, struct error *err)
{
    struct store *store = verifier->store;
    *finished = false;
    verifier->step_size = 0;
    int code = store_check_whole(store, err);
    if (code == 0 && verifier->stage == STAGE_START) {
        pthread_mutex_lock(&store->writer);
        verifier->last_pack = store->state.end.pack;
        pthread_mutex_unlock(&store->writer);
        verifier->stage = STAGE_PACKS;
    }
    if (code == 0) {
        code = verifier->stage == STAGE_PACKS ? step_packs(verifier, err)
                                              : step_index(verifier, finished, err);
    }
    *bytes += verifier->step_size;
    if (code != 0 || *finished) {
        index_snapshot_close(verifier->snapshot);
        verifier->snapshot = NULL;
    }
    return code;
}
