#include "fs/format/stored_json.h"

#include <inttypes.h>

#include "base/text.h"

#define FORMAT_VERSION 1

cJSON *stored_json_new(void)
{
    cJSON *json = cJSON_CreateObject();
    cJSON_AddNumberToObject(json, "Format", FORMAT_VERSION);
    return json;
}

int stored_json_check(const cJSON *json, const char *what, struct error *err)
{
    uint64_t version = 0;
    if (!json_get_u64(json, "Format", &version)) {
        return error_set(err, ERROR_MALFORMED, "%s is malformed", what);
    }
    if (version != FORMAT_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "%s has format %" PRIu64 ", and this release knows %d; upgrade Varve",
                         what, version, FORMAT_VERSION);
    }
    return 0;
}

int stored_json_parse(struct slice text, const char *what, cJSON **json, struct error *err)
{
    *json = json_parse(text);
    int code = stored_json_check(*json, what, err);
    if (code != 0) {
        cJSON_Delete(*json);
        *json = NULL;
    }
    return code;
}

void stored_json_pack(struct packer *packer, const struct record_key *key, cJSON *json)
{
    struct buffer text = {0};
    json_print(&text, json);
    packer_put_record(packer, record_key_slice(key), buffer_slice(&text));
    buffer_free(&text);
    cJSON_Delete(json);
}

void json_add_signature(cJSON *object, const char *key, const struct signature *signature)
{
    char text[SIGNATURE_TEXT_SIZE];
    cJSON_AddStringToObject(object, key,
                            signature->size > 0 ? signature_format(signature, text) : "");
}

bool json_get_signature(const cJSON *object, const char *key, struct signature *signature)
{
    const char *text = json_get_string(object, key);
    if (text == NULL) {
        return false;
    }
    *signature = (struct signature){0};
    return text[0] == '\0' || signature_parse(text, signature);
}

void json_add_base64(cJSON *object, const char *key, struct slice bytes)
{
    struct buffer text = {0};
    text_encode_base64(&text, bytes);
    cJSON_AddStringToObject(object, key, (const char *)text.data);
    buffer_free(&text);
}

bool json_as_base64(const cJSON *json, struct buffer *value)
{
    const char *text = cJSON_GetStringValue(json);
    return text != NULL && text_decode_base64(value, slice_of_string(text));
}

bool json_get_u32(const cJSON *object, const char *key, uint32_t *value)
{
    uint64_t wide = 0;
    if (!json_get_u64(object, key, &wide) || wide > UINT32_MAX) {
        return false;
    }
    *value = (uint32_t)wide;
    return true;
}
