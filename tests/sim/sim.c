#include "tests/sim/sim.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"

#define FAULTY_MS 12000
#define RECOVERY_MS 60000

void sim_fail(struct sim *sim, const char *format, ...)
{
    if (sim->failure.code != 0) {
        return;
    }
    va_list args;
    va_start(args, format);
    vsnprintf(sim->failure.message, sizeof sim->failure.message, format, args);
    va_end(args);
    sim->failure.code = EINVAL;
    error_prefix(&sim->failure, "at %" PRId64 " ms",
                 fake_world_now(sim->cluster->world) / NANOS_PER_MS);
}

void sim_trace(const struct sim *sim, const char *format, ...)
{
    if (!log_enabled(LOG_LEVEL_INFO)) {
        return;
    }
    char text[256];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    log_info("[%" PRId64 " ms] %s", fake_world_now(sim->cluster->world) / NANOS_PER_MS, text);
}

uint64_t sim_below(struct sim *sim, uint64_t bound)
{
    return rng_below(sim->rng, bound);
}

void sim_await(struct sim *sim, bool (*reached)(struct sim *sim), uint64_t limit_ms,
               const char *what)
{
    struct fake_world *world = sim->cluster->world;
    int64_t end = fake_world_now(world) + (int64_t)limit_ms * NANOS_PER_MS;
    while (sim->failure.code == 0 && !reached(sim)) {
        if (fake_world_now(world) > end) {
            sim_fail(sim, "with no fault left, it failed to %s", what);
        }
        fake_world_run(world, 20);
    }
}

/* Small limits, so that a short run reaches compaction, catch-up, eviction and back-pressure. */
static void draw_settings(struct sim *sim)
{
    struct replica_settings *settings = &sim->cluster->settings;
    settings->consensus.compaction_bytes = (8 * KIB) << sim_below(sim, 7);
    settings->engine.flush_interval_ms = 20 << sim_below(sim, 7);
    settings->engine.flush_bytes = (16 * KIB) << sim_below(sim, 6);
    settings->engine.cache_bytes = sim_below(sim, 3) == 0 ? 0 : MIB;
}

static bool has_leader(struct sim *sim)
{
    return fake_cluster_leader(sim->cluster) != NULL;
}

uint64_t sim_call(struct sim *sim, struct session *session, const struct op *op)
{
    struct fake_call answer = {0};
    session_submit(session, op, fake_call_done, &answer);
    FAKE_AWAIT(sim->cluster->world, answer.done, RECOVERY_MS);
    uint64_t ino = answer.result.attributes.ino;
    if (answer.result.code != 0) {
        sim_fail(sim, "setting up gave code %d", answer.result.code);
    }
    fake_call_free(&answer);
    return ino;
}

static void make_zones(struct sim *sim, struct session *session)
{
    struct op op = {.type = OP_CREATE, .ino = FS_ROOT_INO, .mode = S_IFDIR | 0755};
    for (size_t i = 0; i < ZONES; i++) {
        char name = (char)('0' + i);
        op.name = slice_of(&name, 1);
        sim->zones[i].ino = sim_call(sim, session, &op);
        model_init(&sim->zones[i].model, sim->zones[i].ino);
        sim->zones[i].orderly = i < ZONES / 3;
        zone_note_state(&sim->zones[i]);
    }
    op.name = slice_of_string("lock");
    op.mode = S_IFREG | 0644;
    sim->lock_ino = sim_call(sim, session, &op);
    sim_call(sim, session, &(struct op){.type = OP_SYNC});
}

static void start(struct sim *sim)
{
    draw_settings(sim);
    for (size_t i = 0; i < sim->cluster->count; i++) {
        struct error err;
        if (fake_node_start(&sim->cluster->nodes[i], &err) != 0) {
            sim_fail(sim, "%s", err.message);
        }
    }
    sim_await(sim, has_leader, RECOVERY_MS, "found the cluster");
    for (unsigned i = 0; i < USERS; i++) {
        struct user *user = &sim->users[i];
        *user = (struct user){.sim = sim, .number = i, .fragile = i >= USERS / 2};
        fake_client_init(&user->client, sim->cluster);
        fake_client_start(&user->client, 0);
    }
    make_zones(sim, sim->users[0].client.session);
    for (unsigned i = 0; i < USERS; i++) {
        user_start(&sim->users[i]);
    }
    admin_start(sim);
}

static bool all_finished(struct sim *sim)
{
    bool finished = admin_finished(sim);
    for (size_t i = 0; i < USERS; i++) {
        finished &= user_finished(&sim->users[i]);
    }
    return finished;
}

static void clean_up(struct sim *sim)
{
    for (size_t i = 0; i < USERS; i++) {
        user_crash(&sim->users[i], FAKE_KILL);
    }
    admin_free(sim);
    for (size_t i = 0; i < ZONES; i++) {
        model_free(&sim->zones[i].model);
        free(sim->zones[i].states);
    }
    fake_cluster_free(sim->cluster);
}

int sim_run(uint64_t seed, struct sim_counts *counts, struct error *err)
{
    struct sim *sim = NEW(struct sim);
    sim->cluster = fake_cluster_new(seed, seed % 3 == 0 ? 5 : 3);
    sim->rng = fake_world_rng(sim->cluster->world);
    sim->counts = *counts;

    start(sim);
    faults_run(sim, FAULTY_MS);
    sim->ending = true;
    sim_await(sim, all_finished, RECOVERY_MS, "finish its work");
    audit(sim);

    *counts = sim->counts;
    *err = sim->failure;
    clean_up(sim);
    free(sim);
    return err->code;
}
