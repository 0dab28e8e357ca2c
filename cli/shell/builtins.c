#include "cli/shell/builtins.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/files/operands.h"
#include "cli/help.h"
#include "cli/print.h"
#include "cli/shell_state.h"
#include "client/path.h"

static int run_open(const struct invocation *call, struct error *err)
{
    struct shell *shell = call->shell;
    const char *spelling = invocation_has(call, "store") ? call->store : call->operands[0];
    struct shell_store *store;
    if (spelling == NULL) {
        LL_FOREACH(shell->stores, store) {
            printf("%c ", store == shell->current ? '*' : ' ');
            print_name(store->alias, '\t');
            print_name(handle_name(store->handle), '\n');
        }
        return 0;
    }
    const char *alias = call->operands[invocation_has(call, "store") ? 0 : 1];
    store = shell_by_alias(shell, spelling);
    store = store != NULL ? store : shell_by_spelling(shell, spelling);
    if (store == NULL) {
        return shell_open(shell, call, spelling, alias, err);
    }
    if (alias != NULL && strcmp(alias, store->alias) != 0) {
        return error_set(err, EEXIST, "%s: it is open already, as %s", spelling, store->alias);
    }
    shell->current = store;
    return 0;
}

static int run_close(const struct invocation *call, struct error *err)
{
    struct shell *shell = call->shell;
    const char *name = call->operands[0];
    struct shell_store *store = name != NULL ? shell_by_alias(shell, name) : shell->current;
    if (store == NULL && name != NULL) {
        store = shell_by_spelling(shell, name);
    }
    if (store == NULL) {
        return error_set(err, ENOENT, "no such store is open; 'open' lists those that are");
    }
    return shell_close(shell, store, err);
}

static int run_cd(const struct invocation *call, struct error *err)
{
    const char *operand = call->operand_count > 0 ? call->operands[0] : "/";
    struct shell_store *store = shell_by_prefix(call->shell, &operand);
    int code = store != NULL ? 0 : shell_current(call->shell, &store, err);
    if (code != 0) {
        return code;
    }
    char *path = path_join(store->directory, operand);
    struct buffer canonical = {0};
    struct place place;
    code = path_resolve_directory(store->handle, VARVE_PRESENT, path, &place, &canonical, err);
    if (code == 0) {
        free(store->directory);
        store->directory = slice_to_string(buffer_slice(&canonical));
        call->shell->current = store;
    }
    buffer_free(&canonical);
    free(path);
    return code;
}

static int run_pwd(const struct invocation *call, struct error *err)
{
    struct shell_store *store;
    int code = shell_current(call->shell, &store, err);
    if (code == 0) {
        print_name(store->directory, '\n');
    }
    return code;
}

static int rename_one(const struct invocation *call, const struct opened *opened, struct error *err)
{
    struct operand from = operand_of(call, opened, call->operands[0]);
    struct operand to = operand_of(call, opened, call->operands[1]);
    int code = from.handle == to.handle
                   ? varve_rename(from.handle, from.path, to.path, 0, err)
                   : error_set(err, EXDEV, "%s: it is in another store; use mv", to.text);
    code = code != 0 ? code : varve_commit(from.handle, err);
    operand_free(&from);
    operand_free(&to);
    return code;
}

static int run_rename(const struct invocation *call, struct error *err)
{
    return opened_run(call, 0, rename_one, err);
}

static int print_space(const struct invocation *call, const struct opened *opened,
                       struct error *err)
{
    struct varve_space space;
    int code = varve_space(opened->handle, &space, err);
    if (code == 0) {
        uint64_t bytes = strcmp(call->command->name, "free") == 0 ? space.free : space.used;
        printf("%" PRIu64 " bytes (%s)\n", bytes, units_format_size(bytes).text);
    }
    return code;
}

static int run_space(const struct invocation *call, struct error *err)
{
    return opened_run(call, VARVE_READ_ONLY, print_space, err);
}

static int run_help(const struct invocation *call, struct error *err)
{
    const struct command *own =
        call->operand_count > 0 ? shell_find_command(call->operands[0]) : NULL;
    if (own != NULL) {
        help_print_command(stdout, own);
        return 0;
    }
    int code = command_help.run(call, err);
    if (call->operand_count == 0) {
        puts("\nIn the shell, where a command needs no 'varve' before it:");
        for (const struct command *const *each = shell_commands; *each != NULL; each++) {
            printf("  %-18s%s\n", (*each)->name, (*each)->summary);
        }
    }
    return code;
}

static int run_exit(const struct invocation *call, struct error *err)
{
    uint64_t status = (uint64_t)call->shell->status;
    if (call->operand_count > 0 && units_parse_count(call->operands[0], 0, 1, &status, err) != 0) {
        return ERROR_USAGE;
    }
    call->shell->status = (int)status;
    call->shell->ended = true;
    return 0;
}

static const struct command open_command = {
    .name = "open",
    .operands = "[STORE [NAME]]",
    .max_operands = 2,
    .summary = "open a store or go back to one; alone, list the open ones",
    .details =
        "The store becomes the current one. NAME:PATH is a path in it, whichever is current. "
        "NAME defaults to that of the volume or the disk.",
    .examples = "open photos.varve\ncp -r main:/2024 photos:/",
    .shared = TAKES_STORE,
    .run = run_open,
};

static const struct command close_command = {
    .name = "close",
    .operands = "[NAME]",
    .max_operands = 1,
    .summary = "close a store, by default the current one",
    .run = run_close,
};

static const struct command cd_command = {
    .name = "cd",
    .operands = "[PATH]",
    .max_operands = 1,
    .summary = "change the working directory, and with NAME:PATH the store",
    .run = run_cd,
};

static const struct command pwd_command = {
    .name = "pwd",
    .summary = "print the working directory",
    .run = run_pwd,
};

static const struct command rename_command = {
    .name = "rename",
    .operands = "PATH NEW_PATH",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "give something a new name that is not taken",
    .run = run_rename,
};

static const struct command free_command = {
    .name = "free",
    .summary = "print how much more the store can take",
    .run = run_space,
};

static const struct command occupied_command = {
    .name = "occupied",
    .summary = "print how much its present tree takes",
    .run = run_space,
};

static const struct command help_command = {
    .name = "help",
    .operands = "[COMMAND]",
    .max_operands = 2,
    .summary = "list the commands, or describe one",
    .run = run_help,
};

static const struct command exit_command = {
    .name = "exit",
    .alias = "quit",
    .operands = "[0|1]",
    .max_operands = 1,
    .summary = "leave the shell",
    .run = run_exit,
};

const struct command *const shell_commands[] = {
    &open_command, &close_command,    &cd_command,   &pwd_command,  &rename_command,
    &free_command, &occupied_command, &help_command, &exit_command, NULL,
};

const struct command *shell_find_command(const char *name)
{
    const struct command *const *each = shell_commands;
    while (*each != NULL && strcmp(name, (*each)->name) != 0 &&
           ((*each)->alias == NULL || strcmp(name, (*each)->alias) != 0)) {
        each++;
    }
    return *each;
}
