/* A disk's links. A link is to a volume's uuid: the URL only says where that was last found. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "client/handle_state.h"
#include "client/sync/state.h"

#define CACHE_BYTES (16 * MIB)

int sync_start(struct sync *sync, struct varve *disk, const struct varve_sync_options *options,
               struct error *err)
{
    *sync = (struct sync){.disk = disk, .err = err};
    if (options != NULL) {
        sync->options = *options;
    }
    if (handle_store(disk) == NULL) {
        return error_set(err, EINVAL, "%s: that is a cluster; name the disk with -s",
                         handle_name(disk));
    }
    if (sync->options.on_conflict > VARVE_SERVER_WINS) {
        return error_set(err, EINVAL, "this release does not know that way to settle conflicts");
    }
    struct volume_settings settings = handle_settings(disk);
    int code = volume_open(handle_store(disk), &settings, handle_key(disk), CACHE_BYTES,
                           &sync->volume, err);
    code = code != 0 ? code : sync_links_load(sync->volume, &sync->links, err);
    if (code != 0) {
        error_about(err, handle_name(disk));
    }
    return code;
}

/* All that the remote was asked to keep is durable already, so its closing cannot fail the sync. */
int sync_end(struct sync *sync, int code, struct varve_synced *synced)
{
    varve_close(sync->remote, NULL);
    sync_links_clear(&sync->links);
    volume_unref(sync->volume);
    scratch_free(sync->fetched.scratch);
    if (synced != NULL) {
        *synced = sync->synced;
    }
    return code;
}

int links_store(struct sync *sync, const struct sync_link *link, bool remove)
{
    struct client_request request = {.name = "sync.link", .args = cJSON_CreateObject()};
    cJSON_AddItemToObject(request.args, "link", sync_link_to_json(link));
    cJSON_AddBoolToObject(request.args, "remove", remove);
    return transfer_command(sync, sync->disk, &request, NULL, NULL);
}

/* A path that works from any directory. The caller frees it. */
static char *lasting_path(const char *path)
{
    char *absolute = realpath(path, NULL);
    return absolute != NULL ? absolute : memory_string(path);
}

static char *lasting_url(const char *url)
{
    return location_kind(url) == VARVE_CLUSTER ? memory_string(url) : lasting_path(url);
}

/* Any one node names a cluster. */
static bool same_place(const char *url, const char *stored)
{
    struct location a = {0};
    struct location b = {0};
    char *lasting = lasting_url(url);
    bool same = strcmp(lasting, stored) == 0;
    if (location_parse(lasting, &a, NULL) == 0 && location_parse(stored, &b, NULL) == 0 &&
        strcmp(a.volume, b.volume) == 0) {
        for (size_t i = 0; i < a.address_count * b.address_count; i++) {
            same |= strcmp(a.addresses[i % a.address_count], b.addresses[i / a.address_count]) == 0;
        }
    }
    location_free(&a);
    location_free(&b);
    free(lasting);
    return same;
}

static struct sync_link *find_by_url(const struct sync *sync, const char *url)
{
    for (size_t i = 0; i < sync->links.count; i++) {
        if (same_place(url, sync->links.items[i].url)) {
            return &sync->links.items[i];
        }
    }
    return NULL;
}

static struct varve_options remote_options(const struct sync *sync)
{
    return (struct varve_options){.flags = VARVE_ALLOW_LOCKED,
                                  .key_file = sync->options.key_file,
                                  .timeout_ms = sync->options.timeout_ms};
}

/* Leaves the key that was taken in the options. */
static int open_remote(struct sync *sync, const char *url)
{
    if (sync->volume->locked) {
        return error_set(sync->err, ERROR_LOCKED, "%s: it is encrypted; give its passphrase",
                         handle_name(sync->disk));
    }
    const struct sync_link *known = find_by_url(sync, url);
    const char *remembered =
        known != NULL && !sync->options.given_key_only ? known->key_file : NULL;
    if (sync->options.key_file == NULL) {
        sync->options.key_file = remembered;
        remembered = NULL;
    }
    struct varve_options options = remote_options(sync);
    int code = varve_open(url, &options, &sync->remote, sync->err);
    options.key_file = remembered;
    if ((code == ERROR_WRONG_KEY || code == EACCES) && remembered != NULL &&
        varve_open(url, &options, &sync->remote, NULL) == 0) {
        sync->options.key_file = remembered;
        return 0;
    }
    return code;
}

