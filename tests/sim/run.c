#include "tests/sim/run.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "tests/sim/actors/actors.h"
#include "tests/sim/audit.h"
#include "tests/sim/faults/schedule.h"
#include "tests/sim/timeline.h"

#define ORDERLY_ZONES 2
#define WIDE_AREA_ELECTION_MS 1500
/* How long the users go on starting work under the bare majority. */
#define MAJORITY_WORK_MS 500

/* Small limits, so that a short run reaches compaction, catch-up, eviction and back-pressure. */
static void draw_settings(struct sim *sim)
{
    struct replica_settings *settings = &sim->cluster->settings;
    settings->consensus.compaction_bytes = (8 * KIB) << sim_below(sim, 7);
    settings->engine.flush_interval_ms = 20 << sim_below(sim, 7);
    settings->engine.flush_bytes = (16 * KIB) << sim_below(sim, 6);
    settings->engine.cache_bytes = sim_one_in(sim, 3) ? 0 : MIB;
    /* A lease counts on a clock that never stops. */
    settings->consensus.quorum_reads = sim_has(sim, FEATURE_FREEZES);
    if (sim_has(sim, FEATURE_WIDE_AREA)) {
        settings->consensus.election_timeout_ms = WIDE_AREA_ELECTION_MS;
    }
    if (sim_has(sim, FEATURE_DAMAGE)) {
        sim->cluster->scrub = (struct scrub_settings){4 * MIB, 1000 + sim_below(sim, 8000)};
    }
}

static bool has_leader(struct sim *sim)
{
    return fake_cluster_leader(sim->cluster) != NULL;
}

/* The lock's file comes last, which tells the audit where the zones' history starts. */
static void make_files(struct sim *sim)
{
    struct fake_client client;
    visitor_arrive(sim, &client, 0);
    struct op op = {.type = OP_CREATE, .ino = FS_ROOT_INO, .mode = S_IFDIR | 0755};
    for (size_t i = 0; i < ZONES; i++) {
        struct zone *zone = &sim->zones[i];
        zone->name[0] = (char)('0' + i);
        zone->orderly = i < ORDERLY_ZONES || i == OFFLINE_ZONE;
        op.name = slice_of_string(zone->name);
        zone->ino = sim_require(sim, &client, &op);
        zone_init(zone);
    }
    op.name = slice_of_string("lock");
    op.mode = S_IFREG | 0644;
    sim->lock_ino = sim_require(sim, &client, &op);
    sim_require(sim, &client, &(struct op){.type = OP_SYNC});
    visitor_leave(sim, &client);
}

static void set_up(struct sim *sim)
{
    draw_settings(sim);
    timeline_start(sim);
    if (sim_has(sim, FEATURE_FILLING)) {
        hog_prepare(sim);
    }
    schedule_init(sim);
    sim_await(sim, has_leader, "elect its first leader");
    make_files(sim);
    admin_start(sim);
    if (sim_has(sim, FEATURE_SYNC)) {
        laptop_start(sim);
    }
    users_start(sim);
}

static void work_under_faults(struct sim *sim)
{
    if (sim_has(sim, FEATURE_FILLING)) {
        hog_run(sim, schedule_start);
    } else {
        schedule_start(sim);
    }
    while (!sim_failed(sim) && sim->phase == PHASE_FAULTS) {
        if (sim->laptop != NULL) {
            laptop_work(sim);
        }
        sim_step(sim);
    }
}

static bool all_finished(struct sim *sim)
{
    return users_finished(sim) && admin_finished(sim);
}

static void demand_progress(struct sim *sim)
{
    sim_sleep(sim, MAJORITY_WORK_MS);
    sim->ending = true;
    visitor_run(sim);
    sim_await(sim, all_finished, "finish the clients' work");
    if (sim->laptop != NULL) {
        laptop_finish(sim);
    }
    if (sim_has(sim, FEATURE_WRONG_CLOCKS) || sim_has(sim, FEATURE_RESTORE)) {
        timeline_check();
    }
    audit(sim);
    if (sim_has(sim, FEATURE_FULL_DISKS)) {
        visitor_read_on_full_disks(sim);
    }
}

static void bring_back_the_rest(struct sim *sim)
{
    schedule_heal(sim);
    admin_resume(sim);
    sim_await(sim, admin_finished, "finish a change of members");
    audit(sim);
    if (sim_has(sim, FEATURE_MONITOR)) {
        monitor_run(sim);
    }
}

static void clean_up(struct sim *sim)
{
    laptop_free(sim);
    users_free(sim);
    admin_free(sim);
    schedule_free(sim);
    for (size_t i = 0; i < ZONES; i++) {
        zone_free(&sim->zones[i]);
    }
    fake_cluster_free(sim->cluster);
    timeline_free();
    free(sim);
}

int run_seed(uint64_t seed, struct scenario *scenario, uint64_t counts[COUNT_KINDS],
             struct error *err)
{
    struct sim *sim = NEW(struct sim);
    sim->cluster = fake_cluster_new(seed, seed % 3 == 0 ? 5 : 3);
    sim->rng = fake_world_rng(sim->cluster->world);
    sim->scenario = *scenario = scenario_draw(sim->rng, *scenario);
    sim->counts = counts;
    sim_trace(sim, "scenario: %s", scenario_format(*scenario).text);

    set_up(sim);
    work_under_faults(sim);
    demand_progress(sim);
    if (!sim_failed(sim) && (sim_has(sim, FEATURE_MONITOR) || sim_one_in(sim, 2))) {
        bring_back_the_rest(sim);
    }
    if (!sim_failed(sim) && has_leader(sim)) {
        counts[COUNT_ELECTIONS] += replica_stats(fake_cluster_leader(sim->cluster)->replica).term;
    }
    *err = sim->failure;
    clean_up(sim);
    return err->code;
}
