/* diff: the paths that differ between two moments. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "cli/difference.h"
#include "cli/opened.h"
#include "cli/print.h"

/* Differences arrive in no order, and are sorted in batches of this size. Nearly every diff fits in
 * one batch. */
#define SORTED_BYTES_MAX (64 * MIB)

struct report {
    bool json;
    struct json_array array;
    struct varve_difference *waiting; /* each owns its paths */
    size_t count;
    size_t bytes;
};

/* Orders differences by path. For one path, a removal comes before whatever takes its place. */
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
            print_element(&report->array, difference_to_json(difference));
        } else {
            difference_print(difference);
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
    int code = 0;
    for (int i = 0; code == 0 && i < call->operand_count; i++) {
        struct varve_moment moment;
        code = varve_find_start(opened->handle, call->operands[i], &moment, err);
        views[i] = opened_view_of(&moment);
    }
    if (code != 0) {
        return code;
    }
    const char *within = invocation_value(call, "path");
    char *path = within != NULL ? opened_path(opened, within) : NULL;
    struct report report = {.json = call->json};
    code = varve_diff(opened->handle, views[0], views[1], path, keep, &report, err);
    print_waiting(&report);
    if (call->json && (code == 0 || report.array.begun)) {
        print_array_end(&report.array);
    }
    free(path);
    return code;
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
    .details = "FROM and TO are times or snapshots, as for -t; TO is now by default. A time before "
               "the volume began stands for its beginning. Each path is "
               "added, changed, renamed or removed. A renamed directory is one line.",
    .examples = "varve diff -1h\nvarve diff before-upgrade after-upgrade --path /etc",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){{"path", 0, "PATH", "only what is at or below it"}, {0}},
    .run = run_diff,
};
