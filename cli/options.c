#include "cli/options.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/memory.h"

static const struct {
    unsigned flag; /* 0 for every command */
    struct command_option option;
} shared_options[] = {
    {TAKES_STORE,
     {"store", 's', "STORE",
      "varve://HOST:PORT[,HOST:PORT...][/VOLUME], a disk NAME.varve or a local directory "
      "(default: $VARVE_STORE, or db)"}},
    {TAKES_STORE, {"key", 'k', "FILE", "the access key for a cluster (default: $VARVE_KEY_FILE)"}},
    {TAKES_STORE,
     {"passphrase-file", 0, "FILE",
      "opens an encrypted volume (default: $VARVE_PASSPHRASE_FILE, or a prompt)"}},
    {TAKES_STORE,
     {"timeout", 0, "DURATION",
      "how long to wait for a leader; 0 is for ever (default: $VARVE_TIMEOUT, or 1m)"}},
    {TAKES_TIME,
     {"time", 't', "TIME", "a past moment: 2015-09-15T12:40, -10m, '2 hours ago' or a snapshot"}},
    {TAKES_JSON, {"json", 0, NULL, "print JSON"}},
    {0, {"help", 'h', NULL, "show this help"}},
};

const struct command_option *options_at(const struct command *command, size_t index)
{
    for (const struct command_option *own = command->options; own != NULL && own->name != NULL;
         own++) {
        if (index-- == 0) {
            return own;
        }
    }
    for (size_t i = 0; i < COUNT_OF(shared_options); i++) {
        if ((shared_options[i].flag & ~command->shared) == 0 && index-- == 0) {
            return &shared_options[i].option;
        }
    }
    return NULL;
}

/* Finds an option by its `letter`, or by its `name` if `letter` is 0. */
static const struct command_option *find_option(const struct command *command, char letter,
                                                struct slice name)
{
    const struct command_option *option;
    for (size_t i = 0; (option = options_at(command, i)) != NULL; i++) {
        if (letter != 0 ? option->letter == letter
                        : slice_equal(name, slice_of_string(option->name))) {
            break;
        }
    }
    return option;
}

struct words {
    char **next;
    char **end;
};

/* `attached` is the value if it stood in the same word as the option. */
static int take_option(struct invocation *call, const struct command_option *option,
                       const char *attached, struct words *words, struct error *err)
{
    const char *value = attached;
    if (option->value == NULL && value != NULL) {
        return error_set(err, ERROR_USAGE, "--%s takes no value", option->name);
    }
    if (option->value != NULL && value == NULL) {
        if (words->next == words->end) {
            return error_set(err, ERROR_USAGE, "--%s needs a value (%s)", option->name,
                             option->value);
        }
        value = *words->next++;
    }
    *ARRAY_PUSH(call->options, call->option_count) = (struct given_option){option, value};
    return 0;
}

static int parse_long(struct invocation *call, const char *word, struct words *words,
                      struct error *err)
{
    struct slice name = slice_of(word, strcspn(word, "="));
    const struct command_option *option = find_option(call->command, 0, name);
    if (option == NULL) {
        return error_set(err, ERROR_USAGE, "unknown option --%.*s", SLICE_ARGS(name));
    }
    return take_option(call, option, word[name.size] == '=' ? word + name.size + 1 : NULL, words,
                       err);
}

static int parse_letters(struct invocation *call, const char *letters, struct words *words,
                         struct error *err)
{
    for (const char *at = letters; *at != '\0'; at++) {
        const struct command_option *option = find_option(call->command, *at, slice_of(NULL, 0));
        if (option == NULL) {
            return error_set(err, ERROR_USAGE, "unknown option -%.*s",
                             isascii(*at) ? 1 : (int)strlen(at), at);
        }
        if (option->value != NULL) {
            return take_option(call, option, at[1] != '\0' ? at + 1 : NULL, words, err);
        }
        *ARRAY_PUSH(call->options, call->option_count) = (struct given_option){option, NULL};
    }
    return 0;
}

static bool is_option(const char *word)
{
    return word[0] == '-' && word[1] != '\0' && !isdigit((unsigned char)word[1]);
}

static int parse_option(struct invocation *call, struct words *words, struct error *err)
{
    const char *word = *words->next++;
    return word[1] == '-' ? parse_long(call, word + 2, words, err)
                          : parse_letters(call, word + 1, words, err);
}

int options_count_leading(int argc, char **argv)
{
    const struct command any = {.shared = TAKES_STORE | TAKES_TIME | TAKES_JSON};
    struct invocation call = {.command = &any};
    struct words words = {argv, argv + argc};
    int count = 0;
    while (count < argc && is_option(argv[count]) && parse_option(&call, &words, NULL) == 0) {
        count = (int)(words.next - argv);
    }
    options_free(&call);
    return count;
}

static int apply_shared(struct invocation *call, struct error *err)
{
    const struct {
        const char *name;
        unsigned flag;
        const char **field;
    } fields[] = {
        {"store", TAKES_STORE, &call->store},
        {"key", TAKES_STORE, &call->key_file},
        {"passphrase-file", TAKES_STORE, &call->passphrase_file},
        {"timeout", TAKES_STORE, &call->timeout},
        {"time", TAKES_TIME, &call->time},
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        const char *value = invocation_value(call, fields[i].name);
        if (value == NULL || (call->command->shared & fields[i].flag) == 0) {
            continue;
        }
        if (*value == '\0') {
            return error_set(err, ERROR_USAGE, "the value of --%s is empty", fields[i].name);
        }
        *fields[i].field = value;
    }
    call->json = invocation_has(call, "json");
    return 0;
}

int options_parse(struct invocation *call, int argc, char **argv, struct error *err)
{
    struct words words = {argv, argv + argc};
    bool options_ended = false;
    call->operands = memory_zeroed((size_t)argc + 1, sizeof *call->operands);
    while (words.next < words.end) {
        if (options_ended || !is_option(*words.next)) {
            call->operands[call->operand_count++] = *words.next++;
        } else if (strcmp(*words.next, "--") == 0) {
            options_ended = true;
            words.next++;
        } else if (parse_option(call, &words, err) != 0) {
            return ERROR_USAGE;
        }
    }
    return apply_shared(call, err);
}

void options_free(struct invocation *call)
{
    free(call->operands);
    free(call->options);
}

static const struct given_option *last_given(const struct invocation *call, const char *name)
{
    for (size_t i = call->option_count; i-- > 0;) {
        if (strcmp(call->options[i].option->name, name) == 0) {
            return &call->options[i];
        }
    }
    return NULL;
}

bool invocation_has(const struct invocation *call, const char *name)
{
    return last_given(call, name) != NULL;
}

const char *invocation_value(const struct invocation *call, const char *name)
{
    const struct given_option *given = last_given(call, name);
    return given != NULL ? given->value : NULL;
}
