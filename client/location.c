#include "client/location.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "base/units.h"
#include "net/address.h"

#define SCHEME "varve://"
#define URL_FORM "varve://HOST:PORT[,HOST:PORT...][/VOLUME]"
#define ADDRESSES_MAX 64

enum varve_kind location_kind(const char *store)
{
    size_t length = strlen(store), suffix = strlen(LOCATION_DISK_SUFFIX);
    if (ascii_starts_with(store, SCHEME)) {
        return VARVE_CLUSTER;
    }
    if (length >= suffix && strcmp(store + length - suffix, LOCATION_DISK_SUFFIX) == 0) {
        return VARVE_DISK;
    }
    return VARVE_LOCAL;
}

static int parse_addresses(char *list, struct location *location, struct error *err)
{
    while (list != NULL) {
        const char *address = strsep(&list, ",");
        if (location->address_count == ADDRESSES_MAX) {
            return error_set(err, EINVAL, "it names more than %d nodes", ADDRESSES_MAX);
        }
        struct address parsed;
        int code = address_parse(address, &parsed, err);
        if (code != 0) {
            return code;
        }
        *ARRAY_PUSH(location->addresses, location->address_count) = memory_string(address);
    }
    return 0;
}

static int parse_url(const char *store, struct location *location, struct error *err)
{
    char *text = memory_string(store + strlen(SCHEME));
    char *rest = text;
    int code = parse_addresses(strsep(&rest, "/"), location, err);
    const char *volume = strsep(&rest, "/");
    if (code == 0 && rest != NULL && *rest != '\0') {
        code = error_set(err, EINVAL, "a path follows the volume; expected " URL_FORM);
    }
    if (code == 0 && volume != NULL && *volume != '\0') {
        code = volume_check_name(volume, err);
        snprintf(location->volume, sizeof location->volume, "%s", volume);
    }
    free(text);
    return code;
}

int location_parse(const char *store, struct location *location, struct error *err)
{
    *location = (struct location){.kind = location_kind(store), .volume = VOLUME_DEFAULT_NAME};
    int code = 0;
    if (*store == '\0') {
        return error_set(err, EINVAL, "the store's name is empty");
    }
    if (location->kind == VARVE_CLUSTER) {
        code = parse_url(store, location, err);
    } else if (strstr(store, "://") != NULL || strncmp(store, "varve:", strlen("varve:")) == 0) {
        /* Taken as a path, a mistyped URL would become a local store. */
        code = error_set(err, EINVAL, "a cluster is spelled " URL_FORM);
    } else {
        location->path = memory_string(store);
    }
    if (code != 0) {
        error_about(err, store);
        location_free(location);
    }
    return code;
}

/* Whether `text` starts with a node's address, up to a comma or a slash. */
static bool starts_with_address(const char *text)
{
    char *first = slice_to_string(slice_of(text, strcspn(text, ",/")));
    struct address address = {0};
    snprintf(address.host, sizeof address.host, "%s", strchr(first, ':') == NULL ? first : "");
    bool found = address_is_numeric(&address) || strcmp(first, "localhost") == 0 ||
                 address_parse(first, &address, NULL) == 0;
    free(first);
    return found;
}

int location_refuse_address(const char *store, struct error *err)
{
    if (location_kind(store) != VARVE_LOCAL) {
        return 0;
    }
    /* What is left of a mistyped scheme, as in varve//HOST:PORT, is skipped. */
    const char *rest = units_skip_blanks(store);
    if (ascii_starts_with(rest, "varve/") || ascii_starts_with(rest, "varve:/")) {
        rest += strlen("varve");
        rest += strspn(rest, ":/");
    } else if (ascii_starts_with(rest, "//")) {
        rest += strspn(rest, "/");
    }
    if (!starts_with_address(rest)) {
        return 0;
    }
    return error_set(err, ENOENT,
                     "%s: no such store; a cluster is spelled " SCHEME "%s, and a local store of "
                     "this name ./%s",
                     store, rest, store);
}

/* Returns the path of the disk that `store` names if its suffix is missing or mistyped. */
static char *disk_beside(const char *store)
{
    size_t length = strlen(store);
    while (length > 1 && store[length - 1] == '/') {
        length--;
    }
    char *disk = memory_printf("%.*s" LOCATION_DISK_SUFFIX, (int)length, store);
    const char *dot = memrchr(store, '.', length);
    struct stat status;
    if (stat(disk, &status) != 0 && dot != NULL && strchr("vV", dot[1]) != NULL) {
        free(disk);
        disk = memory_printf("%.*s" LOCATION_DISK_SUFFIX, (int)(dot - store), store);
    }
    if (stat(disk, &status) != 0 || !S_ISREG(status.st_mode)) {
        free(disk);
        return NULL;
    }
    return disk;
}

int location_refuse_slip(const char *store, struct error *err)
{
    int code = location_refuse_address(store, err);
    char *disk = code == 0 && location_kind(store) == VARVE_LOCAL ? disk_beside(store) : NULL;
    if (disk != NULL) {
        code = error_set(err, ENOENT,
                         "%s: no such store; name the disk as %s, or make a local store beside it "
                         "with 'varve create'",
                         store, disk);
    }
    free(disk);
    return code;
}

void location_free(struct location *location)
{
    for (size_t i = 0; i < location->address_count; i++) {
        free(location->addresses[i]);
    }
    free(location->addresses);
    free(location->path);
    *location = (struct location){0};
}

enum store_kind location_store_kind(const struct location *location)
{
    return location->kind == VARVE_DISK ? STORE_DISK : STORE_LEVELDB;
}
