/* A subcommand: what it accepts, and how it is run. Help, manual pages and completion are all
 * derived from these descriptions. To add one, define `const struct command command_NAME` and list
 * it in cli/commands.def.
 *
 * The shell runs many commands in one process, so none may exit() or keep global state. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>

#include "base/error.h"

/* The command line is wrong: exit status 2. */
#define ERROR_USAGE EBADRQC

#define OPERANDS_ANY INT_MAX

struct command_option {
    const char *name;  /* without the dashes; NULL ends a list */
    char letter;       /* or 0 */
    const char *value; /* "FILE", "DIR", "read|write"...; NULL if it takes none */
    const char *help;
};

/* Options that mean the same to every command that takes them. */
enum shared_options {
    TAKES_STORE = 1 << 0, /* -s, -k, --passphrase-file and --timeout */
    TAKES_TIME = 1 << 1,  /* -t */
    TAKES_JSON = 1 << 2,  /* --json */
};

struct given_option {
    const struct command_option *option;
    const char *value;
};

struct shell;

/* One run of a command. The strings belong to the command line or the environment. */
struct invocation {
    const struct command *command;
    char **operands;
    int operand_count;

    const char *store;           /* -s, VARVE_STORE or "db" */
    const char *key_file;        /* -k, VARVE_KEY_FILE or NULL */
    const char *passphrase_file; /* --passphrase-file, VARVE_PASSPHRASE_FILE or NULL */
    const char *timeout;         /* --timeout, VARVE_TIMEOUT or NULL */
    const char *time;            /* -t or NULL */
    bool json;

    struct given_option *options; /* all that the command line gave, in order */
    size_t option_count;
    struct shell *shell; /* NULL outside `varve shell` */
};

struct command {
    const char *name;     /* one word, or two: "key create" */
    const char *alias;    /* optional */
    const char *operands; /* for the synopsis: "FROM [TO]"; optional */
    int min_operands;
    int max_operands;
    const char *summary;  /* one short line, in lower case, with no full stop */
    const char *details;  /* optional paragraphs, one to a line; they are wrapped for display */
    const char *examples; /* optional command lines, one to a line */
    unsigned shared;      /* enum shared_options */
    const struct command_option *options; /* optional */
    /* Returns 0, ERROR_USAGE or another code. The caller prints the message in `err`; a command
     * that has already said what is wrong leaves it empty. */
    int (*run)(const struct invocation *call, struct error *err);
};

#define GROUP(title)
#define COMMAND(name) extern const struct command command_##name;
#include "cli/commands.def"
#undef GROUP
#undef COMMAND

/* Whether the option with this long name was on the command line. */
bool invocation_has(const struct invocation *call, const char *name);
/* Returns the last value that the option was given, or NULL. */
const char *invocation_value(const struct invocation *call, const char *name);

/* Runs a command line, without the program's name, and prints any error. `defaults` gives the
 * store, key file, passphrase file, timeout, time and shell. Returns the exit status: 0, 1 or 2. */
int command_main(int argc, char **argv, const struct invocation *defaults);
/* The same for a given command, which need not be in the table, and the words after its name. */
int command_invoke(const struct command *command, int argc, char **argv,
                   const struct invocation *defaults);

/* Prints "varve: MESSAGE" as one line on standard error, for commands that go on after a fault. */
void command_report(const struct error *err);
/* Prints a remark for people in the same way, so that it stays out of what scripts read. */
void command_note(const char *format, ...) PRINTF_LIKE(1);

/* A row of the table: a heading or a command. */
struct command_row {
    const char *group;
    const struct command *command;
};

/* All commands, under their headings. The last row has neither a heading nor a command. */
extern const struct command_row command_table[];

/* Returns the command that follows `command` in the table, or NULL after the last. Pass NULL to get
 * the first. */
const struct command *command_after(const struct command *command);
#define COMMAND_FOREACH(each)                                                                      \
    for (const struct command *(each) = command_after(NULL); (each) != NULL;                       \
         (each) = command_after(each))

/* Returns the command that the first one or two words name, or NULL. Sets `used` to the number of
 * those words. */
const struct command *command_find(int argc, char **argv, int *used);
/* The second word of the command's name if the first is `family`, or else NULL. */
const char *command_within(const struct command *command, const char *family);
