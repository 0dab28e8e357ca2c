/* list and df. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/moment.h"
#include "base/units.h"
#include "cli/print.h"
#include "cli/shell_state.h"
#include "cli/table.h"
#include "cli/volumes/format.h"
#include "client/location.h"
#include "client/path.h"

struct catalogue {
    const struct invocation *call;
    const char *place;
    struct json_array array;
    struct table table;
};

static cJSON *json_of(const struct varve_volume *volume)
{
    cJSON *json = cJSON_CreateObject();
    json_add_bytes(json, "name", slice_of_string(volume->name));
    if (volume->failure.code != 0) {
        json_add_bytes(json, "error", slice_of_string(volume->failure.message));
        return json;
    }
    json_add_integer(json, "size", volume->format.max_size);
    json_add_integer(json, "used", volume->used);
    json_add_integer(json, "stored", volume->stored);
    cJSON_AddStringToObject(json, "compress", format_codec_name(&volume->format));
    cJSON_AddStringToObject(json, "hash", format_hash_name(&volume->format));
    json_add_integer(json, "chunk_size", volume->format.chunk_size);
    cJSON_AddBoolToObject(json, "encrypted", volume->format.encrypted);
    cJSON_AddStringToObject(json, "created", moment_format(volume->created).text);
    return json;
}

static void add_row(struct table *table, const struct varve_volume *volume)
{
    const struct varve_format *format = &volume->format;
    table_add(table, "%s", volume->name);
    if (volume->failure.code != 0) {
        while (table->count % table->columns != table->columns - 1) {
            table_add(table, "?");
        }
        table_add(table, "%s", volume->failure.message);
        return;
    }
    table_add(table, "%s",
              format->max_size > 0 ? units_format_size(format->max_size).text : "none");
    table_add(table, "%s", units_format_size(volume->used).text);
    table_add(table, "%s", units_format_size(volume->stored).text);
    table_add(table, "%s", format_codec_name(format));
    table_add(table, "%s", format->encrypted ? "encrypted" : "-");
}

static bool print_volume(void *arg, const struct varve_volume *volume)
{
    struct catalogue *catalogue = arg;
    if (catalogue->call->json) {
        print_element(&catalogue->array, json_of(volume));
        return true;
    }
    if (catalogue->table.count == 0) {
        catalogue->table = table_with_headings("NAME LIMIT USED STORED CODEC NOTE");
    }
    add_row(&catalogue->table, volume);
    return true;
}

/* Prints a store through the shell's handle if the shell has it open, since it cannot be opened
 * twice. Returns whether it did. */
static bool print_if_open(struct catalogue *catalogue, const char *path)
{
    const struct shell *shell = catalogue->call->shell;
    const struct shell_store *store = shell != NULL && location_kind(path) != VARVE_CLUSTER
                                          ? shell_by_spelling(shell, path)
                                          : NULL;
    if (store == NULL) {
        return false;
    }
    struct varve_volume volume;
    struct varve_space space = {0};
    varve_describe(store->handle, &volume);
    varve_space(store->handle, &space, &volume.failure);
    volume.used = space.used;
    volume.stored = space.stored;
    return print_volume(catalogue, &volume);
}

static bool visit_volume(void *arg, const struct varve_volume *volume)
{
    struct catalogue *catalogue = arg;
    char *path = path_join(catalogue->place, volume->name);
    if (volume->failure.code != EBUSY || !print_if_open(catalogue, path)) {
        print_volume(catalogue, volume);
    }
    free(path);
    return true;
}

static int run_list(const struct invocation *call, struct error *err)
{
    struct catalogue catalogue = {.call = call, .place = call->operands[0]};
    if (catalogue.place == NULL) {
        bool named = invocation_has(call, "store") || strcmp(call->store, "db") != 0;
        catalogue.place = named || access(call->store, F_OK) == 0 ? call->store : ".";
    }
    struct varve_options options = {0};
    int code = opened_options(call, &options, err);
    if (code == 0 && !print_if_open(&catalogue, catalogue.place)) {
        code = varve_list_volumes(catalogue.place, &options, visit_volume, &catalogue, err);
    }
    if (call->json && (code == 0 || catalogue.array.begun)) {
        print_array_end(&catalogue.array);
    } else if (catalogue.table.count > 0) {
        table_finish(&catalogue.table);
    }
    return code;
}

const struct command command_list = {
    .name = "list",
    .operands = "[DIR]",
    .max_operands = 1,
    .summary = "list a cluster's volumes or a directory's disks",
    .details = "Without DIR it lists what -s names, or else the disks in the current directory.",
    .examples = "varve list -s varve://node1:7400\nvarve list ~/disks",
    .shared = TAKES_STORE | TAKES_JSON,
    .run = run_list,
};

static int print_space(const struct invocation *call, const struct opened *opened,
                       struct error *err)
{
    struct varve_space space;
    int code = varve_space(opened->handle, &space, err);
    if (code == 0 && call->json) {
        cJSON *json = cJSON_CreateObject();
        json_add_integer(json, "size", space.size);
        json_add_integer(json, "used", space.used);
        json_add_integer(json, "free", space.free);
        json_add_integer(json, "stored", space.stored);
        json_add_integer(json, "inodes", space.inodes);
        print_json(json, "\n");
    } else if (code == 0) {
        printf("size   %10s\n", units_format_size(space.size).text);
        printf("used   %10s  by the present tree\n", units_format_size(space.used).text);
        printf("free   %10s\n", units_format_size(space.free).text);
        printf("stored %10s  with history, after deduplication and compression\n",
               units_format_size(space.stored).text);
    }
    return code;
}

static int run_df(const struct invocation *call, struct error *err)
{
    return opened_run(call, VARVE_READ_ONLY, print_space, err);
}

const struct command command_df = {
    .name = "df",
    .summary = "show the space that is used and free",
    .details =
        "Without a maximum size, the size is what is used plus what the host has free. "
        "'varve prune --dry-run --before now' tells how much of the stored space is history.",
    .shared = TAKES_STORE | TAKES_JSON,
    .run = run_df,
};
