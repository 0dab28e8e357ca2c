#include "fs/gc/collection.h"

#include <stdlib.h>

#include "base/memory.h"
#include "fs/format/stored_json.h"
#include "fs/gc/marks.h"

/* With 4 bytes of filter an object, 1 dead object in 170,000 is taken for live; with 2, 1 in 1,700.
 */
#define FILTER_BYTES_WANTED 4
#define FILTER_BYTES_NEEDED 2
#define FILTER_BYTES_MIN MIB
#define RANGES 256 /* by the first byte of a signature */
/* Listing an object is this much cheaper than reading one. */
#define LISTED_PER_READ 16
/* A sweep must be able to mark the largest commit, or a busy volume would starve it. */
#define SWEEP_TURNS 16

struct doomed {
    struct signature signature;
    size_t size;
};

struct collection {
    struct volume *volume;
    struct collection_settings settings;
    struct collection_progress progress;
    size_t filter_bytes;
    unsigned ranges_per_pass;

    /* The pass. */
    unsigned first_range; /* RANGES once all are done */
    struct marks *marks;
    struct signature listed; /* the last object examined, or none */
    bool listed_all;
    bool behind; /* commits remain to be marked */
    struct doomed *doomed;
    size_t doomed_count;
};

struct collection_settings collection_default_settings(uint64_t seed)
{
    return (struct collection_settings){
        .seed = seed,
        .filter_bytes_max = 32 * MIB,
        .visited_max = 256 * KIB,
        .reads_per_turn = 4096,
        .batch = 16384,
    };
}

struct collection *collection_new(struct volume *volume, const struct collection_settings *settings)
{
    struct collection *collection = NEW(struct collection);
    collection->volume = volume_ref(volume);
    collection->settings = *settings;
    collection->doomed = memory_zeroed(settings->batch, sizeof *collection->doomed);
    uint64_t objects = store_volume_usage(volume->store, volume->id).objects;
    collection->progress.total = objects;
    size_t bytes = MIN(FILTER_BYTES_MIN, settings->filter_bytes_max);
    while (bytes < objects * FILTER_BYTES_WANTED && bytes < settings->filter_bytes_max) {
        bytes *= 2;
    }
    collection->filter_bytes = bytes;
    unsigned ranges = RANGES;
    while (ranges > 1 && objects * FILTER_BYTES_NEEDED * ranges / RANGES > bytes) {
        ranges /= 2;
    }
    collection->ranges_per_pass = ranges;
    return collection;
}

void collection_free(struct collection *collection)
{
    if (collection != NULL) {
        marks_free(collection->marks);
        volume_unref(collection->volume);
        free(collection->doomed);
        free(collection);
    }
}

static bool batch_is_ready(const struct collection *collection)
{
    return collection->listed_all || collection->doomed_count == collection->settings.batch;
}

enum collection_turn collection_turn(const struct collection *collection)
{
    if (collection->first_range == RANGES) {
        return COLLECTION_DONE;
    }
    return batch_is_ready(collection) && !collection->behind ? COLLECTION_SWEEP : COLLECTION_SEARCH;
}

struct collection_progress collection_progress(const struct collection *collection)
{
    return collection->progress;
}

static void start_pass(struct collection *collection)
{
    struct marks_settings settings = {
        .seed = collection->settings.seed,
        .filter_bytes = collection->filter_bytes,
        .visited_max = collection->settings.visited_max,
        .first = (uint8_t)collection->first_range,
        .last = (uint8_t)(collection->first_range + collection->ranges_per_pass - 1),
        .gaps = collection->settings.gaps,
        .gap_count = collection->settings.gap_count,
    };
    collection->marks = marks_new(collection->volume, &settings);
}

static void end_pass_if_swept(struct collection *collection)
{
    if (collection->listed_all && collection->doomed_count == 0 &&
        !marks_met_disguised(collection->marks)) {
        marks_free(collection->marks);
        collection->marks = NULL;
        collection->listed_all = false;
        collection->first_range += collection->ranges_per_pass;
    }
}

struct listing {
    struct collection *collection;
    size_t budget;
    bool paused;
};

static bool examine(void *arg, const struct signature *signature, size_t stored_size)
{
    struct listing *listing = arg;
    struct collection *collection = listing->collection;
    if (signature->bytes[0] >= collection->first_range + collection->ranges_per_pass) {
        return false;
    }
    /* An earlier range can have gained objects since its pass, and this one has no marks for it. */
    if (signature->bytes[0] >= collection->first_range &&
        !marks_contain(collection->marks, signature)) {
        collection->doomed[collection->doomed_count++] = (struct doomed){*signature, stored_size};
    }
    collection->listed = *signature;
    collection->progress.examined++;
    listing->paused =
        --listing->budget == 0 || collection->doomed_count == collection->settings.batch;
    return !listing->paused;
}

static int list_more(struct collection *collection, struct error *err)
{
    struct listing listing = {collection, collection->settings.reads_per_turn * LISTED_PER_READ,
                              false};
    struct signature after = collection->listed;
    int code = store_scan_objects(collection->volume->store, collection->volume->id,
                                  after.size > 0 ? &after : NULL, examine, &listing, err);
    collection->listed_all = code == 0 && !listing.paused;
    return code;
}

int collection_search(struct collection *collection, struct error *err)
{
    if (collection->marks == NULL) {
        start_pass(collection);
    }
    int64_t marked = 0;
    int code = marks_advance(collection->marks, collection->settings.reads_per_turn, &marked, err);
    collection->behind = marked == 0;
    if (code == 0 && !collection->behind && !batch_is_ready(collection)) {
        code = list_more(collection, err);
    }
    end_pass_if_swept(collection);
    return code;
}

int collection_sweep(struct collection *collection, int64_t present, struct packer *packer,
                     struct error *err)
{
    int64_t marked = 0;
    int code = marks_advance(collection->marks, SWEEP_TURNS * collection->settings.reads_per_turn,
                             &marked, err);
    collection->behind = marked == 0;
    if (code != 0 || collection->behind) {
        return code;
    }
    if (packer != NULL && marked != present) {
        return error_set(err, ERROR_DAMAGED, "the index of commits does not end at the present");
    }
    for (size_t i = 0; i < collection->doomed_count; i++) {
        const struct doomed *doomed = &collection->doomed[i];
        if (marks_contain(collection->marks, &doomed->signature)) {
            continue;
        }
        if (packer != NULL) {
            packer_delete_object(packer, &doomed->signature);
        }
        collection->progress.removed++;
        collection->progress.freed += doomed->size;
    }
    collection->doomed_count = 0;
    marks_mend_disguised(collection->marks, packer);
    end_pass_if_swept(collection);
    return 0;
}

void collection_pack_due(struct packer *packer, uint32_t volume, bool due)
{
    struct record_key key = record_key(volume, RECORD_COLLECT);
    if (due) {
        stored_json_pack(packer, &key, stored_json_new());
    } else {
        packer_delete_record(packer, record_key_slice(&key));
    }
}

bool collection_is_due(struct store *store, uint32_t volume)
{
    struct record_key key = record_key(volume, RECORD_COLLECT);
    struct buffer value = {0};
    bool due = store_get_record(store, record_key_slice(&key), &value, NULL) == 0;
    buffer_free(&value);
    return due;
}
