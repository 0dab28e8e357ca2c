#include "cli/table.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"

void table_add(struct table *table, const char *format, ...)
{
    char text[1024];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    struct buffer cell = {0};
    text_append_printable(&cell, text);
    *ARRAY_PUSH(table->cells, table->count) = (char *)cell.data;
}

struct table table_with_headings(const char *headings)
{
    struct table table = {0};
    while (*headings != '\0') {
        int length = (int)strcspn(headings, " ");
        table_add(&table, "%.*s", length, headings);
        headings += length + (headings[length] == ' ');
    }
    table.columns = table.count;
    return table;
}

static int count_characters(const char *text)
{
    int count = 0;
    for (; *text != '\0'; text++) {
        count += (*text & 0xc0) != 0x80;
    }
    return count;
}

void table_finish(struct table *table)
{
    assert(table->columns > 0 && table->columns <= TABLE_COLUMNS_MAX);
    int widths[TABLE_COLUMNS_MAX] = {0};
    for (size_t i = 0; i < table->count; i++) {
        int *width = &widths[i % table->columns];
        *width = MAX(*width, count_characters(table->cells[i]));
    }
    for (size_t i = 0; i < table->count; i++) {
        size_t column = i % table->columns;
        char *cell = table->cells[i];
        if (column + 1 == table->columns) {
            puts(cell);
        } else {
            printf("%s%*s", cell, widths[column] - count_characters(cell) + 2, "");
        }
        free(cell);
    }
    free(table->cells);
}
