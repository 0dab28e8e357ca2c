#include "fuse/host/mount_table.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "base/memory.h"

int mount_table_resolve(const char *path, char **resolved, struct error *err)
{
    /* A final slash would make realpath() look inside. */
    char *bare = memory_string(path);
    for (size_t length = strlen(bare); length > 1 && bare[length - 1] == '/'; length--) {
        bare[length - 1] = '\0';
    }
    *resolved = realpath(bare, NULL);
    int code = *resolved == NULL ? error_from_errno(err, "%s", path) : 0;
    free(bare);
    return code;
}

/* The table writes blanks and backslashes as three octal digits. */
static bool is_spelling_of(const char *field, const char *path)
{
    for (; *field != '\0'; path++) {
        char byte = *field++;
        if (byte == '\\' && strspn(field, "01234567") >= 3) {
            byte = (char)((field[0] - '0') << 6 | (field[1] - '0') << 3 | (field[2] - '0'));
            field += 3;
        }
        if (byte != *path || byte == '\0') {
            return false;
        }
    }
    return *path == '\0';
}

/* ID PARENT MAJOR:MINOR ROOT DIRECTORY OPTIONS [TAG...] - TYPE SOURCE OPTIONS */
static bool read_line(char *line, const char *directory, struct mounted *mounted)
{
    char *tail = strstr(line, " - ");
    char *fields[5];
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        fields[i] = strsep(&line, " ");
    }
    if (tail == NULL || fields[4] == NULL || !is_spelling_of(fields[4], directory)) {
        return false;
    }
    char *rest = NULL;
    unsigned long high = strtoul(fields[2], &rest, 10);
    mounted->device = makedev(high, strtoul(rest + (*rest == ':'), NULL, 10));
    const char *type = " - fuse." MOUNT_SUBTYPE " ";
    mounted->is_varve = strncmp(tail, type, strlen(type)) == 0;
    const char *owner = strstr(strrchr(tail, ' '), "user_id=");
    mounted->owner = owner != NULL ? (uid_t)strtoul(strchr(owner, '=') + 1, NULL, 10) : 0;
    return true;
}

bool mount_table_find(const char *directory, struct mounted *mounted)
{
    FILE *table = fopen("/proc/self/mountinfo", "re");
    if (table == NULL) {
        return false;
    }
    bool found = false;
    char *line = NULL;
    size_t capacity = 0;
    while (getline(&line, &capacity, table) > 0) {
        found |= read_line(line, directory, mounted);
    }
    free(line);
    fclose(table);
    return found;
}
