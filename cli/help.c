#include "cli/help.h"

#include <ctype.h>
#include <string.h>

#include "base/bytes.h"
#include "cli/manual.h"
#include "cli/options.h"

enum {
    WIDTH = 80,
    SUMMARY_COLUMN = 21,
    OPTION_COLUMN = 28,
};

/* Prints one paragraph, beginning on a line that is `column` wide so far. */
static void print_wrapped(FILE *out, int column, int indent, const char *text)
{
    if (column > 0 && column + 2 > indent) {
        fputc('\n', out);
        column = 0;
    }
    while (*text != '\0' && *text != '\n') {
        int length = (int)strcspn(text, " \n");
        if (column > indent && column + 1 + length > WIDTH) {
            fputc('\n', out);
            column = 0;
        }
        column += fprintf(out, "%*s%.*s", column > indent ? 1 : indent - column, "", length, text);
        text += length + strspn(text + length, " ");
    }
    fputc('\n', out);
}

const char *help_next_line(const char *text)
{
    text += strcspn(text, "\n");
    text += strspn(text, "\n");
    return *text != '\0' ? text : NULL;
}

static void print_summary(FILE *out, const struct command *command)
{
    print_wrapped(out, fprintf(out, "  %s", command->name), SUMMARY_COLUMN, command->summary);
}

void help_print_overview(FILE *out)
{
    fputs("Usage: varve COMMAND [OPTIONS] [OPERANDS]\n\n"
          "Varve is a replicated file system that never forgets.\n",
          out);
    for (const struct command_row *row = command_table; row->group || row->command; row++) {
        if (row->group != NULL) {
            fprintf(out, "\n%s:\n", row->group);
        } else {
            print_summary(out, row->command);
        }
    }
    fputs("\n'varve COMMAND --help' describes one command; 'varve --version' names the release.\n",
          out);
}

static void print_option(FILE *out, const struct command_option *option)
{
    int column = option->letter != 0 ? fprintf(out, "  -%c, --%s", option->letter, option->name)
                                     : fprintf(out, "      --%s", option->name);
    if (option->value != NULL) {
        column += fprintf(out, " %s", option->value);
    }
    print_wrapped(out, column, OPTION_COLUMN, option->help);
}

void help_print_command(FILE *out, const struct command *command)
{
    fprintf(out, "Usage: varve %s [OPTIONS]%s%s\n\n", command->name, command->operands ? " " : "",
            command->operands ? command->operands : "");
    fprintf(out, "%c%s.\n", toupper((unsigned char)command->summary[0]), command->summary + 1);
    for (const char *line = command->details; line != NULL; line = help_next_line(line)) {
        fputc('\n', out);
        print_wrapped(out, 0, 0, line);
    }
    if (command->alias != NULL) {
        fprintf(out, "\nAlso called '%s'.\n", command->alias);
    }
    fputs("\nOptions:\n", out);
    for (size_t i = 0; options_at(command, i) != NULL; i++) {
        print_option(out, options_at(command, i));
    }
    if (command->examples != NULL) {
        fputs("\nExamples:\n", out);
    }
    for (const char *line = command->examples; line != NULL; line = help_next_line(line)) {
        fprintf(out, "  %.*s\n", (int)strcspn(line, "\n"), line);
    }
}

bool help_print_family(FILE *out, const char *family)
{
    bool found = false;
    COMMAND_FOREACH(command) {
        if (command_within(command, family) == NULL) {
            continue;
        }
        if (!found) {
            fprintf(out, "Usage: varve %s COMMAND [OPTIONS] [OPERANDS]\n\n", family);
        }
        found = true;
        print_summary(out, command);
    }
    return found;
}

void help_explain_unknown(const char *word, struct error *err)
{
    struct buffer choices = {0};
    COMMAND_FOREACH(command) {
        const char *second = command_within(command, word);
        if (second != NULL) {
            buffer_printf(&choices, "%s%s", choices.size > 0 ? ", " : "", second);
        }
    }
    if (choices.size > 0) {
        error_format(err, ERROR_USAGE, "%s: expected one of %s; see 'varve %s --help'", word,
                     (const char *)choices.data, word);
    } else if (word[0] == '-') {
        error_format(err, ERROR_USAGE, "expected a command before '%s'; see 'varve --help'", word);
    } else {
        error_format(err, ERROR_USAGE, "unknown command '%s'; see 'varve --help'", word);
    }
    buffer_free(&choices);
}

static int run_help(const struct invocation *call, struct error *err)
{
    if (invocation_has(call, "man-pages")) {
        return manual_write_pages(invocation_value(call, "man-pages"), err);
    }
    if (invocation_has(call, "bash-completion")) {
        manual_print_completion();
        return 0;
    }
    int used;
    const struct command *command = command_find(call->operand_count, call->operands, &used);
    if (call->operand_count == 0) {
        help_print_overview(stdout);
    } else if (command != NULL) {
        help_print_command(stdout, command);
    } else if (!help_print_family(stdout, call->operands[0])) {
        return error_set(err, ERROR_USAGE, "unknown command '%s'", call->operands[0]);
    }
    return 0;
}

const struct command command_help = {
    .name = "help",
    .operands = "[COMMAND]",
    .max_operands = 2,
    .summary = "list the commands, or describe one",
    .options =
        (const struct command_option[]){
            {"man-pages", 0, "DIR", "write the manual pages there instead"},
            {"bash-completion", 0, NULL, "print a completion script for bash instead"},
            {0},
        },
    .run = run_help,
};
