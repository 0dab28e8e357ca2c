/* mkdir, touch and rm. */
#include <sys/stat.h>

#include "base/moment.h"
#include "base/runtime.h"
#include "base/units.h"
#include "cli/files/operands.h"
#include "cli/meter.h"

static int mkdir_operand(const struct invocation *call, const struct operand *operand, void *arg,
                         struct error *err)
{
    (void)arg;
    return varve_mkdir(operand->handle, operand->path, operands_masked(ACCESSPERMS),
                       invocation_has(call, "parents") ? VARVE_PARENTS : 0, err);
}

static int run_mkdir(const struct invocation *call, struct error *err)
{
    return operands_run(call, 0, mkdir_operand, NULL, err);
}

const struct command command_mkdir = {
    .name = "mkdir",
    .operands = "PATH...",
    .min_operands = 1,
    .max_operands = OPERANDS_ANY,
    .summary = "make directories",
    .shared = TAKES_STORE,
    .options =
        (const struct command_option[]){
            {"parents", 'p', NULL, "make the parents too, and accept what exists"}, {0}},
    .run = run_mkdir,
};

struct touch {
    unsigned fields;
    struct varve_stat stat;
};

static int create_touched(const struct operand *operand, const struct touch *touch,
                          struct error *err)
{
    struct varve_file *file = NULL;
    int code = varve_file_create(operand->handle, operand->path, operands_masked(DEFFILEMODE), 0,
                                 &file, err);
    code = code != 0 ? code : varve_file_set_stat(file, touch->fields, &touch->stat, err);
    code = code != 0 ? code : varve_file_publish(file, err);
    varve_file_close(file, NULL);
    return code;
}

static int touch_operand(const struct invocation *call, const struct operand *operand, void *arg,
                         struct error *err)
{
    (void)call;
    const struct touch *touch = arg;
    int code = create_touched(operand, touch, err);
    if (code == EEXIST) {
        code = varve_set_stat(operand->handle, operand->path, 0, touch->fields, &touch->stat, err);
    }
    return code;
}

static int run_touch(const struct invocation *call, struct error *err)
{
    int64_t nanos = moment_now();
    struct varve_time now = {nanos / NANOS_PER_SECOND, (uint32_t)(nanos % NANOS_PER_SECOND)};
    struct touch touch = {VARVE_SET_ATIME | VARVE_SET_MTIME, {.atime = now, .mtime = now}};
    const char *size = invocation_value(call, "size");
    if (size != NULL && units_parse_size(size, &touch.stat.size, err) != 0) {
        return ERROR_USAGE;
    }
    touch.fields |= size != NULL ? VARVE_SET_SIZE : 0;
    return operands_run(call, 0, touch_operand, &touch, err);
}

const struct command command_touch = {
    .name = "touch",
    .operands = "PATH...",
    .min_operands = 1,
    .max_operands = OPERANDS_ANY,
    .summary = "make empty files, or set their times to now",
    .examples = "varve touch --size 10MB /scratch.img",
    .shared = TAKES_STORE,
    .options =
        (const struct command_option[]){
            {"size", 0, "SIZE", "cut the file, or extend it with a hole"}, {0}},
    .run = run_touch,
};

static int rm_operand(const struct invocation *call, const struct operand *operand, void *arg,
                      struct error *err)
{
    (void)arg;
    bool recursive = invocation_has(call, "recursive");
    struct varve_stat stat;
    int code =
        varve_stat(operand->handle, VARVE_PRESENT, operand->path, VARVE_NO_FOLLOW, &stat, err);
    if (code != 0) {
        return code == ENOENT && invocation_has(call, "force") ? 0 : code;
    }
    if (S_ISDIR(stat.mode) && !recursive && !invocation_has(call, "dir")) {
        return error_set(err, EISDIR, "%s: it is a directory; remove it with -r", operand->path);
    }
    struct meter meter;
    struct varve_tree_options options = {
        .flags = recursive ? VARVE_RECURSIVE : 0, .progress = meter_update, .arg = &meter};
    meter_start(&meter, "removing");
    code = varve_remove(operand->handle, operand->path, &options, err);
    meter_stop(&meter);
    return code;
}

static int run_rm(const struct invocation *call, struct error *err)
{
    return operands_run(call, 0, rm_operand, NULL, err);
}

const struct command command_rm = {
    .name = "rm",
    .operands = "PATH...",
    .min_operands = 1,
    .max_operands = OPERANDS_ANY,
    .summary = "remove files or trees",
    .details = "They stay in the history until it is pruned.",
    .shared = TAKES_STORE,
    .options =
        (const struct command_option[]){
            {"recursive", 'r', NULL, "remove directories with all that they hold"},
            {"dir", 'd', NULL, "remove empty directories"},
            {"force", 'f', NULL, "pass over what does not exist"},
            {0},
        },
    .run = run_rm,
};
