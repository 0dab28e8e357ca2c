/* cp, mv, import and export. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "cli/files/operands.h"
#include "cli/meter.h"
#include "client/api/inherit.h"
#include "client/path.h"

#define NO_CLOBBER_OPTION                                                                          \
    {                                                                                              \
        "no-clobber", 'n', NULL, "fail if the destination exists"                                  \
    }

static unsigned replacing(const struct invocation *call)
{
    return invocation_has(call, "no-clobber") ? 0 : VARVE_REPLACE;
}

/* Starts the progress meter, and returns the options for a copy that reports to it. */
static struct varve_tree_options start_work(const struct invocation *call, unsigned flags,
                                            const char *verb, struct meter *meter)
{
    meter_start(meter, verb);
    return (struct varve_tree_options){.flags = flags | replacing(call),
                                       .progress = meter_update,
                                       .warn = meter_warn,
                                       .arg = meter};
}

/* Commits `target` if it is not the current store, which closing commits. It does so after a
 * failure too, to keep what was copied until then. */
static int commit_other(const struct opened *opened, struct varve *target, int code,
                        struct error *err)
{
    struct opened other = {.handle = target, .borrowed = true, .changing = true};
    return target != opened->handle ? opened_close(&other, code, err) : code;
}

typedef int transfer_fn(const struct invocation *call, const struct operand *from,
                        struct varve *target, const char *to, struct error *err);

struct destination {
    struct operand operand;
    bool is_directory;
    transfer_fn *transfer;
    unsigned count; /* of the sources so far */
};

static int transfer_operand(const struct invocation *call, const struct operand *from, void *arg,
                            struct error *err)
{
    struct destination *destination = arg;
    const struct operand *to = &destination->operand;
    char *name = slice_to_string(path_last_name(from->path));
    bool into = destination->is_directory && path_is_name(slice_of_string(name));
    char *path = into ? path_join(to->path, name) : memory_string(to->path);
    int code = destination->transfer(call, from, to->handle, path, err);
    free(path);
    free(name);
    return code;
}

static int count_operand(const struct invocation *call, const struct operand *from, void *arg,
                         struct error *err)
{
    (void)call;
    (void)from;
    (void)err;
    ((struct destination *)arg)->count++;
    return 0;
}

/* The last operand is the destination, or the directory that the others go into. */
static int transfer_all(const struct invocation *call, const struct opened *opened,
                        transfer_fn *transfer, struct error *err)
{
    int sources = call->operand_count - 1;
    struct destination destination = {.operand = operand_of(call, opened, call->operands[sources]),
                                      .transfer = transfer};
    const struct operand *to = &destination.operand;
    struct varve_stat stat;
    int code = varve_stat(to->handle, VARVE_PRESENT, to->path, 0, &stat, err);
    destination.is_directory = code == 0 && S_ISDIR(stat.mode);
    code = code == ENOENT || code == ELOOP ? 0 : code;
    if (code == 0 && !destination.is_directory && operands_are_several(call, sources)) {
        code = operands_visit(call, opened, sources, count_operand, &destination, err);
    }
    if (code == 0 && destination.count > 1) {
        code = error_set(err, ENOTDIR, "%s: several sources need a directory to go into", to->path);
    }
    code = code != 0 ? code
                     : operands_visit(call, opened, sources, transfer_operand, &destination, err);
    code = commit_other(opened, to->handle, code, err);
    operand_free(&destination.operand);
    return code;
}

static int copy_one(const struct invocation *call, const struct operand *from, struct varve *target,
                    const char *to, struct error *err)
{
    bool recursive = invocation_has(call, "recursive");
    struct varve_stat stat;
    if (!recursive && varve_stat(from->handle, from->view, from->path, 0, &stat, NULL) == 0 &&
        S_ISDIR(stat.mode)) {
        return error_set(err, EISDIR, "%s: it is a directory; copy it with -r", from->path);
    }
    struct meter meter;
    struct varve_tree_options options =
        start_work(call, recursive ? VARVE_RECURSIVE | VARVE_NO_FOLLOW : 0, "copying", &meter);
    int code = varve_copy(from->handle, from->view, from->path, target, to, &options, err);
    meter_stop(&meter);
    return code;
}

