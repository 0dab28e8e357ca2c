#include "node/sync/sync_link.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fs/format/stored_json.h"

#define RECORD_LINK "link/" /* by the volume's uuid */
#define WHAT "a link's record"

static const char *const head_names[SYNC_LINK_HEADS] = {"Local", "Remote", "Merged", "Offered"};

void sync_link_clear(struct sync_link *link)
{
    for (size_t i = 0; i < SYNC_LINK_HEADS; i++) {
        head_clear(&link->heads[i]);
    }
    free(link->url);
    free(link->key_file);
    *link = (struct sync_link){0};
}

void sync_link_set_head(struct sync_link *link, enum sync_link_head which, const struct head *head)
{
    struct head copy = {0};
    if (head != NULL) {
        head_copy(&copy, head);
    }
    head_clear(&link->heads[which]);
    link->heads[which] = copy;
}

cJSON *sync_link_to_json(const struct sync_link *link)
{
    cJSON *json = stored_json_new();
    json_add_base64(json, "Volume", slice_of(link->uuid, sizeof link->uuid));
    json_add_bytes(json, "Url", slice_of_string(link->url));
    if (link->key_file != NULL) {
        json_add_bytes(json, "KeyFile", slice_of_string(link->key_file));
    }
    json_add_u64(json, "Token", link->token);
    json_add_i64(json, "Synced", link->synced);
    for (size_t i = 0; i < SYNC_LINK_HEADS; i++) {
        struct buffer text = {0};
        if (link->heads[i].inodes != NULL) {
            head_encode(&text, &link->heads[i]);
            json_add_bytes(json, head_names[i], buffer_slice(&text));
        }
        buffer_free(&text);
    }
    return json;
}

/* NULL if there is none. */
static char *get_text(const cJSON *json, const char *key)
{
    struct buffer text = {0};
    bool valid =
        json_get_bytes(json, key, &text) && text.size > 0 && text.size < SYNC_LINK_TEXT_MAX;
    char *copy = valid ? slice_to_string(buffer_slice(&text)) : NULL;
    buffer_free(&text);
    return copy;
}

int sync_link_from_json(const cJSON *json, struct sync_link *link, struct error *err)
{
    *link = (struct sync_link){.url = get_text(json, "Url"), .key_file = get_text(json, "KeyFile")};
    struct buffer bytes = {0};
    int code = stored_json_check(json, WHAT, err);
    if (code == 0 &&
        (link->url == NULL || !json_as_base64(json_get(json, "Volume"), &bytes) ||
         bytes.size != sizeof link->uuid || !json_get_u64(json, "Token", &link->token) ||
         !json_get_i64(json, "Synced", &link->synced))) {
        code = error_set(err, ERROR_MALFORMED, WHAT " is malformed");
    } else if (code == 0) {
        memcpy(link->uuid, bytes.data, bytes.size);
    }
    for (size_t i = 0; code == 0 && i < SYNC_LINK_HEADS; i++) {
        bytes.size = 0;
        if (json_get(json, head_names[i]) != NULL) {
            json_get_bytes(json, head_names[i], &bytes);
            code = head_decode(buffer_slice(&bytes), &link->heads[i], err);
        }
    }
    if (code != 0) {
        sync_link_clear(link);
    }
    buffer_free(&bytes);
    return code;
}

static struct record_key key_of(uint32_t volume, const char *kind, const struct sync_link *link,
                                const char *suffix)
{
    char name[RECORD_NAME_MAX];
    size_t length = 0;
    for (size_t i = 0; i < sizeof link->uuid; i++) {
        length += (size_t)snprintf(name + length, sizeof name - length, "%02x", link->uuid[i]);
    }
    snprintf(name + length, sizeof name - length, "%s", suffix);
    return record_key_named(volume, kind, name);
}

static void pack_anchors(struct packer *packer, uint32_t volume, const struct sync_link *link,
                         bool keep)
{
    for (size_t i = 0; i < SYNC_LINK_HEADS; i++) {
        struct record_key key = key_of(volume, RECORD_ANCHOR, link, head_names[i]);
        struct buffer text = {0};
        if (keep && link->heads[i].inodes != NULL) {
            head_encode(&text, &link->heads[i]);
            packer_put_record(packer, record_key_slice(&key), buffer_slice(&text));
        } else {
            packer_delete_record(packer, record_key_slice(&key));
        }
        buffer_free(&text);
    }
}

void sync_link_pack(struct packer *packer, uint32_t volume, const struct sync_link *link)
{
    struct record_key key = key_of(volume, RECORD_LINK, link, "");
    stored_json_pack(packer, &key, sync_link_to_json(link));
    pack_anchors(packer, volume, link, true);
}

void sync_link_pack_deletion(struct packer *packer, uint32_t volume, const struct sync_link *link)
{
    struct record_key key = key_of(volume, RECORD_LINK, link, "");
    packer_delete_record(packer, record_key_slice(&key));
    pack_anchors(packer, volume, link, false);
}

static int load_one(void *arg, struct slice key, struct slice value, struct error *err)
{
    (void)key;
    struct links *links = arg;
    cJSON *json = json_parse(value);
    int code = sync_link_from_json(json, ARRAY_PUSH(links->items, links->count), err);
    cJSON_Delete(json);
    return code;
}

int sync_links_load(struct volume *volume, struct links *links, struct error *err)
{
    *links = (struct links){0};
    struct record_key prefix = record_key(volume->id, RECORD_LINK);
    return records_each(volume->store, record_key_slice(&prefix), load_one, links, err);
}

void sync_links_clear(struct links *links)
{
    for (size_t i = 0; i < links->count; i++) {
        sync_link_clear(&links->items[i]);
    }
    free(links->items);
    *links = (struct links){0};
}

struct sync_link *sync_links_find(const struct links *links, const uint8_t uuid[VOLUME_UUID_SIZE])
{
    for (size_t i = 0; i < links->count; i++) {
        if (memcmp(links->items[i].uuid, uuid, VOLUME_UUID_SIZE) == 0) {
            return &links->items[i];
        }
    }
    return NULL;
}
