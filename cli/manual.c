#include "cli/manual.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/text_file.h"
#include "cli/help.h"
#include "cli/options.h"

/* Appends the first line of `text`, escaped for roff. */
static void put_roff(struct buffer *page, const char *text)
{
    buffer_printf(page, "\\&");
    for (; *text != '\0' && *text != '\n'; text++) {
        const char *escape = *text == '\\'   ? "\\e"
                             : *text == '-'  ? "\\-"
                             : *text == '\'' ? "\\(aq"
                                             : NULL;
        buffer_append(page, escape != NULL ? escape : text, escape != NULL ? strlen(escape) : 1);
    }
}

static void put_line(struct buffer *page, const char *before, const char *text)
{
    buffer_printf(page, "%s", before);
    put_roff(page, text);
    buffer_printf(page, "\n");
}

/* Returns the name of a command's manual page, such as "varve-key-create". The caller frees it. */
static char *page_name(const struct command *command)
{
    char *name = memory_printf("varve-%s", command->name);
    char *blank = strchr(name, ' ');
    if (blank != NULL) {
        *blank = '-';
    }
    return name;
}

static void put_title(struct buffer *page, const char *name, const char *summary)
{
    buffer_printf(page, ".TH %s 1 \"\" \"Varve %s\" \"Varve Manual\"\n.nh\n.ad l\n", name,
                  VARVE_RELEASE);
    buffer_printf(page, ".SH NAME\n%s", name);
    put_line(page, " \\- ", summary);
}

static void put_option(struct buffer *page, const struct command_option *option)
{
    buffer_printf(page, ".TP\n\\fB");
    if (option->letter != 0) {
        buffer_printf(page, "\\-%c\\fR, \\fB", option->letter);
    }
    buffer_printf(page, "\\-\\-");
    put_roff(page, option->name);
    put_line(page, "\\fI ", option->value != NULL ? option->value : "");
    put_line(page, "\\fR", option->help);
}

static void put_command(struct buffer *page, const char *name, const struct command *command)
{
    put_title(page, name, command->summary);
    buffer_printf(page, ".SH SYNOPSIS\n.B varve %s\n", command->name);
    put_line(page, "[OPTIONS] ", command->operands != NULL ? command->operands : "");
    if (command->details != NULL || command->alias != NULL) {
        buffer_printf(page, ".SH DESCRIPTION\n");
    }
    for (const char *line = command->details; line != NULL; line = help_next_line(line)) {
        put_line(page, ".PP\n", line);
    }
    if (command->alias != NULL) {
        buffer_printf(page, ".PP\nAlso called \\fBvarve %s\\fR.\n", command->alias);
    }
    buffer_printf(page, ".SH OPTIONS\n");
    for (size_t i = 0; options_at(command, i) != NULL; i++) {
        put_option(page, options_at(command, i));
    }
    if (command->examples != NULL) {
        buffer_printf(page, ".SH EXAMPLES\n");
    }
    for (const char *line = command->examples; line != NULL; line = help_next_line(line)) {
        put_line(page, ".PP\n", line);
    }
    buffer_printf(page, ".SH SEE ALSO\n.BR varve (1)\n");
}

static void put_overview(struct buffer *page)
{
    put_title(page, "varve", "a replicated file system that never forgets");
    buffer_printf(page,
                  ".SH SYNOPSIS\n.B varve\nCOMMAND [OPTIONS] [OPERANDS]\n"
                  ".SH DESCRIPTION\nThree or five nodes keep one history, a client mounts through "
                  "any of them, and every past moment can be read back. The same commands work "
                  "with no cluster, on a local directory or a single-file disk.\n"
                  ".PP\nOptions may stand before or after operands. Sizes are written like 4096, "
                  "10MB or 1.5g; all units are powers of 1024.\n.SH COMMANDS\n");
    for (const struct command_row *row = command_table; row->group || row->command; row++) {
        if (row->group != NULL) {
            buffer_printf(page, ".SS %s\n", row->group);
            continue;
        }
        char *name = page_name(row->command);
        put_line(page, ".TP\n\\fB", name);
        put_line(page, "\\fR", row->command->summary);
        free(name);
    }
    buffer_printf(page, ".SH ENVIRONMENT\nVARVE_STORE, VARVE_KEY_FILE, VARVE_PASSPHRASE_FILE "
                        "and VARVE_TIMEOUT stand in for \\-\\-store, \\-\\-key, "
                        "\\-\\-passphrase\\-file and \\-\\-timeout. VARVE_HISTORY_FILE names "
                        "the shell's history, in place of $HOME/.varve_history.\n"
                        ".SH EXIT STATUS\n0 for success, 1 for a failure, 2 for a wrong command "
                        "line.\n.SH SEE ALSO\n.BR mount.varve (8)\n");
}

/* Writes the page to its file, and empties the buffer. */
static int save_page(const char *directory, const char *name, struct buffer *page,
                     struct error *err)
{
    char *path = memory_printf("%s/%s.1", directory, name);
    int code = text_file_create(path, 0644, buffer_slice(page), err);
    free(path);
    buffer_free(page);
    return code;
}

int manual_write_pages(const char *directory, struct error *err)
{
    struct buffer page = {0};
    put_overview(&page);
    int code = save_page(directory, "varve", &page, err);
    COMMAND_FOREACH(command) {
        if (code == 0) {
            char *name = page_name(command);
            put_command(&page, name, command);
            code = save_page(directory, name, &page, err);
            free(name);
        }
    }
    return code;
}

/* The script sees the table as one line for each command: "NAME:" and then, for each option,
 * "--name", or "--name=a|b" if its values are known. Anything else completes as a file's name. */
static const char completion_function[] =
    "_varve() {\n"
    "    local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]}\n"
    "    local said=\" ${COMP_WORDS[*]:1:COMP_CWORD-1} \" row name option words= next= first=\n"
    "    local options= place=${#COMP_LINE} earlier\n"
    "    for row in \"${_varve_commands[@]}\"; do\n"
    "        name=${row%%:*}\n"
    "        earlier=${said%% \"$name\" *}\n"
    "        if [[ $said == *\" $name \"* && ${#earlier} -le $place ]]; then\n"
    "            options=${row#*:} place=${#earlier}\n"
    "        fi\n"
    "        first+=\" ${name%% *}\"\n"
    "        [[ $name != \"$before \"* ]] || next+=\" ${name#* }\"\n"
    "    done\n"
    "    for option in $options; do\n"
    "        [[ $word != -* ]] || words+=\" ${option%%=*}\"\n"
    "        [[ $option != \"$before=\"?* ]] || words=${option#*=}\n"
    "    done\n"
    "    [[ -n $options || $before == -[skt] ]] || words=${next:-$first}\n"
    "    mapfile -t COMPREPLY < <(compgen -W \"${words//|/ }\" -- \"$word\" | sort -u)\n"
    "}\n"
    "complete -o default -F _varve varve\n";

void manual_print_completion(void)
{
    printf("# bash completion for varve\n_varve_commands=(\n");
    COMMAND_FOREACH(command) {
        printf("    '%s:", command->name);
        const struct command_option *option;
        for (size_t i = 0; (option = options_at(command, i)) != NULL; i++) {
            bool choices = option->value != NULL && strchr(option->value, '|') != NULL;
            printf(" --%s%s%s", option->name, choices ? "=" : "", choices ? option->value : "");
        }
        printf("'\n");
    }
    printf(")\n%s", completion_function);
}
