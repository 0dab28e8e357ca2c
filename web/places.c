#include "web/places.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "client/location.h"
#include "client/path.h"
#include "net/key.h"

/* How long to wait for a leader: longer than a failover, but short enough for someone who watches
 * the page. */
#define LEADER_TIMEOUT_MS 20000

static int apply_key(struct places *places, struct error *err)
{
    struct key key;
    int code = key_read(places->key_file, &key, err);
    if (code != 0) {
        return code;
    }
    places->read_only |= key.credential.role == ROLE_READ;
    places->admin = !places->read_only && key.credential.role >= ROLE_ADMIN;
    if (places->cluster != NULL && key.credential.volume[0] != '\0') {
        free(places->home);
        places->home = memory_string(key.credential.volume);
    }
    key_forget(&key);
    return 0;
}

static int add_cluster(struct places *places, const char *url, struct error *err)
{
    struct location location;
    int code = location_parse(url, &location, err);
    if (code == 0) {
        const char *addresses = strstr(url, "://") + strlen("://");
        places->cluster = slice_to_string(slice_of(url, addresses - url + strcspn(addresses, "/")));
        places->home = memory_string(location.volume);
        location_free(&location);
    }
    return code;
}

static bool note_kind(void *arg, const struct varve_volume *volume)
{
    *(uint32_t *)arg = volume->kind;
    return false;
}

/* Serves `path` as a local store or a disk if it is one, and otherwise as a directory of disks. */
static int add_path(struct places *places, const char *path, struct error *err)
{
    uint32_t kind = 0;
    const struct varve_options hasty = {.busy_timeout_ms = 1};
    int code = varve_list_volumes(path, &hasty, note_kind, &kind, err);
    if (code == EBUSY || (code == 0 && kind == location_kind(path))) {
        places->store = path;
        places->home = memory_printf("store:%.*s", SLICE_ARGS(path_last_name(path)));
        return 0;
    }
    if (code == ENOENT) {
        error_format(err, code, "no such store or directory of disks; name one with -s");
        error_about(err, path);
        location_refuse_slip(path, err);
    } else if (code == 0 && places->disks != NULL) {
        code =
            error_set(err, EINVAL, "both -s and --disks name a directory of disks; give only one");
    }
    places->disks = path;
    return code;
}

static int check_directory(const char *path, struct error *err)
{
    struct stat status;
    if (stat(path, &status) != 0) {
        return error_from_errno(err, "%s", path);
    }
    return S_ISDIR(status.st_mode) ? 0 : error_on(err, ENOTDIR, path);
}

int places_init(struct places *places, const struct web_settings *settings, struct error *err)
{
    *places = (struct places){
        .disks = settings->disks,
        .key_file = settings->key_file,
        .timeout_ms = settings->timeout_ms != 0 ? settings->timeout_ms : LEADER_TIMEOUT_MS,
        .read_only = settings->read_only,
    };
    int code = location_kind(settings->store) == VARVE_CLUSTER
                   ? add_cluster(places, settings->store, err)
                   : add_path(places, settings->store, err);
    if (code == 0 && places->disks != NULL) {
        code = check_directory(places->disks, err);
    }
    return code == 0 && places->key_file != NULL ? apply_key(places, err) : code;
}

void places_free(struct places *places)
{
    free(places->cluster);
    free(places->home);
}

static int locate_disk(const char *directory, const char *name, char **store, struct error *err)
{
    if (!path_is_name(slice_of_string(name)) || location_kind(name) != VARVE_DISK) {
        return error_set(err, EINVAL,
                         "a disk's name has no slash, ends in " LOCATION_DISK_SUFFIX
                         " and has at most %d bytes",
                         FS_NAME_MAX);
    }
    char *path = path_join(directory, name);
    struct stat status;
    /* A symbolic link could lead out of the directory. */
    if (lstat(path, &status) == 0 && !S_ISREG(status.st_mode)) {
        free(path);
        return error_set(err, EPERM, "%s: only regular files are served as disks", name);
    }
    *store = path;
    return 0;
}

int places_locate(const struct places *places, const char *id, char **store, struct error *err)
{
    if (places->store != NULL && strcmp(id, places->home) == 0) {
        *store = memory_string(places->store);
        return 0;
    }
    if (places->disks != NULL && strncmp(id, PLACE_DISK, strlen(PLACE_DISK)) == 0) {
        return locate_disk(places->disks, id + strlen(PLACE_DISK), store, err);
    }
    if (places->cluster == NULL) {
        return error_set(err, ENOENT, "there is no volume '%.80s' here", id);
    }
    int code = volume_check_name(id, err);
    if (code == 0) {
        *store = memory_printf("%s/%s", places->cluster, id);
    }
    return code;
}

struct varve_options places_options(const struct places *places)
{
    return (struct varve_options){
        .flags = places->read_only ? VARVE_READ_ONLY : 0,
        .key_file = places->key_file,
        .timeout_ms = places->timeout_ms,
    };
}
