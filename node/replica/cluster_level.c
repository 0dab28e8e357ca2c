#include "node/replica/cluster_level.h"

#include "base/level.h"
#include "store/segment.h"

#define RECORD_LEVEL "level"
#define RECORD_VERSION 1

unsigned cluster_level_load(struct store *store)
{
    struct buffer value = {0};
    int code = store_get_record(store, slice_of_string(RECORD_LEVEL), &value, NULL);
    struct cursor cursor = cursor_of(buffer_slice(&value));
    unsigned version = cursor_u8(&cursor);
    unsigned level = cursor_u8(&cursor);
    bool sound = code == 0 && version == RECORD_VERSION && cursor_finished(&cursor);
    buffer_free(&value);
    return sound && level > LEVEL_0_1 ? level : LEVEL_0_1;
}

struct blob *cluster_level_segment(unsigned level)
{
    const uint8_t value[] = {RECORD_VERSION, (uint8_t)level};
    struct buffer segment = {0};
    segment_put_record(&segment, slice_of_string(RECORD_LEVEL), slice_of(value, sizeof value));
    struct blob *blob = blob_copy(buffer_slice(&segment));
    buffer_free(&segment);
    return blob;
}