/* Runs cp. The store is opened for writing even with -t, which applies only to the sources. */
static int run_cp(const struct invocation *call, struct error *err)
{
    struct invocation present = *call;
    struct opened opened;
    present.time = NULL;
    int code = opened_open(&present, 0, &opened, err);
    return code != 0 ? code
                     : opened_close(&opened, transfer_all(call, &opened, copy_one, err), err);
}

const struct command command_cp = {
    .name = "cp",
    .operands = "PATH... NEW_PATH",
    .min_operands = 2,
    .max_operands = OPERANDS_ANY,
    .summary = "copy within a store, sharing the data",
    .details =
        "If NEW_PATH is a directory, the copies go into it. They keep their attributes, as with "
        "cp -a. With -t the sources are read from the past.",
    .examples = "varve cp -r /project /project.bak\nvarve cp -t -1h /notes.txt /notes.old",
    .shared = TAKES_STORE | TAKES_TIME,
    .options = (const struct command_option[]){{"recursive", 'r', NULL, "copy directories too"},
                                               NO_CLOBBER_OPTION,
                                               {0}},
    .run = run_cp,
};

/* Moves between two stores. The original is removed only once the copy is durable. */
static int move_between(const struct invocation *call, const struct operand *from,
                        struct varve *target, const char *to, struct error *err)
{
    struct place place;
    int code = path_resolve(from->handle, VARVE_PRESENT, from->path, 0, &place, err);
    if (code == 0 && place.parent == 0) {
        code = error_set(err, EINVAL, "%s: '/', '.' and '..' cannot be moved", from->path);
    }
    if (code != 0) {
        return code;
    }
    struct meter meter;
    struct varve_tree_options options =
        start_work(call, VARVE_RECURSIVE | VARVE_NO_FOLLOW, "moving", &meter);
    code = varve_copy(from->handle, VARVE_PRESENT, from->path, target, to, &options, err);
    code = code != 0 ? code : varve_commit(target, err);
    code = code != 0 ? code : varve_remove(from->handle, from->path, &options, err);
    meter_stop(&meter);
    return code;
}

static int move_one(const struct invocation *call, const struct operand *from, struct varve *target,
                    const char *to, struct error *err)
{
    return from->handle == target ? varve_rename(target, from->path, to, replacing(call), err)
                                  : move_between(call, from, target, to, err);
}

static int move_all(const struct invocation *call, const struct opened *opened, struct error *err)
{
    return transfer_all(call, opened, move_one, err);
}

static int run_mv(const struct invocation *call, struct error *err)
{
    return opened_run(call, 0, move_all, err);
}

const struct command command_mv = {
    .name = "mv",
    .operands = "PATH... NEW_PATH",
    .min_operands = 2,
    .max_operands = OPERANDS_ANY,
    .summary = "move or rename",
    .details = "If NEW_PATH is a directory, they go into it.",
    .shared = TAKES_STORE,
    .options = (const struct command_option[]){NO_CLOBBER_OPTION, {0}},
    .run = run_mv,
};

#define STREAM_BYTES MIB

/* Returns whether the operand is "-" or names a descriptor, such as /dev/stdin or the /dev/fd/63 of
 * <(command). */
static bool is_stream(const char *path)
{
    return strcmp(path, "-") == 0 || strcmp(path, "/dev/stdin") == 0 ||
           strncmp(path, "/dev/fd/", strlen("/dev/fd/")) == 0;
}

static int fill_from(FILE *stream, const char *name, struct varve_file *file, struct meter *meter,
                     struct error *err)
{
    struct varve_progress progress = {.total_items = 1};
    void *data = memory_alloc(STREAM_BYTES);
    int code = 0;
    while (code == 0 && !feof(stream)) {
        size_t count = fread(data, 1, STREAM_BYTES, stream);
        code = ferror(stream) ? error_from_errno(err, "%s", name)
                              : varve_file_write(file, progress.bytes, data, count, err);
        progress.bytes += count;
        if (code == 0 && !meter_update(meter, &progress)) {
            code = error_on(err, ECANCELED, name);
        }
    }
    free(data);
    return code;
}

