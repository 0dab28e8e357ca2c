#include "tests/sim/library.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "client/handle_state.h"
#include "node/local.h"
#include "tests/sim/wrap.h"

/* After a failure of the run, how long a call gets to end before the process does. */
#define UNWIND_MS 600000

static struct {
    struct sim *sim;
    struct fake_client *client;
} attached;

void library_attach(struct sim *sim, struct fake_client *client)
{
    attached.sim = sim;
    attached.client = client;
}

WRAP(void, loop_post, struct loop *loop, runtime_fn *fn, void *arg)
{
    (void)loop;
    fn(arg);
}

/* After a failure the client is cut off, so that its calls time out. */
WRAP(int, sem_wait, sem_t *semaphore)
{
    struct sim *sim = attached.sim;
    uint64_t deadline = sim_deadline(sim);
    while (sem_trywait(semaphore) != 0) {
        if (!sim_in_time(sim, deadline, "answer the library")) {
            fake_client_cut(attached.client, true);
        }
        if (sim_now_ms(sim) > deadline + UNWIND_MS) {
            fprintf(stderr, "a call of the library never ends, %s\n", sim->failure.message);
            abort();
        }
        sim_step(sim);
    }
    return 0;
}

/* The real one takes its uuid from OpenSSL, which no seed repeats. */
WRAP(struct volume_settings, handle_new_settings, void)
{
    struct volume_settings settings = volume_default_settings();
    rng_fill(attached.sim->rng, settings.uuid, sizeof settings.uuid);
    return settings;
}

static struct varve *handle_new(const char *name, struct network *network)
{
    struct varve *handle = NEW(struct varve);
    struct error err;
    handle->name = memory_string(name);
    handle->network = network;
    pthread_mutex_init(&handle->mutex, NULL);
    assert_ok(location_parse(name, &handle->location, &err), err);
    return handle;
}

static struct session *open_session(struct varve *handle, struct session_settings settings)
{
    return session_new(fake_runtime(attached.client->process), handle->network, &settings);
}

static void on_closed(void *arg, const struct error *failure)
{
    (void)failure;
    sem_post(arg);
}

static void close_session(struct varve *handle)
{
    sem_t closed;
    sem_init(&closed, 0, 0);
    session_close(handle->session, on_closed, &closed);
    handle_await(&closed);
    session_free(handle->session);
}

WRAP(int, varve_close, struct varve *handle, varve_error *err)
{
    (void)err;
    if (handle == NULL) {
        return 0;
    }
    close_session(handle);
    if (handle->local != NULL) {
        local_free(handle->local);
        store_close(handle->store);
    }
    pthread_mutex_destroy(&handle->mutex);
    location_free(&handle->location);
    free(handle->name);
    free(handle);
    return 0;
}

WRAP(int, varve_open, const char *url, const struct varve_options *options, struct varve **out,
     varve_error *err)
{
    const struct fake_cluster *cluster = attached.sim->cluster;
    const char *addresses[FAKE_NODES_MAX];
    for (size_t i = 0; i < cluster->count; i++) {
        addresses[i] = cluster->nodes[i].address;
    }
    struct varve *handle = handle_new(url, attached.client->network);
    handle->session = open_session(
        handle, (struct session_settings){addresses, cluster->count, VOLUME_DEFAULT_NAME,
                                          .timeout_ms = options->timeout_ms});
    int code = handle_load_settings(handle, err);
    if (code != 0) {
        __wrap_varve_close(handle, NULL);
        return code;
    }
    *out = handle;
    return 0;
}

struct varve *library_create_disk(void)
{
    struct fake_process *process = attached.client->process;
    struct engine_settings engine = engine_default_settings();
    struct store *store = fake_store_open(process);
    struct local *local = local_new(fake_runtime(process), store, &engine);
    struct varve *handle = handle_new("laptop" LOCATION_DISK_SUFFIX, local_network(local));
    handle->store = store;
    handle->local = local;

    struct error err;
    struct volume_settings settings = __wrap_handle_new_settings();
    handle->session = open_session(handle, (struct session_settings){.volume = ""});
    assert_ok(handle_add_volume(handle, &settings, NULL, &err), err);
    close_session(handle);
    handle->session =
        open_session(handle, (struct session_settings){.volume = VOLUME_DEFAULT_NAME});
    assert_ok(handle_load_settings(handle, &err), err);
    return handle;
}
