#include "node/engine/sessions/kept_locks.h"

void kept_locks_clear(struct kept_locks *kept)
{
    counter_map_clear(&kept->list);
    kept->kind = KEPT_LOCKS_NONE;
}

bool kept_locks_include(const struct kept_locks *kept, uint64_t ino)
{
    bool listed = counter_map_get(&kept->list, ino) > 0;
    return kept->kind == (listed ? KEPT_LOCKS_LISTED : KEPT_LOCKS_UNLISTED);
}

bool kept_locks_exclude(struct kept_locks *kept, uint64_t ino)
{
    if (!kept_locks_include(kept, ino)) {
        return false;
    }
    counter_map_set(&kept->list, ino, kept->kind == KEPT_LOCKS_UNLISTED);
    if (counter_map_size(&kept->list) > KEPT_LOCKS_LIST_MAX) {
        kept_locks_clear(kept);
    }
    return true;
}

void kept_locks_encode(struct buffer *out, const struct kept_locks *kept)
{
    struct buffer list = {0};
    counter_map_encode(&list, &kept->list);
    buffer_put_u8(out, (uint8_t)kept->kind);
    buffer_put_slice(out, buffer_slice(&list));
    buffer_free(&list);
}

bool kept_locks_decode(struct cursor *cursor, struct kept_locks *kept)
{
    uint8_t kind = cursor_u8(cursor);
    if (kind != KEPT_LOCKS_LISTED && kind != KEPT_LOCKS_UNLISTED) {
        return false;
    }
    kept->kind = (enum kept_locks_kind)kind;
    return counter_map_decode(cursor_slice(cursor), KEPT_LOCKS_LIST_MAX, &kept->list);
}
