/* Names and JSON, on standard output. */
#pragma once

#include "base/json.h"
#include "client/varve.h"

/* The name, then `end`. On a terminal its control characters are escaped. */
void print_name(const char *name, char end);
/* Prints the value, and frees it. */
void print_json(cJSON *json, const char *end);

/* Streams an array. Start it from zero. */
struct json_array {
    bool begun;
};

void print_element(struct json_array *array, cJSON *element);
void print_array_end(const struct json_array *array);

/* "file", "directory", "symlink", "fifo", "socket", "character" or "block". */
const char *print_type_name(uint32_t mode);
