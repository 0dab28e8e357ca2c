#include "store/copy/copy_note.h"

#include <string.h>
#include <xxhash.h>

#include "store/copy/copy_message.h"

int copy_note_load(struct index *index, struct copy_note *note, struct error *err)
{
    struct index_key key = key_of_space(KEY_COPY);
    struct buffer value = {0};
    int code = index_get(index, key_slice(&key), &value, err);
    struct cursor cursor = cursor_of(buffer_slice(&value));
    note->required = cursor_u64(&cursor);
    note->rebuilding = cursor_u8(&cursor) != 0;
    note->rebuilt = copy_read_position(&cursor);
    note->source = cursor_u64(&cursor);
    note->fetched = copy_read_position(&cursor);
    if (code == 0 && !cursor_finished(&cursor)) {
        code = index_damaged(index, err);
    }
    buffer_free(&value);
    return code == ENOENT ? 0 : code;
}

void copy_note_put(struct update *update, const struct copy_note *note)
{
    struct index_key key = key_of_space(KEY_COPY);
    if (note == NULL) {
        sorted_map_put_tombstone(&update->changes, key_slice(&key));
        return;
    }
    struct buffer value = {0};
    buffer_put_u64(&value, note->required);
    buffer_put_u8(&value, note->rebuilding);
    copy_put_position(&value, note->rebuilt);
    buffer_put_u64(&value, note->source);
    copy_put_position(&value, note->fetched);
    sorted_map_put(&update->changes, key_slice(&key), buffer_slice(&value));
    buffer_free(&value);
}

void copy_note_set_source(struct copy_note *note, const char *name)
{
    uint64_t source = XXH3_64bits(name, strlen(name));
    if (source != note->source) {
        note->source = source;
        note->fetched = (struct position){0};
    }
}
