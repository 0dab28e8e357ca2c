/* A clone is an empty disk, a link and a sync. The disk gets its name only once it is linked, so
 * whatever a clone leaves under that name is one that the next can finish. */
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"
#include "client/handle_state.h"
#include "client/sync/state.h"

struct clone {
    const char *url;
    const char *path;
    struct varve *remote;
    struct varve_options access;
    struct varve_sync_options options;
    struct error *err;
};

static int refuse_existing(const struct clone *clone)
{
    return error_set(clone->err, EEXIST, "%s: it exists; name a new disk, or see 'varve sync'",
                     clone->path);
}

static int open_disk(const struct clone *clone, const char *path, struct varve **disk)
{
    struct varve_options options = {.flags = VARVE_ALLOW_LOCKED,
                                    .busy_timeout_ms = clone->access.busy_timeout_ms};
    return varve_open(path, &options, disk, clone->err);
}

/* The remote is only lent to the sync. */
static int end_sync(struct sync *sync, int code, struct varve_synced *synced)
{
    sync->remote = NULL;
    code = sync_end(sync, code, synced);
    return handle_finish(sync->disk, code, sync->err);
}

static int link_disk(const struct clone *clone, const char *path)
{
    struct varve *disk = NULL;
    struct sync sync;
    int code = open_disk(clone, path, &disk);
    if (code != 0) {
        return code;
    }
    code = sync_start(&sync, disk, &clone->options, clone->err);
    sync.remote = clone->remote;
    return end_sync(&sync, code != 0 ? code : links_bind(&sync, clone->url), NULL);
}

static int name_disk(const struct clone *clone, const char *draft)
{
    int result = renameat2(AT_FDCWD, draft, AT_FDCWD, clone->path, RENAME_NOREPLACE);
    struct stat status;
    if (result != 0 && errno == EINVAL && lstat(clone->path, &status) != 0) {
        result = rename(draft, clone->path); /* on a file system without the flag */
    }
    if (result != 0) {
        return errno == EEXIST ? refuse_existing(clone)
                               : error_from_errno(clone->err, "%s", clone->path);
    }
    return directory_sync_parent(clone->path, clone->err);
}

static int create_disk(const struct clone *clone)
{
    struct volume_settings settings = handle_settings(clone->remote);
    struct volume_settings fresh = handle_new_settings();
    uint32_t tag = 0;
    memcpy(settings.uuid, fresh.uuid, sizeof settings.uuid);
    memcpy(&tag, fresh.uuid, sizeof tag);
    bool single_file = location_kind(clone->path) == VARVE_DISK;
    char *copy = memory_string(clone->path);
    const char *directory = dirname(copy);
    char *draft = memory_printf("%s/.clone-%08" PRIx32 "%s", directory, tag,
                                single_file ? LOCATION_DISK_SUFFIX : "");
    int code =
        access(directory, W_OK | X_OK) != 0
            ? error_from_errno(clone->err, "%s", clone->path)
            : handle_create_volume(draft, NULL, &settings, handle_key(clone->remote), clone->err);
    if (code == 0) {
        code = link_disk(clone, draft);
        code = code != 0 ? code : name_disk(clone, draft);
        if (code != 0) {
            store_destroy(draft, single_file ? STORE_DISK : STORE_LEVELDB, NULL);
        }
    }
    free(draft);
    free(copy);
    return code;
}

/* Only a disk that is linked to the volume and has never held anything is an unfinished clone. */
static int download(const struct clone *clone, struct sync *sync)
{
    struct volume_settings remote = handle_settings(clone->remote);
    struct head present;
    bool pristine = false;
    int code = head_load(sync->volume, &present, sync->err);
    code = code != 0 ? code : round_is_pristine(sync, &present, &pristine);
    head_clear(&present);
    sync->link = sync_links_find(&sync->links, remote.uuid);
    if (code == ERROR_LOCKED ||
        (code == 0 && (!pristine || sync->link == NULL || sync->link->synced != 0))) {
        return refuse_existing(clone);
    }
    return code != 0 ? code : round_run(sync);
}

static int fill_disk(const struct clone *clone, bool existed, struct varve_synced *synced)
{
    struct varve *disk = NULL;
    int code = open_disk(clone, clone->path, &disk);
    if (code != 0) {
        return existed ? refuse_existing(clone) : code;
    }
    struct volume_settings ours = handle_settings(disk);
    struct volume_settings theirs = handle_settings(clone->remote);
    if (ours.format.encrypted && theirs.format.encrypted &&
        memcmp(ours.key_check, theirs.key_check, sizeof ours.key_check) == 0) {
        handle_set_key(disk, handle_key(clone->remote));
    }
    struct sync sync;
    code = sync_start(&sync, disk, &clone->options, clone->err);
    sync.remote = clone->remote;
    return end_sync(&sync, code != 0 ? code : download(clone, &sync), synced);
}

static int estimate(const struct clone *clone, struct varve_synced *synced)
{
    struct varve_usage usage = {0};
    int code = varve_measure(clone->remote, VARVE_PRESENT, "/", NULL, &usage, clone->err);
    if (code == 0 && synced != NULL) {
        synced->received.added = usage.files + usage.directories - 1;
        synced->received.bytes = usage.allocated;
    }
    return code;
}

int varve_clone(const char *url, const char *disk, const struct varve_options *access,
                const struct varve_sync_options *options, struct varve_synced *synced,
                varve_error *err)
{
    struct clone clone = {url, disk, .access = handle_options(access), .err = err};
    if (options != NULL) {
        clone.options = *options;
    }
    if (synced != NULL) {
        *synced = (struct varve_synced){0};
    }
    if (clone.access.key_file == NULL) {
        clone.access.key_file = clone.options.key_file;
    }
    clone.options.key_file = clone.access.key_file;
    clone.access.flags = 0;
    if (*disk == '\0' || strstr(disk, "://") != NULL) {
        return error_set(err, EINVAL, "'%s' cannot name the copy: give a path that ends in %s",
                         disk, LOCATION_DISK_SUFFIX);
    }
    struct stat status;
    bool exists = lstat(disk, &status) == 0;
    int code = varve_open(url, &clone.access, &clone.remote, err);
    if (code == 0 && clone.options.dry_run) {
        code = exists ? refuse_existing(&clone) : estimate(&clone, synced);
    } else if (code == 0) {
        code = exists ? 0 : create_disk(&clone);
        code = code != 0 ? code : fill_disk(&clone, exists, synced);
    }
    varve_close(clone.remote, NULL);
    return code;
}
