#include "node/daemon.h"

#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "net/dialer.h"
#include "net/listener.h"
#include "node/keys.h"
#include "node/metrics.h"

/* For the store, the log, the peers and connections that have shown no key. */
#define SPARE_DESCRIPTORS 2048

static const int stop_signals[] = {SIGTERM, SIGINT};

struct daemon {
    const struct config *config;
    struct key key;
    struct loop *loop;
    uv_signal_t signals[COUNT_OF(stop_signals)];
    size_t signal_count;
    struct listener *listener;
    struct network *network;
    struct file_io *data; /* held for its lock */
    struct file_io *disk;
    struct store *store;
    struct keys *keys;
    struct timer *review; /* of the connected keys */
    struct replica *replica;
    struct scrub *scrub;
    struct metrics *metrics;
    bool retiring;
};

int daemon_read_key(const struct config *config, struct key *key, struct error *err)
{
    int code = key_read(config->key_file, key, err);
    if (code == 0 && key->credential.role != ROLE_NODE) {
        return error_set(err, ERROR_WRONG_KEY,
                         "%s is a client's key: a node needs the " CONFIG_KEY_FILE
                         " that 'varve init' wrote",
                         config->key_file);
    }
    return code;
}

static bool admits(void *arg, const struct credential *credential)
{
    return keys_admit(((struct daemon *)arg)->keys, credential);
}

static void review_keys(void *arg)
{
    engine_review_keys(replica_engine(((struct daemon *)arg)->replica));
}

static void on_applied(void *arg)
{
    struct daemon *daemon = arg;
    if (keys_refresh(daemon->keys)) {
        timer_start(daemon->review, 0);
    }
}

static void on_link(void *arg, struct link *link)
{
    replica_accept(((struct daemon *)arg)->replica, link);
}

static void take_sample(void *arg, struct metrics_sample *sample)
{
    struct daemon *daemon = arg;
    *sample = (struct metrics_sample){
        .replica = replica_stats(daemon->replica),
        .engine = engine_stats(replica_engine(daemon->replica)),
        .scrub = scrub_stats(daemon->scrub),
        .space = store_host_space(daemon->store),
        .refused_connections = listener_refused(daemon->listener),
    };
}

static void on_retired(void *arg)
{
    loop_stop(((struct daemon *)arg)->loop);
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct daemon *daemon = handle->data;
    if (!daemon->retiring) {
        daemon->retiring = true;
        log_set_level(LOG_LEVEL_INFO);
        log_info("node %" PRIu64 " is stopping on SIG%s", daemon->config->replica.consensus.id,
                 sigabbrev_np(number));
        log_set_level(daemon->config->log_level);
        replica_retire(daemon->replica, on_retired, daemon);
    }
}

static int catch_signals(struct daemon *daemon, struct error *err)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* the write fails instead, like one to a full disk */
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        uv_signal_t *handle = &daemon->signals[i];
        int code = -uv_signal_init(loop_uv(daemon->loop), handle);
        if (code != 0) {
            return error_set(err, code, "cannot catch signals: %s", uv_strerror(-code));
        }
        daemon->signal_count++;
        handle->data = daemon;
        uv_signal_start(handle, on_signal, stop_signals[i]);
    }
    return 0;
}

/* Returns how many clients fit without taking the descriptors that the store needs. */
static size_t raise_descriptor_limit(uint64_t clients)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0) {
        return clients;
    }
    limit.rlim_cur = MAX(limit.rlim_cur, MIN(limit.rlim_max, clients + SPARE_DESCRIPTORS));
    setrlimit(RLIMIT_NOFILE, &limit);
    return MIN(clients, limit.rlim_cur - MIN(SPARE_DESCRIPTORS, limit.rlim_cur / 4 * 3));
}

static int open_port(struct daemon *daemon, struct error *err)
{
    struct listener_settings settings = listener_default_settings();
    settings.max_clients = raise_descriptor_limit(daemon->config->max_connections);
    settings.admits = admits;
    settings.accept = on_link;
    settings.arg = daemon;
    int code = listener_new(daemon->loop, daemon->config->listen, &daemon->key, &settings,
                            &daemon->listener, err);
    return code != 0 ? code : dialer_new(daemon->loop, &daemon->key, &daemon->network, err);
}

