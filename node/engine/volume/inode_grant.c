#include "node/engine/volume/inode_grant.h"

#include "fs/format/records.h"

#define GRANT_VERSION 1
#define GRANT_SIZE 65536

int inode_grant_load(struct live_volume *live, struct error *err)
{
    struct buffer value = {0};
    struct record_key key = record_key(live->settings.id, RECORD_GRANT);
    int code = store_get_record(live->engine->store, record_key_slice(&key), &value, err);
    live->next_ino = live->head.next_ino;
    if (code == 0) {
        struct cursor cursor = cursor_of(buffer_slice(&value));
        uint8_t version = cursor_u8(&cursor);
        uint64_t granted = cursor_u64(&cursor);
        live->next_ino = MAX(live->next_ino, granted);
        if (version != GRANT_VERSION || !cursor_finished(&cursor)) {
            code = error_set(err, ERROR_FORMAT,
                             "its inode grant has format %u, which this release does not know",
                             version);
        }
    }
    buffer_free(&value);
    live->granted = live->engine->env->replicated ? live->next_ino : UINT64_MAX;
    return code == ENOENT ? 0 : code;
}

uint64_t inode_grant_renew(const struct live_volume *live, struct packer *packer)
{
    if (live->next_ino + GRANT_SIZE / 2 <= live->granted) {
        return live->granted;
    }
    uint64_t granted = live->next_ino + GRANT_SIZE;
    struct buffer value = {0};
    buffer_put_u8(&value, GRANT_VERSION);
    buffer_put_u64(&value, granted);
    struct record_key key = record_key(live->settings.id, RECORD_GRANT);
    packer_put_record(packer, record_key_slice(&key), buffer_slice(&value));
    buffer_free(&value);
    return granted;
}
