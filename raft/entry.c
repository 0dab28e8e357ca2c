#include "raft/entry.h"

#include <assert.h>

#include "base/memory.h"

#define TABLE_ROW_MIN 3

struct log_entry entry_of_config(uint64_t term, const struct cluster_config *config)
{
    struct buffer bytes = {0};
    cluster_config_put(&bytes, config);
    struct blob *owner = blob_take(&bytes);
    return (struct log_entry){term, ENTRY_CONFIG, blob_slice(owner), owner};
}

void entry_get_config(const struct log_entry *entry, struct cluster_config *config)
{
    struct cursor cursor = cursor_of(entry->bytes);
    cluster_config_read(&cursor, config);
    assert(entry->kind == ENTRY_CONFIG && cursor_finished(&cursor));
}

struct slice *entries_gather(struct buffer *head, const struct log_entry *entries, size_t count)
{
    struct slice *parts = memory_zeroed(count + 2, sizeof *parts);
    buffer_put_varint(head, count);
    for (size_t i = 0; i < count; i++) {
        buffer_put_varint(head, entries[i].term);
        buffer_put_u8(head, (uint8_t)entries[i].kind);
        buffer_put_varint(head, entries[i].bytes.size);
        parts[1 + i] = entries[i].bytes;
    }
    parts[0] = buffer_slice(head);
    return parts;
}

static bool is_well_formed(const struct log_entry *entry)
{
    if (entry->kind != ENTRY_CONFIG) {
        return entry->kind == ENTRY_DATA ||
               (entry->kind == ENTRY_BARRIER && entry->bytes.size == 0);
    }
    struct cluster_config config;
    struct cursor cursor = cursor_of(entry->bytes);
    cluster_config_read(&cursor, &config);
    return cursor_finished(&cursor) && cluster_config_voters(&config) > 0;
}

struct log_entry *entries_read(struct cursor *cursor, struct blob *owner, uint64_t min_term,
                               uint64_t max_term, size_t *count)
{
    *count = cursor_varint(cursor);
    if (*count > cursor->rest.size / TABLE_ROW_MIN) {
        cursor->failed = true;
        *count = 0;
    }
    struct log_entry *entries = memory_zeroed(*count, sizeof *entries);
    for (size_t i = 0; i < *count; i++) {
        entries[i].term = cursor_varint(cursor);
        entries[i].kind = cursor_u8(cursor);
        entries[i].bytes.size = cursor_varint(cursor);
        entries[i].owner = owner;
    }
    uint64_t term = MAX(min_term, 1);
    for (size_t i = 0; i < *count && !cursor->failed; i++) {
        entries[i].bytes = cursor_take(cursor, entries[i].bytes.size);
        if (entries[i].term < term || entries[i].term > max_term || !is_well_formed(&entries[i])) {
            cursor->failed = true;
        }
        term = entries[i].term;
    }
    return entries;
}

uint64_t counter_read(struct cursor *cursor)
{
    uint64_t value = cursor_varint(cursor);
    if (value > COUNTER_MAX) {
        cursor->failed = true;
        return 0;
    }
    return value;
}
