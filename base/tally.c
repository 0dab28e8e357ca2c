#include "base/tally.h"

#include "base/cursor.h"
#include "base/memory.h"

static struct tally_entry *find(const struct tally *tally, uint64_t key)
{
    struct tally_entry *entry = NULL;
    HASH_FIND(hh, tally->entries, &key, sizeof key, entry);
    return entry;
}

uint64_t tally_get(const struct tally *tally, uint64_t key)
{
    const struct tally_entry *entry = find(tally, key);
    return entry != NULL ? entry->count : 0;
}

void tally_set(struct tally *tally, uint64_t key, uint64_t count)
{
    struct tally_entry *entry = find(tally, key);
    if (entry == NULL && count > 0) {
        entry = NEW(struct tally_entry);
        entry->key = key;
        HASH_ADD(hh, tally->entries, key, sizeof key, entry);
    }
    if (count > 0) {
        entry->count = count;
    } else if (entry != NULL) {
        HASH_DEL(tally->entries, entry);
        free(entry);
    }
}

void tally_add(struct tally *tally, uint64_t key)
{
    tally_set(tally, key, tally_get(tally, key) + 1);
}

void tally_subtract(struct tally *tally, uint64_t key)
{
    tally_set(tally, key, MAX(tally_get(tally, key), 1) - 1);
}

size_t tally_size(const struct tally *tally)
{
    return HASH_COUNT(tally->entries);
}

void tally_clear(struct tally *tally)
{
    struct tally_entry *entry = tally->entries;
    HASH_CLEAR(hh, tally->entries);
    while (entry != NULL) {
        struct tally_entry *next = entry->hh.next;
        free(entry);
        entry = next;
    }
}

void tally_encode(struct buffer *out, const struct tally *tally)
{
    for (const struct tally_entry *entry = tally->entries; entry != NULL; entry = entry->hh.next) {
        buffer_put_varint(out, entry->key);
        buffer_put_varint(out, entry->count);
    }
}

bool tally_decode(struct slice bytes, size_t most, struct tally *tally)
{
    tally_clear(tally);
    struct cursor cursor = cursor_of(bytes);
    while (cursor_more(&cursor) && tally_size(tally) < most) {
        uint64_t key = cursor_varint(&cursor);
        tally_set(tally, key, cursor_varint(&cursor));
    }
    return cursor_finished(&cursor);
}
