/* `varve shell`: reads lines from a terminal or a script, and runs each as a command. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "base/text_file.h"
#include "cli/meter.h"
#include "cli/shell/builtins.h"
#include "cli/shell/editor.h"
#include "client/handle.h"

/* Returns whether the command cannot run in the shell. These commands fork or never return, and
 * would need a store that the shell holds. */
static bool needs_own_process(const struct command *command)
{
    static const char *const names[] = {"shell", "mount", "node", "web"};
    for (size_t i = 0; command != NULL && i < COUNT_OF(names); i++) {
        if (strcmp(command->name, names[i]) == 0) {
            return true;
        }
    }
    return false;
}

static int run_words(struct shell *shell, const struct words *words)
{
    const struct shell_store *store = shell->current;
    /* Copy the store's name and key file, because the command may close the store. */
    char *spelling =
        memory_string(store != NULL ? handle_name(store->handle) : shell->start->store);
    const char *key =
        store != NULL && store->key_file != NULL ? store->key_file : shell->start->key_file;
    char *key_file = key != NULL ? memory_string(key) : NULL;
    const struct invocation defaults = {
        .store = spelling,
        .key_file = key_file,
        .passphrase_file = shell->start->passphrase_file,
        .timeout = shell->start->timeout,
        .shell = shell,
    };
    int count = (int)words->count, used, status = 2;
    const struct command *command = shell_find_command(words->texts[0]);
    shell->line = words;
    if (command != NULL) {
        status = command_invoke(command, count - 1, words->texts + 1, &defaults);
    } else if ((command = command_find(count, words->texts, &used)) == NULL &&
               words->texts[0][0] != '-') {
        status = command_main(count, words->texts, &defaults);
    } else if (command != NULL && !needs_own_process(command)) {
        status = command_invoke(command, count - used, words->texts + used, &defaults);
    } else {
        struct error err;
        error_format(&err, ERROR_USAGE, "%s: %s", words->texts[0],
                     command != NULL ? "run it outside the shell" : "the command comes first");
        command_report(&err);
    }
    shell->line = NULL;
    free(key_file);
    free(spelling);
    return status;
}

/* Returns the exit status. */
static int run_line(struct shell *shell, const char *line)
{
    struct words words;
    struct error err;
    int status = 0;
    if (words_split(line, &words, &err) != 0) {
        command_report(&err);
        status = 2;
    } else if (words.count > 0) {
        status = run_words(shell, &words);
    }
    words_free(&words);
    fflush(stdout);
    return status;
}

static int run_terminal(struct shell *shell, struct error *err)
{
    struct editor *editor;
    int code = editor_new(shell, &editor, err);
    if (code != 0) {
        return code;
    }
    puts("Type 'help' for the commands, and 'exit' to leave.");
    for (const char *line; !shell->ended && (line = editor_read(editor)) != NULL;) {
        run_line(shell, line);
    }
    editor_free(editor);
    return 0;
}

/* Reads up to a line feed, so that a program can feed the shell line by line. UTF-16 cannot be cut
 * at a byte, and is read whole. Sets `text` to NULL at the end. */
static int read_lines(FILE *script, char **text, struct error *err)
{
    struct buffer bytes = {0};
    bool wide = false;
    int c;
    while (bytes.size <= TEXT_FILE_MAX && (c = getc(script)) != EOF) {
        wide = wide || c == '\0' || (bytes.size == 0 && c >= 0xfe);
        buffer_put_u8(&bytes, (uint8_t)c);
        if (c == '\n' && !wide) {
            break;
        }
    }
    int code = 0;
    *text = NULL;
    if (ferror(script)) {
        code = error_from_errno(err, "cannot read it");
    } else if (bytes.size > TEXT_FILE_MAX) {
        code = error_set(err, EFBIG, "a line has at most %zu MiB", TEXT_FILE_MAX / MIB);
    } else if (bytes.size > 0) {
        code = text_file_decode(buffer_slice(&bytes), text, err);
    }
    buffer_free(&bytes);
    return code;
}

static int run_script(struct shell *shell, FILE *script, const char *name, struct error *err)
{
    bool keep_going = invocation_has(shell->start, "keep-going");
    unsigned long number = 0;
    char *text;
    int code = 0;
    while (code == 0 && !shell->ended && (code = read_lines(script, &text, err)) == 0 &&
           text != NULL) {
        for (char *rest = text; code == 0 && !shell->ended && rest != NULL;) {
            const char *line = strsep(&rest, "\n");
            number++;
            if (!text_is_utf8(line)) {
                code = error_set(err, EILSEQ, "line %lu is not UTF-8; save it as that", number);
                break;
            }
            int status = run_line(shell, line);
            shell->status = status != 0 ? status : shell->status;
            if (status != 0 && (!keep_going || meter_interrupted())) {
                code = error_set(err, ECANCELED, "stopped at line %lu", number);
            }
        }
        free(text);
    }
    if (code != 0) {
        error_about(err, name);
    }
    return code;
}

static int run_input(struct shell *shell, struct error *err)
{
    const char *path = shell->start->operands[0];
    if (path == NULL) {
        return isatty(STDIN_FILENO) ? run_terminal(shell, err)
                                    : run_script(shell, stdin, "standard input", err);
    }
    FILE *script = fopen(path, "re");
    if (script == NULL) {
        return error_from_errno(err, "%s", path);
    }
    int code = run_script(shell, script, path, err);
    fclose(script);
    return code;
}

static int run_shell(const struct invocation *call, struct error *err)
{
    struct shell shell = {.start = call};
    int code = shell_open(&shell, call, call->store, NULL, err);
    if (code == ENOENT && !invocation_has(call, "store")) {
        shell.start_pending = true;
        code = 0;
    }
    code = code != 0 ? code : run_input(&shell, err);
    while (shell.stores != NULL) {
        struct error failure;
        if (shell_close(&shell, shell.stores, &failure) != 0) {
            command_report(&failure);
            shell.status = 1;
        }
    }
    if (code == 0 && shell.status != 0) {
        code = error_set(err, ECANCELED, "%s", "");
    }
    return code;
}

const struct command command_shell = {
    .name = "shell",
    .operands = "[SCRIPT]",
    .max_operands = 1,
    .summary = "run commands at a prompt or from a script",
    .details =
        "It keeps stores open, each with a working directory, and adds the commands open, "
        "close, cd, pwd, rename, free, occupied and exit. NAME:PATH is a path in another open "
        "store. Words are quoted as in sh, and the last name of a path may be a glob. Tab "
        "completes.\n"
        "Without a terminal it reads a script from standard input, and stops with status 1 at "
        "the first command that fails.",
    .examples = "varve shell -s photos.varve\nvarve shell < nightly.txt",
    .shared = TAKES_STORE,
    .options =
        (const struct command_option[]){
            {"keep-going", 0, NULL, "run the rest of a script after a failure"}, {0}},
    .run = run_shell,
};
