/* Making, changing and destroying volumes and disks. */
#include <openssl/crypto.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "client/handle_state.h"
#include "client/path.h"
#include "node/config.h"
#include "store/object/chunker.h"

static const enum codec codecs[] = {
    [VARVE_ZSTD] = CODEC_ZSTD, [VARVE_LZ4] = CODEC_LZ4, [VARVE_UNCOMPRESSED] = CODEC_NONE};

struct volume_settings handle_new_settings(void)
{
    struct volume_settings settings = volume_default_settings();
    uint8_t random[VOLUME_KEY_SIZE];
    volume_key_generate(random);
    memcpy(settings.uuid, random, sizeof settings.uuid);
    return settings;
}

static int apply_format(const struct varve_format *format, struct volume_settings *settings,
                        struct error *err)
{
    uint32_t chunk_size = format->chunk_size != 0 ? format->chunk_size : CHUNK_SIZE_DEFAULT;
    if (chunk_size < CHUNK_SIZE_MIN || chunk_size > CHUNK_SIZE_MAX ||
        (chunk_size & (chunk_size - 1)) != 0) {
        return error_set(err, EINVAL, "the chunk size is a power of two from %u to %u",
                         CHUNK_SIZE_MIN, CHUNK_SIZE_MAX);
    }
    if (format->codec >= COUNT_OF(codecs) || format->hash > VARVE_SHA1) {
        return error_set(err, EINVAL, "this release does not know that codec or hash");
    }
    settings->max_size = format->max_size;
    settings->format = (struct object_format){
        .hash = format->hash == VARVE_SHA1 ? HASH_SHA1 : HASH_SHA256,
        .codec = codecs[format->codec],
        .chunk_size = chunk_size,
        .encrypted = format->encrypted,
    };
    return 0;
}

void handle_describe(const struct location *location, const struct volume_settings *settings,
                     struct varve_volume *volume)
{
    *volume = (struct varve_volume){
        .kind = location->kind,
        .locked = settings->format.encrypted,
        .format.max_size = settings->max_size,
        .format.chunk_size = settings->format.chunk_size,
        .format.hash = settings->format.hash == HASH_SHA1 ? VARVE_SHA1 : VARVE_SHA256,
        .format.encrypted = settings->format.encrypted,
        .created = settings->created,
    };
    for (uint32_t i = 0; i < COUNT_OF(codecs); i++) {
        volume->format.codec = codecs[i] == settings->format.codec ? i : volume->format.codec;
    }
    struct slice name = location->kind == VARVE_CLUSTER ? slice_of_string(settings->name)
                                                        : path_last_name(location->path);
    snprintf(volume->name, sizeof volume->name, "%.*s", SLICE_ARGS(name));
}

void varve_describe(struct varve *handle, struct varve_volume *volume)
{
    struct volume_settings settings = handle_settings(handle);
    handle_describe(&handle->location, &settings, volume);
    volume->locked = volume->locked && !handle->has_key;
}

/* Runs a command of which only the outcome matters. */
static int order(struct varve *handle, const struct client_request *request, struct error *err)
{
    int code = handle_command(handle, request, NULL, NULL, err);
    if (code != 0) {
        error_about(err, handle->name);
    }
    return code;
}

int handle_add_volume(struct varve *handle, const struct volume_settings *settings,
                      const uint8_t *key, struct error *err)
{
    struct volume_settings named = *settings;
    memcpy(named.name, handle->location.volume, sizeof named.name);
    struct client_request request = {
        .name = "volume.create",
        .args = cJSON_CreateObject(),
        .data = slice_of(key, key != NULL ? VOLUME_KEY_SIZE : 0),
    };
    cJSON_AddItemToObject(request.args, "settings", volume_settings_to_json(&named));
    json_add_u64(request.args, "uid", geteuid());
    json_add_u64(request.args, "gid", getegid());
    return order(handle, &request, err);
}

int handle_create_volume(const char *store, const struct varve_options *options,
                         const struct volume_settings *settings, const uint8_t *key,
                         struct error *err)
{
    struct varve_options given = handle_options(options);
    given.flags = VARVE_NO_VOLUME;
    struct varve *handle = NULL;
    int code = handle_connect(store, &given, STORE_CREATE_NEW, &handle, err);
    if (code != 0) {
        return code;
    }
    bool local = handle->store != NULL;
    enum store_kind kind = location_store_kind(&handle->location);
    code = handle_finish(handle, handle_add_volume(handle, settings, key, err), err);
    if (code != 0 && local) {
        store_destroy(store, kind, NULL);
    }
    return code;
}

static int wrap_key(const uint8_t *key, const char *passphrase, struct volume_settings *settings,
                    struct error *err)
{
    if (passphrase == NULL || handle_passphrase(passphrase).size == 0) {
        return error_set(err, EINVAL, "an encrypted volume needs a passphrase that is not empty");
    }
    struct buffer wrapped = {0};
    int code = volume_key_wrap(key, handle_passphrase(passphrase), &wrapped, err);
    if (code == 0) {
        settings->wrapped_key_size = MIN(wrapped.size, sizeof settings->wrapped_key);
        memcpy(settings->wrapped_key, wrapped.data, settings->wrapped_key_size);
        volume_key_check(key, settings->key_check);
    }
    buffer_free(&wrapped);
    return code;
}

