#include "fs/format/volume.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "fs/format/page_cache.h"
#include "fs/format/records.h"
#include "fs/format/stored_json.h"
#include "store/object/chunker.h"

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define SETTINGS_NAME "a volume's record"

static const char *const hash_names[] = {[HASH_SHA256] = "sha256", [HASH_SHA1] = "sha1"};
static const char *const codec_names[] = {
    [CODEC_NONE] = "none", [CODEC_ZSTD] = "zstd", [CODEC_LZ4] = "lz4"};

struct volume_settings volume_default_settings(void)
{
    return (struct volume_settings){
        .format = {.hash = HASH_SHA256, .codec = CODEC_ZSTD, .chunk_size = CHUNK_SIZE_DEFAULT}};
}

int volume_check_name(const char *name, struct error *err)
{
    size_t length = strlen(name);
    if (length > VOLUME_NAME_MAX || strspn(name, LETTERS_AND_DIGITS) == 0 ||
        strspn(name, LETTERS_AND_DIGITS "._-") != length) {
        return error_set(err, EINVAL,
                         "'%.80s' cannot name a volume: use up to %d letters, digits, '.', '_' "
                         "and '-', starting with a letter or a digit",
                         name, VOLUME_NAME_MAX);
    }
    return 0;
}

cJSON *volume_settings_to_json(const struct volume_settings *settings)
{
    cJSON *json = stored_json_new();
    cJSON_AddStringToObject(json, "name", settings->name);
    cJSON_AddNumberToObject(json, "id", settings->id);
    json_add_base64(json, "uuid", slice_of(settings->uuid, sizeof settings->uuid));
    json_add_i64(json, "created", settings->created);
    json_add_u64(json, "max_size", settings->max_size);
    cJSON_AddStringToObject(json, "hash", hash_names[settings->format.hash]);
    cJSON_AddStringToObject(json, "codec", codec_names[settings->format.codec]);
    cJSON_AddNumberToObject(json, "chunk_size", settings->format.chunk_size);
    cJSON_AddBoolToObject(json, "encrypted", settings->format.encrypted);
    if (settings->format.encrypted) {
        json_add_base64(json, "key_check",
                        slice_of(settings->key_check, sizeof settings->key_check));
        json_add_base64(json, "wrapped_key",
                        slice_of(settings->wrapped_key, settings->wrapped_key_size));
    }
    return json;
}

/* The index of the key's value among `names`, or -1. */
static int get_choice(const cJSON *json, const char *key, const char *const *names, size_t count)
{
    const char *text = json_get_string(json, key);
    for (size_t i = 0; text != NULL && i < count; i++) {
        if (names[i] != NULL && strcmp(names[i], text) == 0) {
            return (int)i;
        }
    }
    return -1;
}

/* Returns how many bytes it wrote, or 0 if there are none or too many. */
static size_t get_binary(const cJSON *json, const char *key, uint8_t *out, size_t capacity)
{
    struct buffer bytes = {0};
    size_t size = 0;
    if (json_as_base64(json_get(json, key), &bytes) && bytes.size > 0 && bytes.size <= capacity) {
        size = bytes.size;
        memcpy(out, bytes.data, size);
    }
    buffer_free(&bytes);
    return size;
}

static int get_format(const cJSON *json, struct object_format *format, struct error *err)
{
    int hash = get_choice(json, "hash", hash_names, COUNT_OF(hash_names));
    int codec = get_choice(json, "codec", codec_names, COUNT_OF(codec_names));
    if (hash < 0 || codec < 0) {
        return error_set(err, ERROR_FORMAT,
                         "the volume uses a %s that this release does not know; upgrade Varve",
                         hash < 0 ? "hash" : "compression");
    }
    uint32_t size = 0;
    if (!json_get_u32(json, "chunk_size", &size) || size < CHUNK_SIZE_MIN ||
        size > CHUNK_SIZE_MAX || (size & (size - 1)) != 0) {
        return error_set(err, EINVAL, "the chunk size must be a power of two from %u to %u",
                         CHUNK_SIZE_MIN, CHUNK_SIZE_MAX);
    }
    *format = (struct object_format){hash, codec, size, json_get_flag(json, "encrypted")};
    return 0;
}

