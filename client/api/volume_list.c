/* Listing a cluster's volumes or a directory's disks. */
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/handle_state.h"
#include "client/path.h"

struct lister {
    struct varve_options options;
    varve_volume_fn *visit;
    void *arg;
    bool stopped;
};

static int visit_entry(struct lister *lister, const struct location *location, const cJSON *entry,
                       struct error *err)
{
    struct volume_settings settings;
    int code = volume_settings_from_json(json_get(entry, "settings"), &settings, err);
    if (code != 0 || lister->stopped) {
        return code;
    }
    struct varve_volume volume;
    handle_describe(location, &settings, &volume);
    if (!json_get_u64(entry, "used", &volume.used)) {
        error_format(&volume.failure, ERROR_DAMAGED, "its head cannot be read; run 'varve check'");
    }
    json_get_u64(entry, "stored", &volume.stored);
    json_get_i64(entry, "time", &volume.changed);
    lister->stopped = !lister->visit(lister->arg, &volume);
    return 0;
}

/* The store is closed before the visits, so that a visitor can open it. */
static int list_store(struct lister *lister, const char *store, struct error *err)
{
    struct varve *handle;
    int code = varve_open(store, &lister->options, &handle, err);
    if (code != 0) {
        return code;
    }
    cJSON *result = NULL;
    code =
        handle_command(handle, &(struct client_request){.name = "volume.list"}, &result, NULL, err);
    if (code != 0) {
        error_about(err, store);
    }
    code = handle_finish(handle, code, err);
    struct location location = {0};
    code = code != 0 ? code : location_parse(store, &location, err);
    const cJSON *volumes = json_get(result, "volumes"), *entry;
    cJSON_ArrayForEach(entry, volumes) {
        code = code != 0 ? code : visit_entry(lister, &location, entry, err);
    }
    location_free(&location);
    cJSON_Delete(result);
    return code;
}

/* One disk that is busy or broken does not hide the others. */
static void list_disk(struct lister *lister, const char *directory, const char *name)
{
    struct varve_volume volume = {.kind = VARVE_DISK};
    char *path = path_join(directory, name);
    if (list_store(lister, path, &volume.failure) != 0 && !lister->stopped) {
        snprintf(volume.name, sizeof volume.name, "%s", name);
        lister->stopped = !lister->visit(lister->arg, &volume);
    }
    free(path);
}

static int is_disk(const struct dirent *entry)
{
    return location_kind(entry->d_name) == VARVE_DISK && entry->d_type != DT_DIR;
}

static int by_bytes(const struct dirent **a, const struct dirent **b)
{
    return strcmp((*a)->d_name, (*b)->d_name);
}

/* A directory with no disks is either a local store or an empty list. */
static int list_if_store(struct lister *lister, const char *directory, struct error *err)
{
    int code = list_store(lister, directory, err);
    return code == EBUSY || code == ERROR_FORMAT || code == ERROR_DAMAGED ? code : 0;
}

static int list_directory(struct lister *lister, const char *directory, struct error *err)
{
    struct dirent **entries;
    int count = scandir(directory, &entries, is_disk, by_bytes);
    if (count < 0) {
        return error_from_errno(err, "%s", directory);
    }
    int code = count == 0 ? list_if_store(lister, directory, err) : 0;
    lister->options.busy_timeout_ms = 1;
    for (int i = 0; i < count; i++) {
        if (!lister->stopped) {
            list_disk(lister, directory, entries[i]->d_name);
        }
        free(entries[i]);
    }
    free(entries);
    return code;
}

int varve_list_volumes(const char *place, const struct varve_options *options,
                       varve_volume_fn *visit, void *arg, varve_error *err)
{
    struct lister lister = {.options = handle_options(options), .visit = visit, .arg = arg};
    lister.options.flags = VARVE_READ_ONLY | VARVE_NO_VOLUME;
    return location_kind(place) == VARVE_LOCAL ? list_directory(&lister, place, err)
                                               : list_store(&lister, place, err);
}