int varve_create(const char *store, const struct varve_options *options,
                 const struct varve_format *format, varve_error *err)
{
    struct error slip;
    if (access(store, F_OK) != 0 && location_refuse_address(store, &slip) != 0) {
        return error_set(err, EINVAL, "%s", slip.message);
    }
    struct volume_settings settings = handle_new_settings();
    int code = format != NULL ? apply_format(format, &settings, err) : 0;
    if (code != 0 || !settings.format.encrypted) {
        return code != 0 ? code : handle_create_volume(store, options, &settings, NULL, err);
    }
    uint8_t key[VOLUME_KEY_SIZE];
    volume_key_generate(key);
    code = wrap_key(key, handle_options(options).passphrase, &settings, err);
    code = code != 0 ? code : handle_create_volume(store, options, &settings, key, err);
    OPENSSL_cleanse(key, sizeof key);
    return code;
}

/* A session ends with its volume, so one that has none gives the order. The uuid keeps a retry
 * from destroying a new volume of the same name. */
static int destroy_volume(const char *store, struct varve_options *options, struct error *err)
{
    struct varve *handle;
    options->flags = VARVE_ALLOW_LOCKED;
    options->passphrase = NULL;
    int code = varve_open(store, options, &handle, err);
    if (code != 0) {
        return code;
    }
    struct volume_settings settings = handle_settings(handle);
    options->flags = VARVE_NO_VOLUME;
    code = varve_close(handle, err);
    code = code != 0 ? code : varve_open(store, options, &handle, err);
    if (code != 0) {
        return code;
    }
    struct client_request request = {.name = "volume.destroy",
                                     .args = volume_settings_to_json(&settings)};
    return handle_finish(handle, order(handle, &request, err), err);
}

int varve_destroy(const char *store, const struct varve_options *options, varve_error *err)
{
    struct varve_options given = handle_options(options);
    struct location location;
    int code = location_parse(store, &location, err);
    if (code != 0) {
        return code;
    }
    if (location.kind == VARVE_CLUSTER) {
        code = destroy_volume(store, &given, err);
    } else {
        code = config_refuse_node_store(location.path, err);
        code = code != 0 ? code : store_destroy(location.path, location_store_kind(&location), err);
    }
    location_free(&location);
    return code;
}

int varve_space(struct varve *handle, struct varve_space *space, varve_error *err)
{
    struct reply reply;
    int code = handle_run_on(handle, handle->name, &(struct op){.type = OP_STATFS}, &reply, err);
    if (code != 0) {
        return code;
    }
    struct cursor cursor = cursor_of(buffer_slice(&reply.data));
    struct op_statfs statfs = op_read_statfs(&cursor);
    reply_free(&reply);
    *space = (struct varve_space){
        .size = statfs.size,
        .used = statfs.used,
        .free = statfs.free,
        .stored = statfs.stored,
        .inodes = statfs.inodes,
    };
    return cursor.failed ? error_on(err, ERROR_MALFORMED, handle->name) : 0;
}

int varve_resize(struct varve *handle, uint64_t max_size, varve_error *err)
{
    struct client_request request = {
        .name = "volume.resize", .args = cJSON_CreateObject(), .flags = OP_ONCE};
    json_add_u64(request.args, "size", max_size);
    int code = order(handle, &request, err);
    return code != 0 ? code : handle_load_settings(handle, err);
}

int varve_change_passphrase(struct varve *handle, const char *passphrase, varve_error *err)
{
    struct volume_settings settings = handle_settings(handle);
    if (!settings.format.encrypted) {
        return error_set(err, EINVAL, "%s: it is not encrypted, so it has no passphrase",
                         handle->name);
    }
    if (!handle->has_key) {
        return error_set(err, ERROR_LOCKED, "%s: give its present passphrase first", handle->name);
    }
    int code = wrap_key(handle->key, passphrase, &settings, err);
    struct client_request request = {
        .name = "volume.rewrap",
        .data = slice_of(settings.wrapped_key, settings.wrapped_key_size),
        .flags = OP_ONCE,
    };
    code = code != 0 ? code : order(handle, &request, err);
    return code != 0 ? code : handle_load_settings(handle, err);
}

int varve_compact(struct varve *handle, varve_progress_fn *progress, void *arg, varve_error *err)
{
    if (handle->flags & VARVE_READ_ONLY) {
        return error_on(err, EROFS, handle->name);
    }
    struct varve_progress done = {0};
    int code = varve_commit(handle, err);
    for (bool finished = handle->store == NULL; code == 0 && !finished; done.items++) {
        if (progress != NULL && !progress(arg, &done)) {
            return error_on(err, ECANCELED, handle->name);
        }
        cJSON *result = NULL;
        code = handle_command(handle, &(struct client_request){.name = "store.compact"}, &result,
                              NULL, err);
        finished = json_get_flag(result, "finished");
        cJSON_Delete(result);
        if (code != 0) {
            error_about(err, handle->name);
        }
    }
    return code;
}