static bool get_keys(const cJSON *json, struct volume_settings *settings)
{
    settings->wrapped_key_size =
        get_binary(json, "wrapped_key", settings->wrapped_key, VOLUME_WRAPPED_KEY_MAX);
    return settings->wrapped_key_size > 0 &&
           get_binary(json, "key_check", settings->key_check, VOLUME_KEY_CHECK_SIZE) ==
               VOLUME_KEY_CHECK_SIZE;
}

int volume_settings_from_json(const cJSON *json, struct volume_settings *settings,
                              struct error *err)
{
    *settings = (struct volume_settings){0};
    int code = stored_json_check(json, SETTINGS_NAME, err);
    if (code == 0) {
        code = get_format(json, &settings->format, err);
    }
    if (code != 0) {
        return code;
    }
    const char *name = json_get_string(json, "name");
    if (name == NULL || !json_get_u32(json, "id", &settings->id) ||
        get_binary(json, "uuid", settings->uuid, VOLUME_UUID_SIZE) != VOLUME_UUID_SIZE ||
        !json_get_i64(json, "created", &settings->created) || settings->created < 0 ||
        !json_get_u64(json, "max_size", &settings->max_size) ||
        !cJSON_IsBool(json_get(json, "encrypted")) ||
        (settings->format.encrypted && !get_keys(json, settings))) {
        return error_set(err, ERROR_MALFORMED, SETTINGS_NAME " is malformed");
    }
    snprintf(settings->name, sizeof settings->name, "%s", name);
    return volume_check_name(name, err);
}

static int decode_settings(struct slice text, struct volume_settings *settings, struct error *err)
{
    cJSON *json = json_parse(text);
    int code = volume_settings_from_json(json, settings, err);
    cJSON_Delete(json);
    return code;
}

int volume_find(struct store *store, const char *name, struct volume_settings *settings,
                struct error *err)
{
    int code = volume_check_name(name, err);
    if (code != 0) {
        return code;
    }
    struct record_key key = record_key_catalogue(name);
    struct buffer text = {0};
    code = store_get_record(store, record_key_slice(&key), &text, err);
    if (code == 0) {
        code = decode_settings(buffer_slice(&text), settings, err);
    } else if (code == ENOENT) {
        error_format(err, ENOENT, "there is no volume '%s'; `varve create` makes one", name);
    }
    buffer_free(&text);
    return code;
}

struct listing {
    struct volume_settings *list;
    size_t count;
};

static int list_one(void *arg, struct slice key, struct slice value, struct error *err)
{
    (void)key;
    struct listing *listing = arg;
    return decode_settings(value, ARRAY_PUSH(listing->list, listing->count), err);
}

int volume_list(struct store *store, struct volume_settings **list, size_t *count,
                struct error *err)
{
    struct listing listing = {0};
    int code = records_each(store, slice_of_string(RECORD_CATALOGUE), list_one, &listing, err);
    if (code != 0) {
        free(listing.list);
        listing = (struct listing){0};
    }
    *list = listing.list;
    *count = listing.count;
    return code;
}

void volume_pack_settings(struct packer *packer, const struct volume_settings *settings)
{
    struct record_key key = record_key_catalogue(settings->name);
    stored_json_pack(packer, &key, volume_settings_to_json(settings));
}

static bool is_its_key(const struct volume_settings *settings, const uint8_t *key)
{
    uint8_t check[VOLUME_KEY_CHECK_SIZE];
    volume_key_check(key, check);
    return settings->format.encrypted && memcmp(check, settings->key_check, sizeof check) == 0;
}

int volume_open(struct store *store, const struct volume_settings *settings, const uint8_t *key,
                size_t cache_bytes, struct volume **volume, struct error *err)
{
    *volume = NULL;
    if (key != NULL && !is_its_key(settings, key)) {
        return error_set(err, ERROR_WRONG_KEY, "the key is not that of volume '%s'",
                         settings->name);
    }
    *volume = NEW(struct volume);
    **volume = (struct volume){
        .references = 1,
        .store = store,
        .id = settings->id,
        .format = settings->format,
        .locked = settings->format.encrypted && key == NULL,
        .objects = objects_new(store, settings->id, &settings->format, key),
        .pages = page_cache_new(cache_bytes),
    };
    return 0;
}

struct volume *volume_ref(struct volume *volume)
{
    atomic_fetch_add(&volume->references, 1);
    return volume;
}

void volume_unref(struct volume *volume)
{
    if (volume != NULL && atomic_fetch_sub(&volume->references, 1) == 1) {
        page_cache_free(volume->pages);
        objects_free(volume->objects);
        free(volume);
    }
}
