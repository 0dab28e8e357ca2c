#include "store/backend/unsynced.h"

#include <stdlib.h>

#include "base/memory.h"

void unsynced_cut(struct unsynced *unsynced, struct position at)
{
    size_t kept = 0;
    for (size_t i = 0; i < unsynced->count; i++) {
        struct unsynced_write write = unsynced->writes[i];
        if (write.at.pack == at.pack) {
            size_t size = MIN(write.size, at.offset - MIN(at.offset, write.at.offset));
            unsynced->bytes -= write.size - size;
            write.size = size;
        }
        if (write.size > 0) {
            unsynced->writes[kept++] = write;
        } else {
            free(write.bytes);
        }
    }
    unsynced->count = kept;
}

void unsynced_add(struct unsynced *unsynced, struct position at, struct slice bytes)
{
    if (unsynced->count > 0) {
        const struct unsynced_write *last = &unsynced->writes[unsynced->count - 1];
        if (last->at.pack != at.pack || last->at.offset + last->size != at.offset) {
            unsynced_cut(unsynced, at);
        }
    }
    *ARRAY_PUSH(unsynced->writes, unsynced->count) =
        (struct unsynced_write){at, memory_copy(bytes.data, bytes.size), bytes.size};
    unsynced->bytes += bytes.size;
}

void unsynced_clear(struct unsynced *unsynced)
{
    for (size_t i = 0; i < unsynced->count; i++) {
        free(unsynced->writes[i].bytes);
    }
    free(unsynced->writes);
    *unsynced = (struct unsynced){0};
}
