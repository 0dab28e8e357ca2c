/* The server itself, the cluster, and the volumes and disks as wholes. */
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>

#include "base/memory.h"
#include "base/units.h"
#include "client/location.h"
#include "client/path.h"
#include "web/routes.h"
#include "web/values.h"

static const char *const codec_names[] = {
    [VARVE_ZSTD] = "zstd", [VARVE_LZ4] = "lz4", [VARVE_UNCOMPRESSED] = "none"};
static const char *const kind_names[] = {
    [VARVE_CLUSTER] = "cluster", [VARVE_LOCAL] = "local", [VARVE_DISK] = "disk"};

int api_info(struct exchange *exchange, struct error *err)
{
    (void)err;
    const struct places *places = &exchange->site->places;
    cJSON *result = exchange->result;
    cJSON_AddStringToObject(result, "version", VARVE_RELEASE);
    value_add_text(result, "cluster", places->cluster != NULL ? places->cluster : "");
    value_add_text(result, "home", places->home != NULL ? places->home : "");
    cJSON_AddBoolToObject(result, "disks", places->disks != NULL);
    cJSON_AddBoolToObject(result, "key", places->key_file != NULL);
    cJSON_AddBoolToObject(result, "read_only", places->read_only);
    cJSON_AddBoolToObject(result, "admin", places->admin);
    cJSON_AddStringToObject(result, "ticket", exchange->site->guard.ticket);
    return 0;
}

int api_cluster(struct exchange *exchange, struct error *err)
{
    if (exchange->site->cluster == NULL) {
        return error_set(err, ENOENT, "the server was not started on a cluster");
    }
    char *status;
    int code = varve_cluster_status(exchange->site->cluster, &status, err);
    if (code == 0) {
        cJSON_Delete(exchange->result);
        exchange->result = json_parse(slice_of_string(status));
        free(status);
    }
    return code;
}

struct roll {
    struct site *site;
    cJSON *volumes;
    /* Of the local store or the disk being listed; NULL for a cluster. */
    const char *id;
    const char *path;
};

static void add_free_space(cJSON *json, const struct varve_volume *volume, const char *path)
{
    uint64_t limit = volume->format.max_size;
    uint64_t room = limit != 0 ? limit - MIN(limit, volume->used) : UINT64_MAX;
    struct statvfs host;
    if (path != NULL && statvfs(path, &host) == 0) {
        room = MIN(room, (uint64_t)host.f_bavail * host.f_frsize);
    }
    if (room != UINT64_MAX) {
        json_add_integer(json, "free", room);
    }
}

static bool add_volume(void *arg, const struct varve_volume *volume)
{
    const struct roll *roll = arg;
    const char *id = roll->id != NULL ? roll->id : volume->name;
    cJSON *json = value_append(roll->volumes);
    value_add_text(json, "id", id);
    value_add_text(json, "name", volume->name);
    cJSON_AddStringToObject(json, "kind", kind_names[volume->kind]);
    if (volume->failure.code != 0) {
        value_add_error(json, &volume->failure);
        return true;
    }
    struct loan loan = {0};
    cJSON_AddBoolToObject(json, "encrypted", volume->format.encrypted);
    cJSON_AddBoolToObject(json, "locked",
                          volume->locked && !pool_borrow_open(roll->site->pool, id, &loan));
    loan_return(&loan);
    cJSON_AddStringToObject(json, "compression", codec_names[volume->format.codec]);
    json_add_integer(json, "size", volume->format.max_size);
    json_add_integer(json, "used", volume->used);
    json_add_integer(json, "stored", volume->stored);
    add_free_space(json, volume, roll->path);
    value_add_time(json, "changed", volume->changed);
    return true;
}

static int describe_open(const struct loan *loan, struct varve_volume *volume, struct error *err)
{
    struct varve_space space = {0};
    varve_describe(loan->handle, volume);
    int code = loan_present(loan, &volume->changed, err);
    code = code != 0 ? code : varve_space(loan->handle, &space, err);
    volume->used = space.used;
    volume->stored = space.stored;
    return code;
}

/* Lists a local store or a disk. One that the pool has open cannot be opened again, so the pool's
 * handle is used. */
static void add_local(struct roll *roll, const char *id, const char *path)
{
    struct varve_volume volume = {.kind = location_kind(path)};
    snprintf(volume.name, sizeof volume.name, "%.*s", SLICE_ARGS(path_last_name(path)));
    roll->id = id;
    roll->path = path;
    struct loan loan = {0};
    struct error err = {0};
    if (!pool_borrow_open(roll->site->pool, id, &loan)) {
        const struct varve_options hasty = {.busy_timeout_ms = 250};
        if (varve_list_volumes(path, &hasty, add_volume, roll, &err) == 0) {
            return;
        }
    }
    if (loan.handle != NULL || pool_borrow_open(roll->site->pool, id, &loan)) {
        err.code = describe_open(&loan, &volume, &err);
    }
    loan_return(&loan);
    volume.failure = err;
    add_volume(roll, &volume);
}

