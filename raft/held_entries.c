#include "raft/held_entries.h"

#include <stdlib.h>

#include "base/memory.h"
#include "raft/internal.h"

void held_entries_take(struct held_entries *held, const struct consensus *consensus)
{
    const struct memory_log *log = &consensus->log;
    held_entries_clear(held);
    held->data = memory_zeroed(log->count, sizeof *held->data);
    held->owners = (struct blob **)memory_zeroed(log->count, sizeof(struct blob *));
    for (size_t i = 0; i < log->count; i++) {
        if (log->entries[i].kind == ENTRY_DATA) {
            held->data[held->count] = log->entries[i].bytes;
            held->owners[held->count++] = blob_ref(log->entries[i].owner);
        }
    }
}

void held_entries_clear(struct held_entries *held)
{
    for (size_t i = 0; i < held->count; i++) {
        blob_unref(held->owners[i]);
    }
    free(held->data);
    free((void *)held->owners);
    *held = (struct held_entries){0};
}
