/* Text in aligned columns. */
#pragma once

#include <stddef.h>

#include "base/error.h"

#define TABLE_COLUMNS_MAX 12

struct table {
    size_t columns;
    char **cells;
    size_t count;
};

/* Adds the next cell, row by row. Control characters are escaped. */
void table_add(struct table *table, const char *format, ...) PRINTF_LIKE(2);
/* Starts a table whose first row is these words, which are separated by blanks. */
struct table table_with_headings(const char *headings);
/* Prints it on standard output, and frees it. */
void table_finish(struct table *table);
