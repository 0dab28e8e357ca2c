#include "node/sync/binding.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fs/format/stored_json.h"

#define RECORD_LINK "link/" /* by the volume's uuid */
#define WHAT "a link's record"

static const char *const head_names[BINDING_HEADS] = {"Local", "Remote", "Merged", "Offered"};

void binding_clear(struct binding *binding)
{
    for (size_t i = 0; i < BINDING_HEADS; i++) {
        head_clear(&binding->heads[i]);
    }
    free(binding->url);
    free(binding->key_file);
    *binding = (struct binding){0};
}

void binding_set_head(struct binding *binding, enum binding_head which, const struct head *head)
{
    struct head copy = {0};
    if (head != NULL) {
        head_copy(&copy, head);
    }
    head_clear(&binding->heads[which]);
    binding->heads[which] = copy;
}

cJSON *binding_to_json(const struct binding *binding)
{
    cJSON *json = stored_json_new();
    json_add_base64(json, "Volume", slice_of(binding->uuid, sizeof binding->uuid));
    json_add_bytes(json, "Url", slice_of_string(binding->url));
    if (binding->key_file != NULL) {
        json_add_bytes(json, "KeyFile", slice_of_string(binding->key_file));
    }
    json_add_u64(json, "Token", binding->token);
    json_add_i64(json, "Synced", binding->synced);
    for (size_t i = 0; i < BINDING_HEADS; i++) {
        struct buffer text = {0};
        if (binding->heads[i].inodes != NULL) {
            head_encode(&text, &binding->heads[i]);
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
    bool valid = json_get_bytes(json, key, &text) && text.size > 0 && text.size < BINDING_TEXT_MAX;
    char *copy = valid ? slice_to_string(buffer_slice(&text)) : NULL;
    buffer_free(&text);
    return copy;
}

int binding_from_json(const cJSON *json, struct binding *binding, struct error *err)
{
    *binding =
        (struct binding){.url = get_text(json, "Url"), .key_file = get_text(json, "KeyFile")};
    struct buffer bytes = {0};
    int code = stored_json_check(json, WHAT, err);
    if (code == 0 &&
        (binding->url == NULL || !json_as_base64(json_get(json, "Volume"), &bytes) ||
         bytes.size != sizeof binding->uuid || !json_get_u64(json, "Token", &binding->token) ||
         !json_get_i64(json, "Synced", &binding->synced))) {
        code = error_set(err, ERROR_MALFORMED, WHAT " is malformed");
    } else if (code == 0) {
        memcpy(binding->uuid, bytes.data, bytes.size);
    }
    for (size_t i = 0; code == 0 && i < BINDING_HEADS; i++) {
        bytes.size = 0;
        if (json_get(json, head_names[i]) != NULL) {
            json_get_bytes(json, head_names[i], &bytes);
            code = head_decode(buffer_slice(&bytes), &binding->heads[i], err);
        }
    }
    if (code != 0) {
        binding_clear(binding);
    }
    buffer_free(&bytes);
    return code;
}

static struct record_key key_of(uint32_t volume, const char *kind, const struct binding *binding,
                                const char *suffix)
{
    char name[RECORD_NAME_MAX];
    size_t length = 0;
    for (size_t i = 0; i < sizeof binding->uuid; i++) {
        length += (size_t)snprintf(name + length, sizeof name - length, "%02x", binding->uuid[i]);
    }
    snprintf(name + length, sizeof name - length, "%s", suffix);
    return record_key_named(volume, kind, name);
}

static void pack_anchors(struct packer *packer, uint32_t volume, const struct binding *binding,
                         bool keep)
{
    for (size_t i = 0; i < BINDING_HEADS; i++) {
        struct record_key key = key_of(volume, RECORD_ANCHOR, binding, head_names[i]);
        struct buffer text = {0};
        if (keep && binding->heads[i].inodes != NULL) {
            head_encode(&text, &binding->heads[i]);
            packer_put_record(packer, record_key_slice(&key), buffer_slice(&text));
        } else {
            packer_delete_record(packer, record_key_slice(&key));
        }
        buffer_free(&text);
    }
}

void binding_pack(struct packer *packer, uint32_t volume, const struct binding *binding)
{
    struct record_key key = key_of(volume, RECORD_LINK, binding, "");
    stored_json_pack(packer, &key, binding_to_json(binding));
    pack_anchors(packer, volume, binding, true);
}

void binding_pack_deletion(struct packer *packer, uint32_t volume, const struct binding *binding)
{
    struct record_key key = key_of(volume, RECORD_LINK, binding, "");
    packer_delete_record(packer, record_key_slice(&key));
    pack_anchors(packer, volume, binding, false);
}

static int load_one(void *arg, struct slice key, struct slice value, struct error *err)
{
    (void)key;
    struct bindings *bindings = arg;
    cJSON *json = json_parse(value);
    int code = binding_from_json(json, ARRAY_PUSH(bindings->items, bindings->count), err);
    cJSON_Delete(json);
    return code;
}

int bindings_load(struct volume *volume, struct bindings *bindings, struct error *err)
{
    *bindings = (struct bindings){0};
    struct record_key prefix = record_key(volume->id, RECORD_LINK);
    return records_each(volume->store, record_key_slice(&prefix), load_one, bindings, err);
}

void bindings_clear(struct bindings *bindings)
{
    for (size_t i = 0; i < bindings->count; i++) {
        binding_clear(&bindings->items[i]);
    }
    free(bindings->items);
    *bindings = (struct bindings){0};
}

struct binding *bindings_find(const struct bindings *bindings, const uint8_t uuid[VOLUME_UUID_SIZE])
{
    for (size_t i = 0; i < bindings->count; i++) {
        if (memcmp(bindings->items[i].uuid, uuid, VOLUME_UUID_SIZE) == 0) {
            return &bindings->items[i];
        }
    }
    return NULL;
}