static int import_stream(const struct invocation *call, const struct operand *to,
                         struct meter *meter, struct error *err)
{
    const char *name = call->operands[0];
    bool standard = strcmp(name, "-") == 0 || strcmp(name, "/dev/stdin") == 0;
    if (standard && call->shell != NULL) {
        return error_set(err, ERROR_USAGE, "in the shell, standard input holds the commands");
    }
    FILE *stream = standard ? stdin : fopen(name, "re");
    if (stream == NULL) {
        return error_from_errno(err, "%s", name);
    }
    struct varve_file *file = NULL;
    int code = varve_file_create(to->handle, to->path, operands_masked(DEFFILEMODE),
                                 replacing(call), &file, err);
    code = code != 0 ? code : fill_from(stream, name, file, meter, err);
    if (code == 0 && replacing(call)) {
        code = inherit_access(to->handle, to->path, file, err);
    }
    code = code != 0 ? code : varve_file_publish(file, err);
    varve_file_close(file, NULL);
    if (!standard) {
        fclose(stream);
    }
    return code;
}

static int import_tree(const struct invocation *call, const struct opened *opened,
                       struct error *err)
{
    struct operand to = operand_of(call, opened, call->operands[1]);
    unsigned flags =
        VARVE_RECURSIVE | (invocation_has(call, "no-dereference") ? VARVE_NO_FOLLOW : 0);
    struct meter meter;
    struct varve_tree_options options = start_work(call, flags, "importing", &meter);
    int code = is_stream(call->operands[0])
                   ? import_stream(call, &to, &meter, err)
                   : varve_import(to.handle, call->operands[0], to.path, &options, err);
    meter_stop(&meter);
    code = commit_other(opened, to.handle, code, err);
    operand_free(&to);
    return code;
}

static int run_import(const struct invocation *call, struct error *err)
{
    return opened_run(call, 0, import_tree, err);
}

#define KEEPS                                                                                      \
    "hard and symbolic links, special files, holes and extended attributes. If the destination "   \
    "exists, directories merge and files are replaced. A file appears only when it is whole."

const struct command command_import = {
    .name = "import",
    .operands = "HOST_PATH PATH",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "copy a file or a tree from the host into the store",
    .details = "PATH names the copy. It keeps modes, owners, times, " KEEPS
               "\nA HOST_PATH of - is standard input.",
    .examples = "varve import ~/photos /photos -s photos.varve",
    .shared = TAKES_STORE,
    .options =
        (const struct command_option[]){
            NO_CLOBBER_OPTION,
            {"no-dereference", 'P', NULL, "if HOST_PATH itself is a symbolic link, copy the link"},
            {0},
        },
    .run = run_import,
};

static int export_tree(const struct invocation *call, const struct opened *opened,
                       struct error *err)
{
    struct operand from = operand_of(call, opened, call->operands[0]);
    int code = operand_travel(call, opened, &from, err);
    if (code == 0) {
        struct meter meter;
        unsigned flags =
            VARVE_RECURSIVE | (invocation_has(call, "dereference") ? 0 : VARVE_NO_FOLLOW);
        struct varve_tree_options options = start_work(call, flags, "exporting", &meter);
        code = varve_export(from.handle, from.view, from.path, call->operands[1], &options, err);
        meter_stop(&meter);
    }
    operand_free(&from);
    return code;
}

static int run_export(const struct invocation *call, struct error *err)
{
    if (strcmp(call->operands[1], "-") == 0) {
        return error_set(err, ERROR_USAGE, "to write a file to standard output, use cat");
    }
    return opened_run(call, VARVE_READ_ONLY, export_tree, err);
}

const struct command command_export = {
    .name = "export",
    .operands = "PATH HOST_PATH",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "copy a file or a tree from the store to the host",
    .details =
        "HOST_PATH names the copy, and nothing is written outside it. It keeps modes, owners "
        "where permitted, times, " KEEPS,
    .examples = "varve export -t 2024-05-01 /project ./project-in-may",
    .shared = TAKES_STORE | TAKES_TIME,
    .options =
        (const struct command_option[]){
            NO_CLOBBER_OPTION,
            {"dereference", 'H', NULL, "if PATH itself is a symbolic link, copy what it points to"},
            {0},
        },
    .run = run_export,
};
