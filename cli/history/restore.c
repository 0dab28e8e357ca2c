/* restore: brings a path back from the past. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/moment.h"
#include "cli/opened.h"
#include "cli/print.h"

static void print_outcome(const struct invocation *call, const char *path, int64_t view,
                          const struct varve_restored *restored)
{
    if (call->json) {
        cJSON *json = cJSON_CreateObject();
        json_add_bytes(json, "path", slice_of_string(path));
        cJSON_AddStringToObject(json, "from", moment_format(view).text);
        if (restored->commit != 0) {
            cJSON_AddStringToObject(json, "time", moment_format(restored->commit).text);
        }
        json_add_integer(json, "written", restored->written);
        json_add_integer(json, "removed", restored->removed);
        print_json(json, "\n");
        return;
    }
    print_name(path, ' ');
    if (restored->commit == 0) {
        printf("is already as it was at %s\n", print_time(view).text);
    } else {
        printf("is again as it was at %s: %" PRIu64 " written, %" PRIu64 " removed\n",
               print_time(view).text, restored->written, restored->removed);
    }
}

static int restore(const struct invocation *call, const struct opened *opened, struct error *err)
{
    const char *elsewhere = invocation_value(call, "to");
    char *path = opened_path(opened, call->operands[0]);
    char *to = elsewhere != NULL ? opened_path(opened, elsewhere) : NULL;
    struct varve_restored restored;
    int code = varve_restore(opened->handle, opened->view, path, to, &restored, err);
    if (code == 0) {
        print_outcome(call, to != NULL ? to : path, opened->view, &restored);
    }
    free(path);
    free(to);
    return code;
}

static int run_restore(const struct invocation *call, struct error *err)
{
    if (call->time == NULL) {
        return error_set(err, ERROR_USAGE,
                         "restore needs -t TIME; `varve log PATH` lists the times of its versions");
    }
    if (call->operands[0][0] == '\0') {
        return error_set(err, ERROR_USAGE, "the path is empty; the whole volume is /");
    }
    return opened_change_from_past(call, 0, restore, err);
}

const struct command command_restore = {
    .name = "restore",
    .operands = "PATH",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "bring back a file or tree as it was at -t TIME",
    .details = "The path becomes exactly what it was, in one commit and with no data copied: what "
               "was added below it since is removed. That is a new version like any other, so a "
               "second restore undoes it. Missing parent directories come back too.",
    .examples = "varve restore -t -10m /project\n"
                "varve restore -t yesterday /notes.txt --to /notes.old",
    .shared = TAKES_STORE | TAKES_TIME | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"to", 0, "PATH", "put it at this new path, and leave the present one alone"}, {0}},
    .run = run_restore,
};