/* Equal files must have equal signatures on both sides. */
static const char *find_mismatch(const struct volume_settings *disk,
                                 const struct volume_settings *remote)
{
    if (disk->format.encrypted != remote->format.encrypted) {
        return disk->format.encrypted ? "is not encrypted, and the disk is"
                                      : "is encrypted, and the disk is not";
    }
    if (memcmp(disk->key_check, remote->key_check, sizeof disk->key_check) != 0) {
        return "is encrypted under another key than the disk";
    }
    if (disk->format.hash != remote->format.hash) {
        return "has another hash than the disk";
    }
    return disk->format.chunk_size != remote->format.chunk_size
               ? "has another chunk size than the disk"
               : NULL;
}

/* Checks that the remote can follow the disk, and unlocks it. */
static int accept_remote(struct sync *sync)
{
    struct volume_settings disk = handle_settings(sync->disk);
    struct volume_settings remote = handle_settings(sync->remote);
    const char *mismatch = find_mismatch(&disk, &remote);
    if (mismatch != NULL) {
        return error_set(sync->err, EXDEV,
                         "%s: the volume %s; link to a new volume, or clone this one and copy the "
                         "files over",
                         handle_name(sync->remote), mismatch);
    }
    if (disk.format.encrypted) {
        handle_set_key(sync->remote, handle_key(sync->disk));
    }
    return 0;
}

static void remember_key(struct sync *sync)
{
    const char *key_file = handle_store(sync->remote) == NULL ? sync->options.key_file : NULL;
    char *path = key_file != NULL ? lasting_path(key_file) : NULL;
    free(sync->link->key_file);
    sync->link->key_file = path;
    sync->options.key_file = path;
}

/* A volume that has taken another's place takes the place of its link too. */
int links_bind(struct sync *sync, const char *url)
{
    struct volume_settings remote = handle_settings(sync->remote);
    struct links *links = &sync->links;
    struct sync_link *replaced = find_by_url(sync, url);
    sync->link = sync_links_find(links, remote.uuid);
    if (sync->link == NULL && replaced == NULL && links->count == SYNC_LINKS_MAX) {
        return error_set(sync->err, EMLINK, "%s: it has %d links; see 'varve link --remove'",
                         handle_name(sync->disk), SYNC_LINKS_MAX);
    }
    bool dry = sync->options.dry_run;
    int code =
        replaced != NULL && replaced != sync->link && !dry ? links_store(sync, replaced, true) : 0;
    if (sync->link == NULL) {
        struct volume_settings random = handle_new_settings();
        sync->link = ARRAY_PUSH(links->items, links->count);
        *sync->link = (struct sync_link){0};
        memcpy(sync->link->uuid, remote.uuid, sizeof remote.uuid);
        memcpy(&sync->link->token, random.uuid, sizeof sync->link->token);
    }
    free(sync->link->url);
    sync->link->url = lasting_url(url);
    remember_key(sync);
    return code != 0 || dry ? code : links_store(sync, sync->link, false);
}

static int create_remote(struct sync *sync, const char *url)
{
    struct volume_settings settings = handle_settings(sync->disk);
    struct volume_settings fresh = handle_new_settings();
    struct varve_options options = remote_options(sync);
    memcpy(settings.uuid, fresh.uuid, sizeof settings.uuid);
    int code = handle_create_volume(url, &options, &settings, handle_key(sync->disk), sync->err);
    return code != 0 && code != EEXIST ? code : open_remote(sync, url);
}

/* A missing key file gives ENOENT as well as a missing volume. */
static int rehearse_upload(struct sync *sync, const char *url)
{
    struct varve_options options = remote_options(sync);
    struct head present = {0};
    options.flags = VARVE_NO_VOLUME;
    int code = location_kind(url) == VARVE_CLUSTER
                   ? varve_open(url, &options, &sync->remote, sync->err)
                   : 0;
    code = code != 0 ? code : varve_commit(sync->disk, sync->err);
    code = code != 0 ? code : head_load(sync->volume, &present, sync->err);
    code = code != 0 ? code : report_changes(sync, DIRECTION_UP, &(struct head){0}, &present);
    sync->synced.sent.bytes = present.used;
    head_clear(&present);
    return code;
}

