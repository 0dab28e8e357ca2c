/* diff: the paths that differ between two moments. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "cli/files/print.h"
#include "cli/opened.h"

/* Differences arrive in no order. They are sorted in runs of this size, which is nearly always all.
 */
#define SORTED_BYTES_MAX (64 * MIB)

struct report {
    bool json;
    struct json_array array;
    struct varve_difference *waiting; /* each owns its paths */
    size_t count;
    size_t bytes;
};

static const char *const kind_names[] = {
    [VARVE_ADDED] = "added",
    [VARVE_CHANGED] = "changed",
    [VARVE_RENAMED] = "renamed",
    [VARVE_REMOVED] = "removed",
};

static cJSON *json_of(const struct varve_difference *difference)
{
    cJSON *json = cJSON_CreateObject();
    cJSON_AddStringToObject(json, "change", kind_names[difference->kind]);
    json_add_bytes(json, "path", slice_of_string(difference->path));
    if (difference->old_path != NULL) {
        json_add_bytes(json, "from", slice_of_string(difference->old_path));
    }
    cJSON_AddStringToObject(json, "type", print_type_name(difference->type));
    cJSON_AddBoolToObject(json, "content_changed", difference->content_changed);
    json_add_integer(json, "size", difference->size);
    json_add_integer(json, "old_size", difference->old_size);
    return json;
}

static void print_line(const struct varve_difference *difference)
{
    printf("%-7s ", kind_names[difference->kind]);
    if (difference->old_path != NULL) {
        print_name(difference->old_path, ' ');
        fputs("-> ", stdout);
    }
    print_name(difference->path, '\n');
}

/* What is removed comes before what takes its path. */
static int compare_differences(const void *left, const void *right)
{
    const struct varve_difference *a = left;
    const struct varve_difference *b = right;
    int order = strcmp(a->path, b->path);
    return order != 0 ? order : (int)b->kind - (int)a->kind;
}

static void print_waiting(struct report *report)
{
    if (report->count > 0) {
        qsort(report->waiting, report->count, sizeof *report->waiting, compare_differences);
    }
    for (size_t i = 0; i < report->count; i++) {
        const struct varve_difference *difference = &report->waiting[i];
        if (report->json) {
            print_element(&report->array, json_of(difference));
        } else {
            print_line(difference);
        }
        free((char *)difference->path);
        free((char *)difference->old_path);
    }
    free(report->waiting);
    *report = (struct report){.json = report->json, .array = report->array};
}

static bool keep(void *arg, const struct varve_difference *difference)
{
    struct report *report = arg;
    struct varve_difference *copy = ARRAY_PUSH(report->waiting, report->count);
    *copy = *difference;
    copy->path = memory_string(difference->path);
    report->bytes += sizeof *copy + strlen(copy->path);
    if (difference->old_path != NULL) {
        copy->old_path = memory_string(difference->old_path);
        report->bytes += strlen(copy->old_path);
    }
    if (report->bytes > SORTED_BYTES_MAX) {
        print_waiting(report);
    }
    return !ferror(stdout);
}

static int print_diff(const struct invocation *call, const struct opened *opened, struct error *err)
{
    int64_t views[2] = {VARVE_PRESENT, VARVE_PRESENT};
    int rc = 0;
    for (int i = 0; rc == 0 && i < call->operand_count; i++) {
        struct invocation timed = {.time = call->operands[i]};
        rc = opened_find_view(&timed, opened->handle, &views[i], err);
    }
    if (rc != 0) {
        return rc;
    }
    const char *within = invocation_value(call, "path");
    char *path = within != NULL ? opened_path(opened, within) : NULL;
    struct report report = {.json = call->json};
    rc = varve_diff(opened->handle, views[0], views[1], path, keep, &report, err);
    print_waiting(&report);
    if (call->json && (rc == 0 || report.array.begun)) {
        print_array_end(&report.array);
    }
    free(path);
    return rc;
}

static int run_diff(const struct invocation *call, struct error *err)
{
    return opened_run(call, VARVE_READ_ONLY, print_diff, err);
}

const struct command command_diff = {
    .name = "diff",
    .operands = "FROM [TO]",
    .min_operands = 1,
    .max_operands = 2,
    .summary = "list the paths that differ between two moments",
    .details = "FROM and TO are times or snapshots, as for -t; TO is now by default. Each path is "
               "added, changed, renamed or removed. A renamed directory is one line.",
    .examples = "varve diff -1h\nvarve diff before-upgrade after-upgrade --path /etc",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){{"path", 0, "PATH", "only what is at or below it"}, {0}},
    .run = run_diff,
};
