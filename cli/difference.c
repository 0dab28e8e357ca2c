#include "cli/difference.h"

#include <stdio.h>

#include "cli/print.h"

static const char *const kind_names[] = {
    [VARVE_ADDED] = "added",
    [VARVE_CHANGED] = "changed",
    [VARVE_RENAMED] = "renamed",
    [VARVE_REMOVED] = "removed",
};

cJSON *difference_to_json(const struct varve_difference *difference)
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

void difference_print(const struct varve_difference *difference)
{
    printf("%-7s ", kind_names[difference->kind]);
    if (difference->old_path != NULL) {
        print_name(difference->old_path, ' ');
        fputs("-> ", stdout);
    }
    print_name(difference->path, '\n');
}
