#include "web/values.h"

#include <string.h>
#include <sys/stat.h>

#include "base/moment.h"

int value_get_text(const cJSON *object, const char *key, struct buffer *text, struct error *err)
{
    if (json_get(object, key) == NULL) {
        return error_set(err, EINVAL, "'%s' is missing", key);
    }
    if (!json_get_bytes(object, key, text) || memchr(text->data, '\0', text->size) != NULL) {
        return error_set(err, EINVAL, "'%s' must be a percent-encoded text with no NUL", key);
    }
    return 0;
}

void value_add_text(cJSON *object, const char *key, const char *text)
{
    json_add_bytes(object, key, slice_of_string(text));
}

void value_add_time(cJSON *object, const char *key, int64_t time)
{
    cJSON_AddItemToObject(
        object, key, time != 0 ? cJSON_CreateString(moment_format(time).text) : cJSON_CreateNull());
}

void value_add_type(cJSON *object, uint32_t mode)
{
    cJSON_AddStringToObject(object, "type",
                            S_ISREG(mode)   ? "file"
                            : S_ISDIR(mode) ? "directory"
                            : S_ISLNK(mode) ? "link"
                                            : "special");
}

void value_add_error(cJSON *object, const struct error *err)
{
    const char *code = strerrorname_np(err->code);
    cJSON *error = cJSON_AddObjectToObject(object, "error");
    cJSON_AddStringToObject(error, "code", code != NULL ? code : "EIO");
    value_add_text(error, "message", err->message);
}

cJSON *value_append(cJSON *array)
{
    cJSON *object = cJSON_CreateObject();
    cJSON_AddItemToArray(array, object);
    return object;
}
