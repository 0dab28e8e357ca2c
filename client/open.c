/* Opening and closing a handle.
 *
 * All that lives on the loop is made before the loop's thread starts, and freed after it has
 * ended, so only the session's goodbye runs there. A local store differs from a cluster only in
 * the network that the session is given. */
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "base/memory.h"
#include "client/handle_state.h"
#include "net/dialer.h"
#include "node/config.h"
#include "node/local.h"

#define BUSY_TIMEOUT_MS 3000
#define BUSY_RETRY_MS 25

static int open_store(struct varve *handle, const struct varve_options *options,
                      enum store_mode mode, struct error *err)
{
    const char *path = handle->location.path;
    enum store_kind kind = location_store_kind(&handle->location);
    uint64_t patience = options->busy_timeout_ms != 0 ? options->busy_timeout_ms : BUSY_TIMEOUT_MS;
    int code = store_open(path, kind, mode, &handle->store, err);
    for (uint64_t waited = BUSY_RETRY_MS; code == EBUSY && waited <= patience;
         waited += BUSY_RETRY_MS) {
        nanosleep(&(struct timespec){.tv_nsec = BUSY_RETRY_MS * NANOS_PER_MS}, NULL);
        code = store_open(path, kind, mode, &handle->store, err);
    }
    struct stat status;
    if (code == ENOENT && mode <= STORE_READ_WRITE && stat(path, &status) != 0) {
        error_format(err, code, "no such %s; make one with 'varve create', or name another with -s",
                     kind == STORE_DISK ? "disk" : "store");
        error_about(err, path);
    }
    if (code == ENOENT) {
        location_refuse_slip(path, err);
    }
    /* Each local commit takes a place in the log, and the node would skip that entry. */
    if (code == 0 && mode != STORE_READ_ONLY && config_refuse_node_store(path, err) != 0) {
        store_close(handle->store);
        handle->store = NULL;
        return EROFS;
    }
    return code;
}

static int start_local(struct varve *handle, const struct varve_options *options,
                       enum store_mode mode, struct error *err)
{
    int code = open_store(handle, options, mode, err);
    if (code != 0) {
        return code;
    }
    struct engine_settings settings = engine_default_settings();
    settings.read_only = mode == STORE_READ_ONLY;
    if (options->flush_interval_ms != 0) {
        settings.flush_interval_ms = options->flush_interval_ms;
    }
    handle->local = local_new(loop_runtime(handle->loop), handle->store, &settings);
    handle->network = local_network(handle->local);
    return 0;
}

static int start_dialer(struct varve *handle, const char *key_file, struct error *err)
{
    if (key_file == NULL) {
        return error_set(err, EACCES,
                         "%s: a cluster needs an access key; give -k FILE or set VARVE_KEY_FILE",
                         handle->name);
    }
    struct key key;
    int code = key_read(key_file, &key, err);
    if (code == 0) {
        code = dialer_new(handle->loop, &key, &handle->network, err);
        key_forget(&key);
    }
    return code;
}

static void on_notice(void *arg, const struct op_notice *notice)
{
    struct varve *handle = arg;
    if (handle->listener != NULL) {
        handle->listener(handle->listener_arg, notice);
    }
}

static void start_session(struct varve *handle, uint64_t timeout_ms)
{
    const struct location *location = &handle->location;
    struct session_settings settings = {
        .addresses = (const char *const *)location->addresses,
        .address_count = location->address_count,
        .volume = (handle->flags & VARVE_NO_VOLUME) ? "" : location->volume,
        .timeout_ms = timeout_ms != 0 ? timeout_ms : SESSION_DEFAULT_TIMEOUT_MS,
        .awaits_nodes = (handle->flags & HANDLE_AWAIT_NODES) != 0,
    };
    if (timeout_ms == VARVE_WAIT_FOREVER) {
        settings.timeout_ms = 0;
    }
    handle->session = session_new(loop_runtime(handle->loop), handle->network, &settings);
    if (handle->local != NULL) {
        session_set_store_failure(handle->session, local_failure(handle->local));
    }
    if (handle->flags & VARVE_WATCH) {
        session_watch(handle->session, on_notice, handle);
    }
}

