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

void print_json(cJSON *json, const char *end)
{
    struct buffer text = {0};
    json_print(&text, json);
    printf("%.*s%s", SLICE_ARGS(buffer_slice(&text)), end);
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
