#include "base/json.h"

#include <ctype.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"

/* Doubles hold every integer below this exactly. */
#define EXACT_LIMIT 9007199254740992.0
#define DIGITS_SIZE 24

/* cJSON's parser records its last error in a global. */
static pthread_mutex_t parser_lock = PTHREAD_MUTEX_INITIALIZER;

/* cJSON ends a string at a NUL, so "/keep\u0000/x" would silently become "/keep". It also reads
 * an escape whose digits are not hexadecimal, such as \u00zz, as a NUL. */
static bool has_nul(struct slice text)
{
    const uint8_t *end = text.data + text.size, *at = text.data;
    while ((at = memchr(at, '\\', (size_t)(end - at))) != NULL && end - at >= 2) {
        char digits[5] = "";
        memcpy(digits, at + 2, MIN((size_t)(end - at - 2), 4));
        if (at[1] == 'u' &&
            (strspn(digits, "0123456789abcdefABCDEF") < 4 || strcmp(digits, "0000") == 0)) {
            return true;
        }
        at += 2;
    }
    return memchr(text.data, '\0', text.size) != NULL;
}

cJSON *json_parse(struct slice text)
{
    if (text.size == 0 || has_nul(text)) {
        return NULL;
    }
    const char *start = (const char *)text.data;
    const char *end = NULL;
    pthread_mutex_lock(&parser_lock);
    cJSON *json = cJSON_ParseWithLengthOpts(start, text.size, &end, false);
    pthread_mutex_unlock(&parser_lock);
    for (; json != NULL && end < start + text.size; end++) {
        if (!isspace((unsigned char)*end)) {
            cJSON_Delete(json);
            return NULL;
        }
    }
    return json;
}

void json_print(struct buffer *out, const cJSON *json)
{
    char *text = cJSON_PrintBuffered(json, 1024, false);
    if (text == NULL) {
        abort(); /* out of memory; see memory.h */
    }
    buffer_append(out, text, strlen(text));
    *buffer_reserve(out, 1) = '\0';
    cJSON_free(text);
}

cJSON *json_new_u64(uint64_t value)
{
    char digits[DIGITS_SIZE];
    snprintf(digits, sizeof digits, "%" PRIu64, value);
    return cJSON_CreateString(digits);
}

cJSON *json_new_i64(int64_t value)
{
    char digits[DIGITS_SIZE];
    snprintf(digits, sizeof digits, "%" PRId64, value);
    return cJSON_CreateString(digits);
}

static bool as_integer(const cJSON *json, bool *negative, uint64_t *magnitude)
{
    if (cJSON_IsNumber(json)) {
        *negative = json->valuedouble < 0;
        double size = *negative ? -json->valuedouble : json->valuedouble;
        if (!(size < EXACT_LIMIT)) {
            return false;
        }
        *magnitude = (uint64_t)size;
        return (double)*magnitude == size;
    }
    const char *text = cJSON_GetStringValue(json);
    if (text == NULL) {
        return false;
    }
    *negative = text[0] == '-';
    text += *negative;
    char *end = NULL;
    errno = 0;
    *magnitude = strtoull(text, &end, 10);
    return isdigit((unsigned char)text[0]) && *end == '\0' && errno == 0;
}

bool json_as_u64(const cJSON *json, uint64_t *value)
{
    bool negative = false;
    uint64_t magnitude = 0;
    if (!as_integer(json, &negative, &magnitude) || negative) {
        return false;
    }
    *value = magnitude;
    return true;
}

bool json_as_i64(const cJSON *json, int64_t *value)
{
    bool negative = false;
    uint64_t magnitude = 0;
    if (!as_integer(json, &negative, &magnitude) || magnitude > (uint64_t)INT64_MAX + negative) {
        return false;
    }
    *value = (int64_t)(negative ? 0 - magnitude : magnitude);
    return true;
}

void json_add_u64(cJSON *object, const char *key, uint64_t value)
{
    cJSON_AddItemToObject(object, key, json_new_u64(value));
}

void json_add_i64(cJSON *object, const char *key, int64_t value)
{
    cJSON_AddItemToObject(object, key, json_new_i64(value));
}

void json_add_bytes(cJSON *object, const char *key, struct slice bytes)
{
    struct buffer text = {0};
    text_escape(&text, bytes);
    cJSON_AddStringToObject(object, key, (const char *)text.data);
    buffer_free(&text);
}

void json_add_integer(cJSON *object, const char *key, uint64_t value)
{
    char digits[DIGITS_SIZE];
    snprintf(digits, sizeof digits, "%" PRIu64, value);
    cJSON_AddRawToObject(object, key, digits);
}

cJSON *json_get(const cJSON *object, const char *key)
{
    return cJSON_IsObject(object) ? cJSON_GetObjectItemCaseSensitive(object, key) : NULL;
}

const char *json_get_string(const cJSON *object, const char *key)
{
    return cJSON_GetStringValue(json_get(object, key));
}

bool json_get_flag(const cJSON *object, const char *key)
{
    return cJSON_IsTrue(json_get(object, key));
}

bool json_get_u64(const cJSON *object, const char *key, uint64_t *value)
{
    return json_as_u64(json_get(object, key), value);
}

bool json_get_i64(const cJSON *object, const char *key, int64_t *value)
{
    return json_as_i64(json_get(object, key), value);
}

bool json_get_bytes(const cJSON *object, const char *key, struct buffer *value)
{
    const char *text = json_get_string(object, key);
    size_t before = value->size;
    if (text == NULL || !text_unescape(value, slice_of_string(text))) {
        value->size = before;
        return false;
    }
    *buffer_reserve(value, 1) = '\0';
    return true;
}