/* The loop's thread is not running. */
static void handle_free(struct varve *handle)
{
    if (handle->session != NULL) {
        session_free(handle->session);
    }
    if (handle->local != NULL) {
        local_free(handle->local);
    } else if (handle->network != NULL) {
        dialer_free(handle->network);
    }
    if (handle->loop != NULL) {
        loop_free(handle->loop);
    }
    if (handle->store != NULL) {
        store_close(handle->store);
    }
    OPENSSL_cleanse(handle->key, sizeof handle->key);
    pthread_mutex_destroy(&handle->mutex);
    location_free(&handle->location);
    free(handle->name);
    free(handle);
}

static void *run_loop(void *loop)
{
    loop_run(loop);
    return NULL;
}

int handle_connect(const char *store, const struct varve_options *options, enum store_mode mode,
                   struct varve **out, struct error *err)
{
    struct varve *handle = NEW(struct varve);
    handle->name = memory_string(store);
    handle->flags = options->flags;
    pthread_mutex_init(&handle->mutex, NULL);
    int code = location_parse(store, &handle->location, err);
    code = code != 0 ? code : loop_new(&handle->loop, err);
    if (code == 0) {
        code = handle->location.kind == VARVE_CLUSTER ? start_dialer(handle, options->key_file, err)
                                                      : start_local(handle, options, mode, err);
    }
    if (code != 0) {
        handle_free(handle);
        return code;
    }
    start_session(handle, options->timeout_ms);
    loop_start_thread(&handle->thread, "varve", run_loop, handle->loop);
    *out = handle;
    return 0;
}

struct farewell {
    struct varve *handle;
    struct error failure;
};

static void on_session_closed(void *arg, const struct error *failure)
{
    struct farewell *farewell = arg;
    if (failure != NULL) {
        farewell->failure = *failure;
        error_about(&farewell->failure, farewell->handle->name);
    }
    loop_stop(farewell->handle->loop);
}

static void close_session(void *arg)
{
    struct farewell *farewell = arg;
    farewell->handle->listener = NULL;
    session_close(farewell->handle->session, on_session_closed, farewell);
}

int varve_close(struct varve *handle, varve_error *err)
{
    if (handle == NULL) {
        return 0;
    }
    struct farewell farewell = {.handle = handle};
    loop_post(handle->loop, close_session, &farewell);
    pthread_join(handle->thread, NULL);
    handle_free(handle);
    if (farewell.failure.code != 0 && err != NULL) {
        *err = farewell.failure;
    }
    return farewell.failure.code;
}

int handle_finish(struct varve *handle, int code, struct error *err)
{
    int outcome = varve_close(handle, code == 0 ? err : NULL);
    return code != 0 ? code : outcome;
}

int handle_load_settings(struct varve *handle, struct error *err)
{
    struct client_request request = {.name = "volume.info"};
    request.flags = (handle->flags & VARVE_READ_ONLY) ? OP_ANY_NODE : 0;
    cJSON *result = NULL;
    struct volume_settings settings;
    int code = handle_command(handle, &request, &result, NULL, err);
    code =
        code != 0 ? code : volume_settings_from_json(json_get(result, "settings"), &settings, err);
    cJSON_Delete(result);
    if (code == ENOENT && handle->local != NULL) {
        error_format(err, code, "its creation was cut short; destroy it and create it again");
    } else if (code == ENOENT) {
        error_format(err, code, "no volume '%s'; see 'varve list', or make it with 'varve create'",
                     handle->location.volume);
    }
    if (code != 0) {
        error_about(err, handle->name);
        return code;
    }
    pthread_mutex_lock(&handle->mutex);
    handle->settings = settings;
    pthread_mutex_unlock(&handle->mutex);
    return 0;
}

static void give_key(void *arg)
{
    struct varve *handle = arg;
    session_set_key(handle->session, handle->key);
}

struct slice handle_passphrase(const char *passphrase)
{
    static const char blanks[] = " \t\r\n";
    struct slice kept = slice_of_string(passphrase + strspn(passphrase, blanks));
    while (kept.size > 0 && strchr(blanks, kept.data[kept.size - 1]) != NULL) {
        kept.size--;
    }
    return kept;
}

