/* cJSON without its traps. It keeps numbers as doubles, so 64-bit values go as decimal strings;
 * names are bytes, so they go through text_escape(); and keys are looked up with their case.
 *
 * The json_get_* functions accept a NULL object, and return false, leaving `value` alone, if the
 * key is missing or of the wrong kind. */
#pragma once

#include <cjson/cJSON.h>

#include "base/bytes.h"

/* Returns NULL unless all of `text` is one JSON value, with no NUL in its strings. Safe on any
 * thread. */
cJSON *json_parse(struct slice text);
/* Appends the value, with no white space. */
void json_print(struct buffer *out, const cJSON *json);

cJSON *json_new_u64(uint64_t value);
cJSON *json_new_i64(int64_t value);

/* These accept an exact JSON number as well as a string. */
bool json_as_u64(const cJSON *json, uint64_t *value);
bool json_as_i64(const cJSON *json, int64_t *value);

void json_add_u64(cJSON *object, const char *key, uint64_t value);
void json_add_i64(cJSON *object, const char *key, int64_t value);
void json_add_bytes(cJSON *object, const char *key, struct slice bytes);
/* A JSON number with every digit, for output that other programs read. */
void json_add_integer(cJSON *object, const char *key, uint64_t value);

/* NULL if there is no such key. */
cJSON *json_get(const cJSON *object, const char *key);
/* NULL unless the key holds a string, which `object` owns. */
const char *json_get_string(const cJSON *object, const char *key);
/* Whether the key holds `true`. */
bool json_get_flag(const cJSON *object, const char *key);
bool json_get_u64(const cJSON *object, const char *key, uint64_t *value);
bool json_get_i64(const cJSON *object, const char *key, int64_t *value);
/* Appends to `value`, and keeps a NUL after it. */
bool json_get_bytes(const cJSON *object, const char *key, struct buffer *value);
