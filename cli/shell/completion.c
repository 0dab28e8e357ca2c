/* Completion of commands, options, paths in a store and paths on the host. */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <utlist.h>

#include "base/memory.h"
#include "cli/options.h"
#include "cli/shell/builtins.h"
#include "cli/shell/editor.h"
#include "client/path.h"

#define COMPLETIONS_MAX 10000

struct gathering {
    struct completions *found;
    const char *prefix;
};

/* Adds the name to the completions if it starts with the prefix and there is room. Returns whether
 * it did. */
static bool offer(struct gathering *gathering, const char *name, const char *suffix)
{
    struct completions *found = gathering->found;
    found->typed = strlen(gathering->prefix);
    if (found->count == COMPLETIONS_MAX || strncmp(name, gathering->prefix, found->typed) != 0) {
        return false;
    }
    *ARRAY_PUSH(found->names, found->count) = memory_printf("%s%s", name, suffix);
    return true;
}

static void offer_commands(struct gathering *gathering, const char *family)
{
    COMMAND_FOREACH(command) {
        const char *name = family != NULL ? command_within(command, family) : command->name;
        if (name != NULL) {
            char *word = slice_to_string(slice_of(name, strcspn(name, " ")));
            offer(gathering, word, "");
            free(word);
        }
    }
    for (size_t i = 0; family == NULL && shell_commands[i] != NULL; i++) {
        offer(gathering, shell_commands[i]->name, "");
    }
}

static void offer_options(struct gathering *gathering, const struct command *command)
{
    for (size_t i = 0; options_at(command, i) != NULL; i++) {
        char *option = memory_printf("--%s", options_at(command, i)->name);
        offer(gathering, option, "");
        free(option);
    }
}

/* Cuts the prefix down to its last name, and returns the directory that stood before it. */
static char *split_directory(struct gathering *gathering)
{
    const char *slash = strrchr(gathering->prefix, '/');
    size_t length = slash != NULL ? (size_t)(slash + 1 - gathering->prefix) : 0;
    char *directory = slice_to_string(slice_of(gathering->prefix, length));
    gathering->prefix += length;
    return directory;
}

static void offer_host_paths(struct gathering *gathering)
{
    char *directory = split_directory(gathering);
    DIR *entries = opendir(*directory != '\0' ? directory : ".");
    for (const struct dirent *entry; entries != NULL && (entry = readdir(entries)) != NULL;) {
        struct stat status;
        if (path_is_name(slice_of_string(entry->d_name))) {
            bool is_directory =
                fstatat(dirfd(entries), entry->d_name, &status, 0) == 0 && S_ISDIR(status.st_mode);
            offer(gathering, entry->d_name, is_directory ? "/" : "");
        }
    }
    if (entries != NULL) {
        closedir(entries);
    }
    free(directory);
}

static bool offer_entry(void *arg, const char *name, const struct varve_stat *stat)
{
    struct gathering *gathering = arg;
    return strcmp(name, gathering->prefix) < 0 ||
           offer(gathering, name, S_ISDIR(stat->mode) ? "/" : "");
}

static void offer_store_paths(struct gathering *gathering, const struct shell *shell)
{
    struct shell_store *store = shell_by_prefix(shell, &gathering->prefix);
    if (store == NULL && *gathering->prefix != '\0') {
        LL_FOREACH(shell->stores, store) {
            offer(gathering, store->alias, ":");
        }
    }
    store = store != NULL ? store : shell->current;
    if (store == NULL) {
        return;
    }
    char *typed = split_directory(gathering);
    char *directory = path_join(store->directory, typed);
    /* Names are listed in order, so start just before the first one that can match the prefix. */
    size_t length = strlen(gathering->prefix);
    char *after = memory_string(gathering->prefix);
    if (length > 0) {
        after[length - 1] = (char)((unsigned char)after[length - 1] - 1);
    }
    varve_list(store->handle, VARVE_PRESENT, directory, after, offer_entry, gathering, NULL);
    free(after);
    free(directory);
    free(typed);
}

static const struct command_option *option_named(const struct command *command, const char *word)
{
    const struct command_option *option;
    for (size_t i = 0; (option = options_at(command, i)) != NULL; i++) {
        if (word[0] == '-' && (word[1] == '-' ? strcmp(word + 2, option->name) == 0
                                              : word[1] == option->letter && strlen(word) == 2)) {
            break;
        }
    }
    return option;
}

/* Whether the word after `words`, which follow the command's name, names something on the host. */
static bool wants_host_path(const struct command *command, char **words, size_t count)
{
    size_t operands = 0;
    for (size_t i = 0; i < count; i++) {
        const struct command_option *option = option_named(command, words[i]);
        if (option != NULL && option->value != NULL && ++i == count) {
            return true;
        }
        operands += option == NULL;
    }
    const char *synopsis = command->operands != NULL ? command->operands : "";
    for (; operands > 0 && strchr(synopsis, ' ') != NULL; operands--) {
        synopsis = strchr(synopsis, ' ') + 1;
    }
    synopsis += *synopsis == '[';
    return strncmp(synopsis, "PATH", strlen("PATH")) != 0 &&
           strncmp(synopsis, "NEW_PATH", strlen("NEW_PATH")) != 0;
}

static int by_text(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static void sort_and_merge(struct completions *found)
{
    size_t kept = 0;
    if (found->count > 0) {
        qsort(found->names, found->count, sizeof *found->names, by_text);
    }
    for (size_t i = 0; i < found->count; i++) {
        if (kept > 0 && strcmp(found->names[kept - 1], found->names[i]) == 0) {
            free(found->names[i]);
        } else {
            found->names[kept++] = found->names[i];
        }
    }
    found->count = kept;
}

void completions_find(struct shell *shell, const struct words *line, struct completions *found)
{
    *found = (struct completions){0};
    size_t whole = line->count - line->in_word;
    struct gathering gathering = {found, line->in_word ? line->texts[whole] : ""};
    int used = 1;
    const struct command *command = whole > 0 ? shell_find_command(line->texts[0]) : NULL;
    command = command != NULL ? command : command_find((int)whole, line->texts, &used);
    if (whole == 0 || strcmp(line->texts[0], "help") == 0) {
        offer_commands(&gathering, NULL);
    } else if (command == NULL) {
        offer_commands(&gathering, line->texts[0]);
    } else if (gathering.prefix[0] == '-') {
        offer_options(&gathering, command);
    } else if (wants_host_path(command, line->texts + used, whole - (size_t)used)) {
        offer_host_paths(&gathering);
    } else {
        offer_store_paths(&gathering, shell);
    }
    sort_and_merge(found);
}

void completions_free(struct completions *found)
{
    for (size_t i = 0; i < found->count; i++) {
        free(found->names[i]);
    }
    free(found->names);
}
