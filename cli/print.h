/* Names, times and JSON, on standard output. */
#pragma once

#include "base/json.h"
#include "base/moment.h"
#include "client/varve.h"

/* Prints the name, and then `end`. On a terminal the name's control characters are escaped. */
void print_name(const char *name, char end);
/* Formats a commit's time for standard output: in local time on a terminal, and otherwise in UTC.
 * Both forms are exact, and valid for -t. */
struct moment_text print_time(int64_t time);
/* Prints JSON text. On a terminal the control characters that JSON allows raw are escaped. */
void print_json_text(struct slice text, const char *end);
/* Prints the value, and frees it. */
void print_json(cJSON *json, const char *end);

/* The state of a JSON array that is printed element by element. Initialise it with zeros. */
struct json_array {
    bool begun;
};

void print_element(struct json_array *array, cJSON *element);
void print_array_end(const struct json_array *array);

/* "file", "directory", "symlink", "fifo", "socket", "character" or "block". */
const char *print_type_name(uint32_t mode);
