#include "cli/command.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "base/text.h"
#include "cli/help.h"
#include "cli/options.h"
#include "client/varve.h"

const struct command_row command_table[] = {
#define GROUP(title) {title, NULL},
#define COMMAND(name) {NULL, &command_##name},
#include "cli/commands.def"
    {NULL, NULL},
};

const struct command *command_after(const struct command *command)
{
    bool passed = command == NULL;
    for (size_t i = 0; i < COUNT_OF(command_table); i++) {
        if (command_table[i].command != NULL && passed) {
            return command_table[i].command;
        }
        passed = passed || command_table[i].command == command;
    }
    return NULL;
}

const char *command_within(const struct command *command, const char *family)
{
    size_t length = strlen(family);
    bool within = strncmp(command->name, family, length) == 0 && command->name[length] == ' ';
    return within ? command->name + length + 1 : NULL;
}

const struct command *command_find(int argc, char **argv, int *used)
{
    const struct command *found = NULL;
    COMMAND_FOREACH(command) {
        const char *second = argc > 1 ? command_within(command, argv[0]) : NULL;
        if (second != NULL && strcmp(second, argv[1]) == 0) {
            *used = 2;
            return command;
        }
        if (argc > 0 && (strcmp(command->name, argv[0]) == 0 ||
                         (command->alias != NULL && strcmp(command->alias, argv[0]) == 0))) {
            *used = 1;
            found = command;
        }
    }
    return found;
}

void command_note(const char *format, ...)
{
    char text[4 * PATH_MAX];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    struct buffer line = {0};
    text_append_printable(&line, text);
    fflush(stdout);
    fprintf(stderr, "varve: %s\n", (const char *)line.data);
    buffer_free(&line);
}

void command_report(const struct error *err)
{
    command_note("%s", err->message);
}

static int check_operands(const struct invocation *call, struct error *err)
{
    const struct command *command = call->command;
    if (call->operand_count < command->min_operands) {
        return error_set(err, ERROR_USAGE, "expected %s", command->operands);
    }
    if (call->operand_count > command->max_operands) {
        return error_set(err, ERROR_USAGE, "unexpected operand '%s'",
                         call->operands[command->max_operands]);
    }
    return 0;
}

/* Flushes standard output, and fails if any output was lost, for instance to a full disk. */
static int finish_output(struct error *err)
{
    int code = 0;
    if (fflush(stdout) != 0) {
        code = error_from_errno(err, "cannot write to standard output");
    } else if (ferror(stdout)) {
        code = error_set(err, EIO, "cannot write to standard output");
    }
    clearerr(stdout);
    return code;
}

int command_invoke(const struct command *command, int argc, char **argv,
                   const struct invocation *defaults)
{
    struct error err = {0};
    struct invocation call = {
        .command = command,
        .store = defaults->store,
        .key_file = defaults->key_file,
        .passphrase_file = defaults->passphrase_file,
        .timeout = defaults->timeout,
        .time = defaults->time,
        .shell = defaults->shell,
    };
    int code = options_parse(&call, argc, argv, &err);
    if (code == 0 && invocation_has(&call, "help")) {
        help_print_command(stdout, command);
    } else if (code == 0) {
        code = check_operands(&call, &err);
        code = code != 0 ? code : command->run(&call, &err);
    }
    options_free(&call);
    code = code != 0 ? code : finish_output(&err);

    if (code == ERROR_USAGE) {
        struct error cause = err;
        error_format(&err, code, "%s: %s; see 'varve %s --help'", command->name, cause.message,
                     command->name);
    }
    if (code != 0 && err.message[0] != '\0') {
        command_report(&err);
    }
    return code == 0 ? 0 : code == ERROR_USAGE ? 2 : 1;
}

static bool asks_for_help(int argc, char **argv)
{
    for (int i = 0; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            return true;
        }
    }
    return false;
}

/* Prints help, the version or an error for a command line that names no command. `first` is its
 * first word that is not a shared option. */
static int explain_commands(int argc, char **argv, const char *first)
{
    struct error err;
    if (first == NULL) {
        bool asked = asks_for_help(argc, argv);
        help_print_overview(asked ? stdout : stderr);
        return asked ? 0 : 2;
    }
    if (strcmp(first, "--version") == 0 || strcmp(first, "-V") == 0) {
        printf("varve %s\n", varve_release());
        return 0;
    }
    if (asks_for_help(argc, argv) && help_print_family(stdout, first)) {
        return 0;
    }
    help_explain_unknown(first, &err);
    command_report(&err);
    return 2;
}

/* Moves the first word after `from` that is no shared option to `from`. */
static bool bring_word_forward(int argc, char **argv, int from)
{
    int at = from + options_count_leading(argc - from, argv + from);
    if (at == argc) {
        return false;
    }
    char *word = argv[at];
    memmove(argv + from + 1, argv + from, (size_t)(at - from) * sizeof *argv);
    argv[from] = word;
    return true;
}

int command_main(int argc, char **argv, const struct invocation *defaults)
{
    char **words = memory_copy(argv, (size_t)argc * sizeof *argv);
    const struct command *command = NULL;
    int used = 0;
    bool named = bring_word_forward(argc, words, 0);
    if (named) {
        command = command_find(argc, words, &used);
    }
    if (named && command == NULL && bring_word_forward(argc, words, 1)) {
        command = command_find(argc, words, &used);
    }
    int status = command != NULL ? command_invoke(command, argc - used, words + used, defaults)
                                 : explain_commands(argc, words, named ? words[0] : NULL);
    free(words);
    return status;
}