static int link_to(struct sync *sync, const char *url)
{
    struct varve_stat root = {0};
    int code = open_remote(sync, url);
    if (code == ENOENT && sync->options.dry_run) {
        return rehearse_upload(sync, url);
    }
    code = code == ENOENT ? create_remote(sync, url) : code;
    code = code != 0 ? code : accept_remote(sync);
    code = code != 0 ? code : varve_stat(sync->remote, VARVE_PRESENT, "/", 0, &root, sync->err);
    code = code != 0 ? code : links_bind(sync, url);
    if (code != 0) {
        return code;
    }
    sync->synced.deferred = root.size > 0 || sync->link->synced != 0;
    return sync->synced.deferred && !sync->options.dry_run ? 0 : round_run(sync);
}

int varve_link(struct varve *disk, const char *url, const struct varve_sync_options *options,
               struct varve_synced *synced, varve_error *err)
{
    struct sync sync;
    int code = sync_start(&sync, disk, options, err);
    return sync_end(&sync, code != 0 ? code : link_to(&sync, url), synced);
}

static int refuse_unlinked(struct sync *sync, const char *url)
{
    return error_set(sync->err, ENOTCONN, "%s: it is not linked to %s; see 'varve link'",
                     handle_name(sync->disk), url != NULL ? url : "a volume");
}

int varve_unlink(struct varve *disk, const char *url, varve_error *err)
{
    struct sync sync;
    int code = sync_start(&sync, disk, NULL, err);
    if (code == 0) {
        const struct sync_link *link = find_by_url(&sync, url);
        code = link != NULL ? links_store(&sync, link, true) : refuse_unlinked(&sync, url);
    }
    return sync_end(&sync, code, NULL);
}

int varve_list_links(struct varve *disk, varve_remote_fn *visit, void *arg, varve_error *err)
{
    struct sync sync;
    struct head present = {0};
    int code = sync_start(&sync, disk, NULL, err);
    code = code != 0 ? code : varve_commit(disk, err);
    code = code != 0 ? code : head_load(sync.volume, &present, err);
    bool more = code == 0;
    for (size_t i = 0; more && i < sync.links.count; i++) {
        const struct sync_link *link = &sync.links.items[i];
        struct varve_remote remote = {
            .url = link->url,
            .key_file = link->key_file,
            .synced = link->synced,
            .changed = !page_equal(present.inodes, link->heads[SYNC_LINK_LOCAL].inodes),
        };
        more = visit(arg, &remote);
    }
    head_clear(&present);
    return sync_end(&sync, code, NULL);
}

static int sync_with(struct sync *sync, const char *url)
{
    if (url == NULL && sync->links.count > 1) {
        return error_set(sync->err, EINVAL, "%s: it has several links; name one",
                         handle_name(sync->disk));
    }
    if (sync->links.count == 0) {
        return refuse_unlinked(sync, url);
    }
    url = url != NULL ? url : sync->links.items[0].url;
    int code = open_remote(sync, url);
    const char *key_file = sync->options.key_file;
    if (code == ENOENT && (key_file == NULL || access(key_file, F_OK) == 0)) {
        return error_set(sync->err, code, "%s: no such volume; 'varve link' makes it from the disk",
                         url);
    }
    if (code != 0) {
        return code;
    }
    struct volume_settings remote = handle_settings(sync->remote);
    sync->link = sync_links_find(&sync->links, remote.uuid);
    if (sync->link == NULL && find_by_url(sync, url) != NULL) {
        return error_set(sync->err, ENOTCONN,
                         "%s: another volume has taken the place of the one that the disk was "
                         "linked to; run 'varve link' to join it",
                         url);
    }
    if (sync->link == NULL) {
        return refuse_unlinked(sync, url);
    }
    remember_key(sync);
    code = accept_remote(sync);
    return code != 0 ? code : round_run(sync);
}

int varve_sync(struct varve *disk, const char *url, const struct varve_sync_options *options,
               struct varve_synced *synced, varve_error *err)
{
    struct sync sync;
    int code = sync_start(&sync, disk, options, err);
    return sync_end(&sync, code != 0 ? code : sync_with(&sync, url), synced);
}