static struct slice wrapped_key_of(const struct volume_settings *settings)
{
    return slice_of(settings->wrapped_key, settings->wrapped_key_size);
}

/* The passphrase may have changed since the handle asked, or the node that it asked was behind. */
static int unwrap_key(struct varve *handle, const char *passphrase, uint8_t key[VOLUME_KEY_SIZE],
                      struct error *err)
{
    struct volume_settings known = handle_settings(handle);
    int code = volume_key_unwrap(wrapped_key_of(&known), handle_passphrase(passphrase), key, err);
    if (code != ERROR_WRONG_KEY || handle_load_settings(handle, NULL) != 0) {
        return code;
    }
    struct volume_settings latest = handle_settings(handle);
    return slice_equal(wrapped_key_of(&known), wrapped_key_of(&latest))
               ? code
               : volume_key_unwrap(wrapped_key_of(&latest), handle_passphrase(passphrase), key,
                                   err);
}

void handle_set_key(struct varve *handle, const uint8_t key[VOLUME_KEY_SIZE])
{
    if (!handle->has_key) {
        memcpy(handle->key, key, VOLUME_KEY_SIZE);
        handle->has_key = true;
        handle_call(handle, give_key, handle);
    }
}

int varve_unlock(struct varve *handle, const char *passphrase, varve_error *err)
{
    if (!handle_settings(handle).format.encrypted) {
        return 0;
    }
    if (passphrase == NULL) {
        return error_set(err, ERROR_LOCKED, "%s: it is encrypted; give its passphrase",
                         handle->name);
    }
    uint8_t key[VOLUME_KEY_SIZE];
    int code = unwrap_key(handle, passphrase, key, err);
    if (code != 0) {
        error_about(err, handle->name);
    } else {
        handle_set_key(handle, key);
    }
    OPENSSL_cleanse(key, sizeof key);
    return code;
}

static int open_volume(const char *store, const struct varve_options *options, enum store_mode mode,
                       struct varve **out, struct error *err)
{
    struct varve *handle = NULL;
    int code = handle_connect(store, options, mode, &handle, err);
    if (code == 0 && !(options->flags & VARVE_NO_VOLUME)) {
        code = handle_load_settings(handle, err);
        if (code == 0 && (options->passphrase != NULL || !(options->flags & VARVE_ALLOW_LOCKED))) {
            code = varve_unlock(handle, options->passphrase, err);
        }
    }
    if (code != 0) {
        return handle_finish(handle, code, err);
    }
    *out = handle;
    return 0;
}

/* A session that names a missing volume is refused, so this takes a handle of its own. */
static int add_default_volume(const char *store, struct varve_options options, struct error *err)
{
    options.flags = VARVE_NO_VOLUME;
    struct varve *handle = NULL;
    struct volume_settings settings = handle_new_settings();
    int code = handle_connect(store, &options, STORE_CREATE, &handle, err);
    code = code != 0 ? code : handle_add_volume(handle, &settings, NULL, err);
    return handle_finish(handle, code == EEXIST ? 0 : code, err);
}

struct varve_options handle_options(const struct varve_options *options)
{
    return options != NULL ? *options : (struct varve_options){0};
}

int varve_open(const char *store, const struct varve_options *options, struct varve **out,
               varve_error *err)
{
    struct varve_options given = handle_options(options);
    enum store_mode mode = STORE_READ_WRITE;
    if (given.flags & VARVE_READ_ONLY) {
        mode = STORE_READ_ONLY;
    } else if ((given.flags & VARVE_CREATE) && location_kind(store) == VARVE_LOCAL &&
               location_refuse_slip(store, NULL) == 0) {
        mode = STORE_CREATE;
    }
    int code = open_volume(store, &given, mode, out, err);
    if (code == ENOENT && mode == STORE_CREATE) {
        code = add_default_volume(store, given, err);
        code = code != 0 ? code : open_volume(store, &given, mode, out, err);
    }
    return code;
}
