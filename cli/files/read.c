/* cat, du and find. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/files/operands.h"
#include "cli/meter.h"
#include "cli/print.h"

#define CAT_BYTES (4 * MIB)

static int cat_operand(const struct invocation *call, const struct operand *operand, void *data,
                       struct error *err)
{
    struct varve_file *file = NULL;
    struct meter meter = {0};
    if (call->shell != NULL) { /* So that Ctrl-C ends the command, not the shell. */
        meter_start(&meter, "reading");
    }
    int code = varve_file_open(operand->handle, operand->view, operand->path, 0, &file, NULL, err);
    size_t count = CAT_BYTES;
    for (uint64_t offset = 0; code == 0 && count == CAT_BYTES; offset += count) {
        code = varve_file_read(file, offset, data, CAT_BYTES, &count, err);
        if (code == 0 && fwrite(data, 1, count, stdout) != count) {
            code = error_from_errno(err, "cannot write to standard output");
            clearerr(stdout);
        }
        code = code == 0 && meter_interrupted() ? error_on(err, ECANCELED, operand->path) : code;
    }
    if (call->shell != NULL) {
        meter_stop(&meter);
    }
    varve_file_close(file, NULL);
    return code;
}

static int run_cat(const struct invocation *call, struct error *err)
{
    void *data = memory_alloc(CAT_BYTES);
    int code = operands_run(call, VARVE_READ_ONLY, cat_operand, data, err);
    free(data);
    return code;
}

const struct command command_cat = {
    .name = "cat",
    .operands = "PATH...",
    .min_operands = 1,
    .max_operands = OPERANDS_ANY,
    .summary = "print files",
    .examples = "varve cat -t yesterday /notes.txt",
    .shared = TAKES_STORE | TAKES_TIME,
    .run = run_cat,
};

static int du_operand(const struct invocation *call, const struct operand *operand, void *arg,
                      struct error *err)
{
    (void)arg;
    struct meter meter;
    struct varve_tree_options options = {
        .flags = VARVE_NO_FOLLOW, .progress = meter_update, .arg = &meter};
    struct varve_usage usage;
    meter_start(&meter, "measuring");
    int code = varve_measure(operand->handle, operand->view, operand->path, &options, &usage, err);
    meter_stop(&meter);
    if (code != 0) {
        return code;
    }
    if (call->json) {
        cJSON *json = cJSON_CreateObject();
        json_add_bytes(json, "path", slice_of_string(operand->path));
        json_add_integer(json, "size", usage.size);
        json_add_integer(json, "allocated", usage.allocated);
        json_add_integer(json, "files", usage.files);
        json_add_integer(json, "directories", usage.directories);
        print_json(json, "\n");
        return 0;
    }
    if (invocation_has(call, "human")) {
        printf("%s\t", units_format_size(usage.size).text);
    } else {
        printf("%" PRIu64 "\t", usage.size);
    }
    print_name(operand->text, '\n');
    return 0;
}

static int run_du(const struct invocation *call, struct error *err)
{
    return operands_run(call, VARVE_READ_ONLY, du_operand, NULL, err);
}

const struct command command_du = {
    .name = "du",
    .operands = "[PATH...]",
    .max_operands = OPERANDS_ANY,
    .summary = "add up the sizes of the files in a tree",
    .details =
        "Prints bytes. A file with several names counts once. --json prints one object a line, "
        "with the bytes that are not holes and the numbers of files and directories too.",
    .shared = TAKES_STORE | TAKES_TIME | TAKES_JSON,
    .options = (const struct command_option[]){{"human", 'H', NULL, "print sizes as 1.5 GiB"}, {0}},
    .run = run_du,
};

struct leader_finder {
    bool json;
    char end;
    struct json_array array;
    struct meter meter;
};

static bool print_match(void *arg, const char *path, uint32_t type)
{
    struct leader_finder *finder = arg;
    meter_clear(&finder->meter);
    if (finder->json) {
        cJSON *json = cJSON_CreateObject();
        json_add_bytes(json, "path", slice_of_string(path));
        cJSON_AddStringToObject(json, "type", print_type_name(type));
        print_element(&finder->array, json);
    } else {
        print_name(path, finder->end);
    }
    return !ferror(stdout);
}

static bool end_page(void *arg, const struct varve_progress *progress)
{
    struct leader_finder *finder = arg;
    fflush(stdout);
    return meter_update(&finder->meter, progress);
}

static int find_names(const struct invocation *call, const struct opened *opened, struct error *err)
{
    struct leader_finder finder = {.json = call->json,
                                   .end = invocation_has(call, "null") ? '\0' : '\n'};
    struct varve_query query = {
        .pattern = call->operands[0],
        .flags = (invocation_has(call, "ignore-case") ? VARVE_FIND_IGNORE_CASE : 0) |
                 (invocation_has(call, "regex") ? VARVE_FIND_REGEX : 0) |
                 (invocation_has(call, "no-recurse") ? VARVE_FIND_NO_RECURSE : 0),
        .progress = end_page,
    };
    struct operand top =
        operand_of(call, opened, call->operand_count > 1 ? call->operands[1] : opened->directory);
    int code = operand_travel(call, opened, &top, err);
    if (code == 0) {
        meter_start(&finder.meter, "searching");
        code = varve_find(top.handle, top.view, top.path, &query, print_match, &finder, err);
        meter_stop(&finder.meter);
    }
    if (call->json && (code == 0 || finder.array.begun)) {
        print_array_end(&finder.array);
    }
    operand_free(&top);
    return code;
}

static int run_find(const struct invocation *call, struct error *err)
{
    return opened_run(call, VARVE_READ_ONLY, find_names, err);
}

const struct command command_find_names = {
    .name = "find",
    .operands = "PATTERN [PATH]",
    .min_operands = 1,
    .max_operands = 2,
    .summary = "search for names",
    .details =
        "Prints the absolute path of each name below PATH that contains PATTERN. A PATTERN with "
        "*, ? or [...] is a glob, which the whole name must match.",
    .examples = "varve find report /docs\nvarve find -i '*.jpg' -t 2024-05-01\n"
                "varve find --regex '^IMG_[0-9]{4}'",
    .shared = TAKES_STORE | TAKES_TIME | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"ignore-case", 'i', NULL, "ignore case, in any script"},
            {"regex", 0, NULL, "PATTERN is a regular expression (PCRE2)"},
            {"no-recurse", 0, NULL, "search only the directory itself"},
            {"null", 'z', NULL, "end each path with NUL, not a newline"},
            {0},
        },
    .run = run_find,
};