static int add_disks(struct roll *roll, struct error *err)
{
    const struct places *places = &roll->site->places;
    struct dirent **entries;
    int count = scandir(places->disks, &entries, NULL, alphasort);
    if (count < 0) {
        return error_from_errno(err, "%s", places->disks);
    }
    for (int i = 0; i < count; i++) {
        char *id = memory_printf(PLACE_DISK "%s", entries[i]->d_name), *path = NULL;
        if (places_locate(places, id, &path, NULL) == 0) {
            add_local(roll, id, path);
        }
        free(path);
        free(id);
        free(entries[i]);
    }
    free(entries);
    return 0;
}

/* The disks are listed even if the cluster cannot be. */
int api_volumes(struct exchange *exchange, struct error *err)
{
    const struct places *places = &exchange->site->places;
    struct roll roll = {.site = exchange->site,
                        .volumes = cJSON_AddArrayToObject(exchange->result, "volumes")};
    struct varve_options options = places_options(places);
    if (places->cluster != NULL && !exchange_flag(exchange, "local") &&
        varve_list_volumes(places->cluster, &options, add_volume, &roll, err) != 0) {
        value_add_error(exchange->result, err);
    }
    if (places->store != NULL) {
        add_local(&roll, places->home, places->store);
    }
    return places->disks != NULL ? add_disks(&roll, err) : 0;
}

static int read_format(struct exchange *exchange, struct varve_format *format, struct error *err)
{
    const char *size = "0", *codec = codec_names[VARVE_ZSTD];
    int code = 0;
    if (!json_get_u64(exchange->arguments, "size", &format->max_size)) {
        code = exchange_text(exchange, "size", &size, err);
        code = code != 0 ? code : units_parse_size(size, &format->max_size, err);
    }
    code = code != 0 ? code : exchange_text(exchange, "compression", &codec, err);
    for (format->codec = 0; code == 0 && format->codec < COUNT_OF(codec_names); format->codec++) {
        if (strcmp(codec, codec_names[format->codec]) == 0) {
            return 0;
        }
    }
    return code != 0 ? code : error_set(err, EINVAL, "'compression' is zstd, lz4 or none");
}

/* Finds the store that a request to create or destroy names. The store that the server was started
 * on is refused. */
static int locate_named(struct exchange *exchange, const char **id, char **store, struct error *err)
{
    const struct places *places = &exchange->site->places;
    int code = exchange_text(exchange, "volume", id, err);
    if (code == 0 && places->store != NULL && strcmp(*id, places->home) == 0) {
        return error_set(err, EPERM, "the server was started on this store; stop it first");
    }
    return code != 0 ? code : places_locate(places, *id, store, err);
}

static int unlock(struct exchange *exchange, const char *id, struct error *err)
{
    const char *passphrase = json_get_string(exchange->arguments, "passphrase");
    return pool_borrow(exchange->site->pool, id, passphrase, &exchange->loan, err);
}

int api_create(struct exchange *exchange, struct error *err)
{
    struct varve_options options = places_options(&exchange->site->places);
    options.passphrase = json_get_string(exchange->arguments, "passphrase");
    struct varve_format format = {.encrypted = json_get(exchange->arguments, "passphrase") != NULL};
    const char *id = NULL;
    char *store = NULL;
    int code = locate_named(exchange, &id, &store, err);
    code = code != 0 ? code : read_format(exchange, &format, err);
    code = code != 0 ? code : varve_create(store, &options, &format, err);
    free(store);
    /* The pool may still hold an earlier volume of this name. */
    code = code != 0 ? code : pool_close(exchange->site->pool, id, err);
    return code == 0 && format.encrypted ? unlock(exchange, id, err) : code;
}

int api_destroy(struct exchange *exchange, struct error *err)
{
    struct varve_options options = places_options(&exchange->site->places);
    const char *id = NULL;
    char *store = NULL;
    int code = locate_named(exchange, &id, &store, err);
    code = code != 0 ? code : pool_close(exchange->site->pool, id, err);
    code = code != 0 ? code : varve_destroy(store, &options, err);
    free(store);
    return code;
}

int api_unlock(struct exchange *exchange, struct error *err)
{
    const char *id = NULL;
    int code = exchange_text(exchange, "volume", &id, err);
    return code != 0 ? code : unlock(exchange, id, err);
}

int api_lock(struct exchange *exchange, struct error *err)
{
    const char *id = NULL;
    int code = exchange_text(exchange, "volume", &id, err);
    return code != 0 ? code : pool_close(exchange->site->pool, id, err);
}
