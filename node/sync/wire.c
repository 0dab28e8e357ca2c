#include "node/sync/wire.h"

int sync_wire_malformed(struct error *err)
{
    return error_set(err, ERROR_MALFORMED, "a message of the sync is malformed");
}

int sync_wire_open(struct slice bytes, struct cursor *cursor, struct error *err)
{
    *cursor = cursor_of(bytes);
    uint8_t version = cursor_u8(cursor);
    if (cursor->failed) {
        return sync_wire_malformed(err);
    }
    if (version != SYNC_WIRE_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "the other side syncs in format %u, and this release knows %d; upgrade "
                         "the older one",
                         version, SYNC_WIRE_VERSION);
    }
    return 0;
}
