/* snapshot create, list and delete. */
#include <stdio.h>
#include <time.h>

#include "base/moment.h"
#include "cli/opened.h"
#include "cli/print.h"
#include "cli/table.h"

static cJSON *json_of(const char *name, int64_t commit)
{
    cJSON *json = cJSON_CreateObject();
    cJSON_AddStringToObject(json, "name", name);
    cJSON_AddStringToObject(json, "time", moment_format(commit).text);
    return json;
}

static int create(const struct invocation *call, const struct opened *opened, struct error *err)
{
    char dated[64];
    struct tm now;
    strftime(dated, sizeof dated, "snapshot-%Y%m%d-%H%M%S", gmtime_r(&(time_t){time(NULL)}, &now));
    const char *name = call->operand_count > 0 ? call->operands[0] : dated;
    int64_t commit = 0;
    int code = varve_snapshot_create(opened->handle, name, opened->view, &commit, err);
    if (code == 0 && call->json) {
        print_json(json_of(name, commit), "\n");
    } else if (code == 0) {
        print_name(name, ' ');
        printf("names the commit of %s\n", print_time(commit).text);
    }
    return code;
}

static int run_create(const struct invocation *call, struct error *err)
{
    return opened_change_from_past(call, VARVE_ALLOW_LOCKED, create, err);
}

const struct command command_snapshot_create = {
    .name = "snapshot create",
    .operands = "[NAME]",
    .max_operands = 1,
    .summary = "name a moment, and keep it from pruning",
    .details = "The moment is now, or the one that -t gives. The name then serves wherever a time "
               "does, and is listed in .history. Without NAME it is made from the date.",
    .examples = "varve snapshot create before-upgrade\nvarve snapshot create -t -2h lunchtime",
    .shared = TAKES_STORE | TAKES_TIME | TAKES_JSON,
    .run = run_create,
};

struct listing {
    bool json;
    struct json_array array;
    struct table table;
};

static bool print_snapshot(void *arg, const struct varve_snapshot *snapshot)
{
    struct listing *listing = arg;
    if (listing->json) {
        cJSON *json = json_of(snapshot->name, snapshot->commit);
        cJSON_AddStringToObject(json, "created", moment_format(snapshot->created).text);
        print_element(&listing->array, json);
        return true;
    }
    if (listing->table.count == 0) {
        listing->table = table_with_headings("NAME COMMIT CREATED");
    }
    table_add(&listing->table, "%s", snapshot->name);
    table_add(&listing->table, "%s", print_time(snapshot->commit).text);
    table_add(&listing->table, "%s", moment_format_local(snapshot->created).text);
    return true;
}

static int list(const struct invocation *call, const struct opened *opened, struct error *err)
{
    struct listing listing = {.json = call->json};
    int code = varve_list_snapshots(opened->handle, print_snapshot, &listing, err);
    if (code == 0 && call->json) {
        print_array_end(&listing.array);
    } else if (listing.table.count > 0) {
        table_finish(&listing.table);
    }
    return code;
}

static int run_list(const struct invocation *call, struct error *err)
{
    return opened_run(call, VARVE_READ_ONLY | VARVE_ALLOW_LOCKED, list, err);
}

const struct command command_snapshot_list = {
    .name = "snapshot list",
    .summary = "list the snapshots, oldest first",
    .shared = TAKES_STORE | TAKES_JSON,
    .run = run_list,
};

static int forget(const struct invocation *call, const struct opened *opened, struct error *err)
{
    return varve_snapshot_delete(opened->handle, call->operands[0], err);
}

static int run_delete(const struct invocation *call, struct error *err)
{
    return opened_run(call, VARVE_ALLOW_LOCKED, forget, err);
}

const struct command command_snapshot_delete = {
    .name = "snapshot delete",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "forget a snapshot's name",
    .details = "Its commit stays in history until that is pruned.",
    .shared = TAKES_STORE,
    .run = run_delete,
};
