#include "cli/print.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"

void print_name(const char *name, char end)
{
    struct buffer printable = {0};
    text_append_printable(&printable, name);
    bool plain = slice_equal(buffer_slice(&printable), slice_of_string(name));
    fputs(plain || !isatty(STDOUT_FILENO) ? name : (const char *)printable.data, stdout);
    putchar(end);
    buffer_free(&printable);
}

struct moment_text print_time(int64_t time)
{
    return isatty(STDOUT_FILENO) ? moment_format_zoned(time) : moment_format(time);
}

void print_json_text(struct slice text, const char *end)
{
    size_t printed = 0;
    for (size_t at = 0; at + 1 < text.size; at++) {
        if (text_starts_with_c1(slice_of(text.data + at, 2)) && isatty(STDOUT_FILENO)) {
            fwrite(text.data + printed, 1, at - printed, stdout);
            printf("\\u%04x", text.data[at + 1]);
            printed = at + 2;
        }
    }
    fwrite(text.data + printed, 1, text.size - printed, stdout);
    fputs(end, stdout);
}

void print_json(cJSON *json, const char *end)
{
    struct buffer text = {0};
    json_print(&text, json);
    print_json_text(buffer_slice(&text), end);
    buffer_free(&text);
    cJSON_Delete(json);
}

void print_element(struct json_array *array, cJSON *element)
{
    fputs(array->begun ? ",\n" : "[", stdout);
    array->begun = true;
    print_json(element, "");
}

void print_array_end(const struct json_array *array)
{
    puts(array->begun ? "]" : "[]");
}

const char *print_type_name(uint32_t mode)
{
    switch (mode & S_IFMT) {
    case S_IFDIR:
        return "directory";
    case S_IFLNK:
        return "symlink";
    case S_IFIFO:
        return "fifo";
    case S_IFSOCK:
        return "socket";
    case S_IFCHR:
        return "character";
    case S_IFBLK:
        return "block";
    default:
        return "file";
    }
}
