/* create, destroy, resize, compact and passphrase change. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "base/text.h"
#include "cli/meter.h"
#include "cli/passphrase.h"
#include "cli/shell_state.h"
#include "cli/volumes/format.h"
#include "client/location.h"

static int run_create(const struct invocation *call, struct error *err)
{
    struct varve_format format;
    char *passphrase = NULL;
    int code = format_from_options(call, &format, err);
    if (code == 0 && !format.encrypted && invocation_has(call, "passphrase-file")) {
        code = error_set(err, ERROR_USAGE, "a passphrase is of no use without --encrypt");
    }
    if (code == 0 && format.encrypted) {
        code = passphrase_choose(call->passphrase_file, "--passphrase-file", &passphrase, err);
    }
    struct varve_options options = {.passphrase = passphrase};
    code = code != 0 ? code : opened_options(call, &options, err);
    code = code != 0 ? code : varve_create(call->store, &options, &format, err);
    if (code == 0 && location_kind(call->store) == VARVE_LOCAL &&
        (invocation_has(call, "key") || location_refuse_slip(call->store, NULL) != 0)) {
        command_note("made %s as a local store, a directory; it is no disk and no cluster's volume",
                     call->store);
    }
    passphrase_free(passphrase);
    return code;
}

const struct command command_create = {
    .name = "create",
    .summary = "make the volume, disk or local store that -s names",
    .details = "It never overwrites. Only the size and the passphrase can be changed later.",
    .examples = "varve create -s photos.varve --size 20GB --encrypt\n"
                "varve create -s varve://node1:7400/builds --compress lz4",
    .shared = TAKES_STORE,
    .options =
        (const struct command_option[]){
            {"size", 0, "SIZE", "the most that the present tree may take (default: none)"},
            {"compress", 0, "zstd|lz4|none", "the codec (default: zstd)"},
            {"encrypt", 0, NULL, "seal names and data under a passphrase"},
            FORMAT_CHUNK_SIZE_OPTION,
            FORMAT_HASH_OPTION,
            {0},
        },
    .run = run_create,
};

static int confirm_destruction(const char *store, struct error *err)
{
    if (!isatty(STDIN_FILENO)) {
        return error_set(err, ECANCELED,
                         "%s: it would be deleted with all of its history; confirm with --yes",
                         store);
    }
    struct buffer name = {0};
    text_append_printable(&name, store);
    fprintf(stderr, "Delete %s with all of its history? [y/N] ", (const char *)name.data);
    buffer_free(&name);
    char *answer = NULL;
    size_t capacity = 0;
    bool yes = getline(&answer, &capacity, stdin) > 0 &&
               (ascii_same(answer, "y\n") || ascii_same(answer, "yes\n"));
    free(answer);
    clearerr(stdin);
    return yes ? 0 : error_set(err, ECANCELED, "%s: not destroyed", store);
}

static int run_destroy(const struct invocation *call, struct error *err)
{
    struct shell_store *open = NULL;
    int code = 0;
    if (call->shell != NULL && !invocation_has(call, "store")) {
        code = shell_current(call->shell, &open, err);
    } else if (call->shell != NULL) {
        open = shell_by_spelling(call->shell, call->store);
    }
    if (code == 0 && !invocation_has(call, "yes")) {
        code = confirm_destruction(call->store, err);
    }
    if (code == 0 && open != NULL) {
        code = shell_close(call->shell, open, err);
    }
    struct varve_options options = {0};
    code = code != 0 ? code : opened_options(call, &options, err);
    return code != 0 ? code : varve_destroy(call->store, &options, err);
}

const struct command command_destroy = {
    .name = "destroy",
    .summary = "delete a volume, disk or local store with all of its history",
    .details =
        "It refuses a path that is no Varve store, and a disk or local store that is in use.",
    .shared = TAKES_STORE,
    .options = (const struct command_option[]){{"yes", 'y', NULL, "do not ask"}, {0}},
    .run = run_destroy,
};

static int run_resize(const struct invocation *call, struct error *err)
{
    const char *option = invocation_value(call, "size");
    if ((option != NULL) == (call->operand_count > 0)) {
        return error_set(err, ERROR_USAGE, "expected one SIZE");
    }
    uint64_t size;
    struct opened opened;
    int code = format_parse_size(option != NULL ? option : call->operands[0], &size, err);
    code = code != 0 ? code : opened_open(call, VARVE_ALLOW_LOCKED, &opened, err);
    return code != 0 ? code : opened_close(&opened, varve_resize(opened.handle, size, err), err);
}

const struct command command_resize = {
    .name = "resize",
    .operands = "SIZE",
    .max_operands = 1,
    .summary = "set the most that the present tree may take",
    .details = "A SIZE of 'none' or 0 removes the limit.",
    .examples = "varve resize 50GB -s photos.varve",
    .shared = TAKES_STORE,
    .options = (const struct command_option[]){{"size", 0, "SIZE", "in place of the operand"}, {0}},
    .run = run_resize,
};

static int compact(const struct invocation *call, const struct opened *opened, struct error *err)
{
    (void)call;
    struct meter meter;
    meter_start(&meter, "compacting");
    int code = varve_compact(opened->handle, meter_update, &meter, err);
    meter_stop(&meter);
    return code;
}

static int run_compact(const struct invocation *call, struct error *err)
{
    return opened_run(call, VARVE_ALLOW_LOCKED, compact, err);
}

const struct command command_compact = {
    .name = "compact",
    .alias = "defrag",
    .summary = "shrink a disk or local store to the space in use",
    .details =
        "History is in use until it is pruned. The nodes of a cluster compact by themselves.",
    .examples = "varve prune --before now -s photos.varve && varve compact -s photos.varve",
    .shared = TAKES_STORE,
    .run = run_compact,
};

static int change_passphrase(const struct invocation *call, const struct opened *opened,
                             struct error *err)
{
    struct varve_volume volume;
    varve_describe(opened->handle, &volume);
    char *passphrase = NULL;
    int code = 0;
    if (volume.format.encrypted) {
        code = passphrase_choose(invocation_value(call, "new-passphrase-file"),
                                 "--new-passphrase-file", &passphrase, err);
    }
    code = code != 0 ? code : varve_change_passphrase(opened->handle, passphrase, err);
    passphrase_free(passphrase);
    return code;
}

static int run_passphrase_change(const struct invocation *call, struct error *err)
{
    return opened_run(call, 0, change_passphrase, err);
}

const struct command command_passphrase_change = {
    .name = "passphrase change",
    .summary = "change the passphrase of an encrypted volume",
    .details =
        "No data is rewritten: the volume keeps its key, so copies of the store that were made "
        "earlier still open with the old passphrase.",
    .shared = TAKES_STORE,
    .options = (const struct command_option[]){{"new-passphrase-file", 0, "FILE",
                                                "holds the new passphrase (default: a prompt)"},
                                               {0}},
    .run = run_passphrase_change,
};
