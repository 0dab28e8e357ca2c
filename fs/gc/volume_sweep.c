#include "fs/gc/volume_sweep.h"

#include "fs/format/records.h"
#include "store/segment.h"

#define DELETIONS_PER_SEGMENT 4096

struct sweep {
    struct volume_sweep_cursor *cursor;
    struct buffer *segment;
    size_t count;
};

static bool take_first(void *arg, struct slice key, struct slice value)
{
    (void)value;
    return !record_key_number(key, arg);
}

static bool delete_object(void *arg, const struct signature *signature, size_t stored_size)
{
    (void)stored_size;
    struct sweep *sweep = arg;
    segment_delete_object(sweep->segment, sweep->cursor->volume, signature);
    sweep->cursor->last_object = *signature;
    return ++sweep->count < DELETIONS_PER_SEGMENT;
}

static bool delete_record(void *arg, struct slice key, struct slice value)
{
    (void)value;
    struct sweep *sweep = arg;
    segment_delete_record(sweep->segment, key);
    return ++sweep->count < DELETIONS_PER_SEGMENT;
}

/* Records go first, so that no head outlives its objects. */
int volume_sweep_step(struct store *store, struct volume_sweep_cursor *cursor,
                      struct buffer *segment, struct error *err)
{
    const struct slice all = slice_of(NULL, 0);
    uint64_t volume = 0;
    int code = store_scan_records(store, slice_of_string(RECORD_DESTROYED), all, SCAN_ASCENDING,
                                  take_first, &volume, err);
    if (code != 0 || volume == 0) {
        return code;
    }
    if (cursor->volume != volume) {
        *cursor = (struct volume_sweep_cursor){.volume = (uint32_t)volume};
    }
    struct sweep sweep = {cursor, segment, 0};
    struct record_key prefix = record_key(cursor->volume, "");
    code = store_scan_records(store, record_key_slice(&prefix), all, SCAN_ASCENDING, delete_record,
                              &sweep, err);
    if (code == 0 && sweep.count == 0) {
        struct signature after = cursor->last_object;
        code = store_scan_objects(store, cursor->volume, after.size != 0 ? &after : NULL,
                                  delete_object, &sweep, err);
    }
    if (code == 0 && sweep.count == 0) {
        struct record_key key = record_key_destroyed(cursor->volume);
        segment_delete_record(segment, record_key_slice(&key));
    }
    return code;
}
