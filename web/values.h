/* How the API writes names, times, types and errors in JSON. */
#pragma once

#include "base/json.h"

/* Appends a name or a path, and keeps a NUL after it. EINVAL if it is missing or holds a NUL. */
int value_get_text(const cJSON *object, const char *key, struct buffer *text, struct error *err);

void value_add_text(cJSON *object, const char *key, const char *text);
/* Adds a time as RFC 3339 with nanoseconds, or null for 0. */
void value_add_time(cJSON *object, const char *key, int64_t time);
/* Adds the key "type", as "file", "directory", "link" or "special". */
void value_add_type(cJSON *object, uint32_t mode);
/* Adds "error": {"code": "ENOENT", "message": "..."}. */
void value_add_error(cJSON *object, const struct error *err);
/* Adds an object to an array, and returns it. */
cJSON *value_append(cJSON *array);
