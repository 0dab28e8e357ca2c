#include "cli/shell/editor.h"

#include <histedit.h>
#include <locale.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "base/text.h"
#include "cli/print.h"
#include "client/handle.h"

#define HISTORY_LINES 1000
/* How libedit starts a history file. */
#define HISTORY_COOKIE "_HiStOrY_V2_"
#define LISTED_MAX 200

struct editor {
    struct shell *shell;
    EditLine *line;
    History *history;
    char *history_file; /* or NULL */
    struct buffer prompt;
};

static struct editor *editor_of(EditLine *line)
{
    struct editor *editor = NULL;
    el_get(line, EL_CLIENTDATA, &editor);
    return editor;
}

static char *prompt(EditLine *line)
{
    struct editor *editor = editor_of(line);
    const struct shell_store *store = editor->shell->current;
    editor->prompt.size = 0;
    text_append_printable(&editor->prompt, store != NULL ? store->alias : "varve");
    if (store != NULL) {
        buffer_printf(&editor->prompt, ":");
        text_append_printable(&editor->prompt, store->directory);
    }
    buffer_printf(&editor->prompt, "> ");
    return (char *)editor->prompt.data;
}

/* Returns the length of the prefix that all the names share, in whole characters. The names are
 * sorted. */
static size_t common_length(const struct completions *found)
{
    const char *first = found->names[0], *last = found->names[found->count - 1];
    size_t length = found->typed;
    while (first[length] != '\0' && first[length] == last[length]) {
        length++;
    }
    while (length > found->typed && (first[length] & 0xc0) == 0x80) {
        length--;
    }
    return length;
}

static unsigned char list_choices(const struct completions *found)
{
    putchar('\n');
    for (size_t i = 0; i < MIN(found->count, LISTED_MAX); i++) {
        print_name(found->names[i], '\n');
    }
    if (found->count > LISTED_MAX) {
        puts("and more");
    }
    return CC_REDISPLAY;
}

static unsigned char extend(EditLine *line, const struct completions *found, char quote)
{
    const char *name = found->names[0];
    size_t length = common_length(found);
    if (found->count > 1 && length == found->typed) {
        return list_choices(found);
    }
    char *rest = slice_to_string(slice_of(name + found->typed, length - found->typed));
    struct buffer text = {0};
    words_quote(&text, rest, quote);
    bool finished = found->count == 1 && strchr("/:", name[length - 1]) == NULL;
    buffer_printf(&text, "%.*s%s", finished && quote != 0, &quote, finished ? " " : "");
    el_insertstr(line, (const char *)text.data);
    buffer_free(&text);
    free(rest);
    return CC_REFRESH;
}

static unsigned char complete(EditLine *line, int key)
{
    (void)key;
    const LineInfo *info = el_line(line);
    char *typed = slice_to_string(slice_of(info->buffer, (size_t)(info->cursor - info->buffer)));
    struct words words;
    struct completions found;
    words_split(typed, &words, NULL);
    completions_find(editor_of(line)->shell, &words, &found);
    unsigned char action = found.count > 0 ? extend(line, &found, words.quote) : CC_ERROR;
    completions_free(&found);
    words_free(&words);
    free(typed);
    return action;
}

/* Whether history may be kept at `path`: nothing is there, or an empty file, or an earlier history.
 * libedit overwrites whatever it saves to and sets its mode, even that of a device. */
static bool may_hold_history(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0) {
        return errno == ENOENT;
    }
    FILE *file = S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
    if (file == NULL) {
        return false;
    }
    char start[sizeof HISTORY_COOKIE] = "";
    size_t count = fread(start, 1, sizeof start - 1, file);
    fclose(file);
    if (count > 0 && strcmp(start, HISTORY_COOKIE) != 0) {
        command_note("%s holds something other than the shell's history, so none is kept", path);
        return false;
    }
    return true;
}

static char *history_path(void)
{
    const char *chosen = getenv("VARVE_HISTORY_FILE"), *home = getenv("HOME");
    char *path = chosen != NULL ? memory_string(chosen)
                 : home != NULL ? memory_printf("%s/.varve_history", home)
                                : NULL;
    if (path != NULL && (*path == '\0' || !may_hold_history(path))) {
        free(path);
        return NULL;
    }
    return path;
}

int editor_new(struct shell *shell, struct editor **out, struct error *err)
{
    /* Without a UTF-8 locale libedit drops every character beyond ASCII. */
    if (setlocale(LC_CTYPE, "") == NULL || MB_CUR_MAX == 1) {
        setlocale(LC_CTYPE, "C.UTF-8");
    }
    struct editor *editor = NEW(struct editor);
    editor->shell = shell;
    editor->line = el_init("varve", stdin, stdout, stderr);
    if (editor->line == NULL) {
        free(editor);
        return error_set(err, EIO, "cannot set up the terminal");
    }
    HistEvent event;
    editor->history = history_init();
    editor->history_file = history_path();
    history(editor->history, &event, H_SETSIZE, HISTORY_LINES);
    history(editor->history, &event, H_SETUNIQUE, 1);
    if (editor->history_file != NULL) {
        history(editor->history, &event, H_LOAD, editor->history_file);
    }
    el_set(editor->line, EL_CLIENTDATA, editor);
    el_set(editor->line, EL_EDITOR, "emacs");
    el_set(editor->line, EL_SIGNAL, 1);
    el_set(editor->line, EL_PROMPT, prompt);
    el_set(editor->line, EL_HIST, history, editor->history);
    el_set(editor->line, EL_ADDFN, "complete", "Complete a command or a path", complete);
    el_set(editor->line, EL_BIND, "^I", "complete", NULL);
    el_set(editor->line, EL_BIND, "^R", "em-inc-search-prev", NULL);
    el_set(editor->line, EL_BIND, "^W", "ed-delete-prev-word", NULL);
    el_set(editor->line, EL_BIND, "\\e[3~", "ed-delete-next-char", NULL);
    el_source(editor->line, NULL);
    *out = editor;
    return 0;
}

void editor_free(struct editor *editor)
{
    HistEvent event;
    if (editor->history_file != NULL) {
        history(editor->history, &event, H_SAVE, editor->history_file);
    }
    el_end(editor->line);
    history_end(editor->history);
    buffer_free(&editor->prompt);
    free(editor->history_file);
    free(editor);
}

/* Stops saving the history once an encrypted volume is open, because the history file would reveal
 * its names. */
static void keep_secrets(struct editor *editor)
{
    for (const struct shell_store *store = editor->shell->stores; store; store = store->next) {
        if (handle_key(store->handle) != NULL) {
            free(editor->history_file);
            editor->history_file = NULL;
        }
    }
}

static void on_interrupt(int signal)
{
    (void)signal; /* The read fails with EINTR, which is all that is wanted. */
}

const char *editor_read(struct editor *editor)
{
    keep_secrets(editor);
    struct sigaction before;
    sigaction(SIGINT, &(struct sigaction){.sa_handler = on_interrupt}, &before);
    int count = 0;
    const char *text = el_gets(editor->line, &count);
    bool interrupted = text == NULL && count < 0 && errno == EINTR;
    sigaction(SIGINT, &before, NULL);
    if (text == NULL) {
        putchar('\n');
        return interrupted ? "" : NULL;
    }
    if (text[strspn(text, " \t\n")] != '\0') {
        HistEvent event;
        history(editor->history, &event, H_ENTER, text);
    }
    return text;
}
