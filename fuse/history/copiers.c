#include "fuse/history/copiers.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"

#define COMMAND_LINE_MAX (2 * MIB)
/* The kernel's TASK_COMM_LEN, and a newline. */
#define PROGRAM_SIZE 17

static const char *const copiers[] = {
    "bsdtar", "cp", "cpio", "git", "hg", "install", "mv", "rsync", "scp", "svn", "tar", "unzip",
};

static void read_program(pid_t thread, char program[PROGRAM_SIZE])
{
    caller_read(thread, "comm", 0, program, PROGRAM_SIZE);
    program[strcspn(program, "\n")] = '\0';
}

static bool is_copier(const char *program)
{
    for (size_t i = 0; i < COUNT_OF(copiers); i++) {
        if (strcmp(program, copiers[i]) == 0) {
            return true;
        }
    }
    return false;
}

/* Whether a path, or an option with a path, has `name` as one of its components. */
static bool has_component(const char *text, const char *name)
{
    size_t length = strlen(name);
    for (const char *at = text; (at = strstr(at, name)) != NULL; at++) {
        bool starts = at == text || at[-1] == '/' || at[-1] == '=';
        if (starts && (at[length] == '\0' || at[length] == '/')) {
            return true;
        }
    }
    return false;
}

/* Whether the name is in one of the program's arguments, or in its working directory. */
static bool was_pointed_at(pid_t thread, const char *name)
{
    char *text = memory_alloc(COMMAND_LINE_MAX);
    size_t size = caller_read(thread, "cmdline", 0, text, COMMAND_LINE_MAX);
    bool found = false;
    for (size_t at = 0; at < size && !found; at += strlen(text + at) + 1) {
        found = has_component(text + at, name);
    }
    char link[64];
    snprintf(link, sizeof link, "/proc/%d/cwd", (int)thread);
    ssize_t length = readlink(link, text, PATH_MAX);
    text[MAX(length, 0)] = '\0';
    found = found || has_component(text, name);
    free(text);
    return found;
}

/* Whether the name can only be a destination. mv cannot remove a source from the past, and rsync
 * writes from processes that it forks. */
static bool only_writes(pid_t thread, const char *program)
{
    char parent[PROGRAM_SIZE];
    read_program(caller_read_id(thread, "PPid"), parent);
    return strcmp(program, "mv") == 0 ||
           (strcmp(program, "rsync") == 0 && strcmp(parent, "rsync") == 0);
}

bool copiers_need_name(pid_t thread, const char *name)
{
    enum name_use use = caller_use_of(thread, name);
    if (use == NAME_MADE || use == NAME_PASSED) {
        return use == NAME_MADE;
    }
    char program[PROGRAM_SIZE];
    read_program(thread, program);
    if (!is_copier(program)) {
        return false;
    }
    /* cp reaches its sources by their paths, and its target directory by a descriptor. */
    bool is_target = use == NAME_EXAMINED_AT && strcmp(program, "cp") == 0;
    return is_target || (use != NAME_USE_UNKNOWN && only_writes(thread, program)) ||
           !was_pointed_at(thread, name);
}