static int open_data(struct daemon *daemon, struct error *err)
{
    const struct config *config = daemon->config;
    int code = file_io_open_directory(config->data, &daemon->data, err);
    code = code != 0 ? code : file_io_open_directory(config->log_path, &daemon->disk, err);
    return code != 0
               ? code
               : store_open(config->store_path, STORE_LEVELDB, STORE_REPLICA, &daemon->store, err);
}

static int open_replica(struct daemon *daemon, struct error *err)
{
    struct runtime *runtime = loop_runtime(daemon->loop);
    daemon->keys = keys_new(daemon->store, &daemon->key);
    daemon->review = timer_new(runtime, review_keys, daemon);
    const struct replica_context context = {
        .runtime = runtime,
        .network = daemon->network,
        .disk = daemon->disk,
        .store = daemon->store,
        .admits = admits,
        .applied = on_applied,
        .arg = daemon,
    };
    int code = replica_open(&context, &daemon->config->replica, &daemon->replica, err);
    if (code == 0) {
        keys_add_commands(daemon->keys, replica_engine(daemon->replica));
        daemon->scrub = scrub_new(runtime, daemon->store, &daemon->config->scrub);
    }
    return code;
}

/* Frees whatever was opened, users before what they use. */
static void close_all(struct daemon *daemon)
{
    if (daemon->metrics != NULL) {
        metrics_free(daemon->metrics);
    }
    if (daemon->listener != NULL) {
        listener_free(daemon->listener);
    }
    if (daemon->replica != NULL) {
        scrub_free(daemon->scrub);
        replica_free(daemon->replica);
    }
    if (daemon->store != NULL) {
        timer_free(daemon->review);
        keys_free(daemon->keys);
        store_close(daemon->store);
    }
    if (daemon->disk != NULL) {
        file_io_close_directory(daemon->disk);
    }
    if (daemon->data != NULL) {
        file_io_close_directory(daemon->data);
    }
    if (daemon->network != NULL) {
        dialer_free(daemon->network);
    }
    for (size_t i = 0; i < daemon->signal_count; i++) {
        loop_close_handle(&daemon->signals[i], NULL);
    }
    if (daemon->loop != NULL) {
        loop_free(daemon->loop);
    }
    key_forget(&daemon->key);
}

/* The start and the stop are logged at every level: scripts wait for them. */
static void announce(const struct daemon *daemon)
{
    const struct config *config = daemon->config;
    struct stat key_file;
    if (stat(config->key_file, &key_file) == 0 && (key_file.st_mode & S_IROTH) != 0) {
        log_warning("every user can read the cluster key: run 'chmod o= %s'", config->key_file);
    }
    log_set_level(LOG_LEVEL_INFO);
    if (daemon->metrics != NULL) {
        log_info("metrics are at http://%s/metrics", metrics_address(daemon->metrics).text);
    }
    log_info("node %" PRIu64 " is listening on %s, with Varve %s and its data in %s",
             config->replica.consensus.id, listener_address(daemon->listener).text, VARVE_RELEASE,
             config->data);
    log_set_level(config->log_level);
}

int daemon_run(const struct config *config, struct error *err)
{
    memory_tune_for_streaming();
    struct daemon daemon = {.config = config};
    log_set_level(config->log_level);
    int code = daemon_read_key(config, &daemon.key, err);
    code = code != 0 ? code : loop_new(&daemon.loop, err);
    code = code != 0 ? code : catch_signals(&daemon, err);
    code = code != 0 ? code : open_port(&daemon, err);
    if (code == 0 && config->metrics != NULL) {
        code =
            metrics_new(daemon.loop, config->metrics, take_sample, &daemon, &daemon.metrics, err);
    }
    code = code != 0 ? code : open_data(&daemon, err);
    code = code != 0 ? code : open_replica(&daemon, err);
    if (code == 0) {
        announce(&daemon);
        loop_run(daemon.loop);
    }
    close_all(&daemon);
    return code;
}
